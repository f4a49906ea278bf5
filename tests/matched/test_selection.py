"""Votes, screening, calibration and p-values, against slow and obvious versions."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sklearn_subgroups._core.stopping import StoppingRule
from sklearn_subgroups.matched import _calibration, _signed_rank
from sklearn_subgroups.matched._ballot import count_votes, draw_up_ballot, unmask
from sklearn_subgroups.matched._evidence import Evidence, SelectionPlan
from sklearn_subgroups.matched._selection import make_ranker, select_groups

PLAN = SelectionPlan(0.1, False, 0.5, "auto", "screening", None, 0.0, 0.0, None, 0)


def random_evidence(seed, n_groups=12, most=9, ties=False):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(n_groups), rng.integers(1, most + 1, n_groups))
    gaps = rng.normal(size=len(group)) + rng.choice([0, 1.5], n_groups)[group]
    magnitude = np.ceil(abs(gaps)) if ties else abs(gaps)
    return Evidence.of(np.sign(gaps).astype(np.int8), magnitude, group, rng)


@pytest.mark.parametrize(
    ("sizes", "chance", "changes", "n_votes", "n_needed", "tail"),
    [
        ([5, 5, 2], 0.5, {}, [3, 3, 0], 3, 1 / 8),
        ([5, 5, 2], 0.5, {"sign_level": "gamma", "n_representatives": 4}, [4, 4, 2], 3, 5 / 16),
        ([9], 0.5, {"sign_level": "gamma"}, [5], 3, 1 / 2),
        ([60], 0.5, {}, [30], 18, stats.binom.sf(17, 30, 0.5)),
        ([20], 2 / 3, {"n_representatives": 1}, [4], 4, 16 / 81),
    ],
)
def test_the_ballot(sizes, chance, changes, n_votes, n_needed, tail):
    ballot = draw_up_ballot(np.array(sizes), chance, replace(PLAN, **changes))
    assert (ballot.n_votes.tolist(), ballot.n_needed[0]) == (n_votes, n_needed)
    assert ballot.odds == pytest.approx(tail / (1 - tail))


def slow_screening(evidence, chance, plan):
    """The selection; and each group's budget, if it is positive and left at either stop."""
    ballot = draw_up_ballot(evidence.sizes, chance, plan)
    votes = evidence.place < ballot.n_votes[evidence.group]
    mean = np.mean(np.where(votes, 1, 2 * chance - 1) * evidence.magnitude)
    scores, positive = {}, set()
    for group in np.flatnonzero(ballot.n_votes):
        own, k = evidence.group == group, ballot.n_votes[group]
        sign, size = evidence.sign[own], evidence.magnitude[own]
        lean = sign[k:] @ size[k:]
        way = np.sign(lean) if plan.learns_direction else 1
        scores[group] = (size[:k].sum() + way * lean - len(size) * mean) / np.sqrt(len(size))
        scores[group] += plan.size_power * np.log(len(size))
        if np.sum(sign[:k] == way) >= ballot.n_needed[group]:
            positive.add(group)
    left = sorted(scores, key=scores.get)
    while True:
        chosen = positive & set(left)
        estimate = ballot.odds * (1 + len(left) - len(chosen))
        budgets = dict.fromkeys(chosen, plan.alpha / estimate)
        if estimate <= plan.alpha * len(chosen) + 1e-12:
            return chosen, budgets
        if ballot.odds > plan.alpha * len(chosen) + 1e-12:
            return set(), budgets
        left.pop(0)


@pytest.mark.parametrize("gamma", [1, 2])
@pytest.mark.parametrize("size_power", [0, 2])
def test_screening_equals_the_slow_version(gamma, size_power):
    plan, n_selected = replace(PLAN, size_power=size_power), 0
    for seed in range(40):
        evidence = random_evidence(seed, 30, 14)
        found = np.flatnonzero(select_groups(evidence, gamma, plan).selected)
        assert set(found) == slow_screening(evidence, gamma / (1 + gamma), plan)[0]
        n_selected += len(found)
    assert n_selected > 100


def slow_full_calibration(evidence, group, chance, plan):
    own = np.flatnonzero(evidence.group == group)
    ranks = stats.rankdata(evidence.magnitude[own])
    extremity = abs if plan.learns_direction else float
    patterns = np.array(list(itertools.product([-1, 1], repeat=min(len(own), 4))))
    net = []
    for pattern in patterns:
        sign = evidence.sign.copy()
        sign[own[:4]] = pattern
        chosen, budgets = slow_screening(replace(evidence, sign=sign), chance, plan)
        is_extreme = extremity(ranks @ sign[own]) >= extremity(ranks @ evidence.sign[own])
        net.append((group in chosen or is_extreme) / len(chosen | {group}) - budgets.get(group, 0))
    vertices = np.where(patterns > 0, chance, 1 - chance)
    return max(np.where(patterns > 0, v, 1 - v).prod(axis=1) @ net for v in vertices) <= 1e-12


@pytest.mark.parametrize("gamma", [1, 1.3])
@pytest.mark.parametrize("learns_direction", [False, True])
def test_full_calibration_equals_rerunning_the_screening(monkeypatch, gamma, learns_direction):
    monkeypatch.setattr(_calibration, "MAX_ENUMERATED", 4)
    plan = replace(PLAN, alpha=0.2, n_representatives=3, learns_direction=learns_direction)
    chance, verdicts = gamma / (1 + gamma), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        gaps = rng.normal(size=30) + np.repeat(rng.choice([0, 0, 1.5], 5), 6)
        evidence = Evidence.of(np.sign(gaps).astype(np.int8), abs(gaps), np.arange(30) // 6, rng)
        ballot = draw_up_ballot(evidence.sizes, chance, plan)
        unmasked, ties = unmask(evidence, ballot, plan, rng), rng.random(5)
        votes = count_votes(evidence, ballot, unmasked.direction(unmasked.lean))
        order = make_ranker(unmasked, ballot, None, ties, 0).first_order
        state = (order, ties, votes >= ballot.n_needed, StoppingRule(ballot.odds, plan.alpha))
        for group in range(5):
            verdicts.append(_calibration.pays_its_way(group, evidence, ballot, unmasked, *state))
            assert verdicts[-1] == slow_full_calibration(evidence, group, chance, plan)
    assert 3 < sum(verdicts) < 57


@pytest.mark.parametrize("calibration", ["light", "full"])
@pytest.mark.parametrize("learns_direction", [False, True])
def test_calibration_only_adds_selections(calibration, learns_direction):
    plan, n_added = replace(PLAN, learns_direction=learns_direction), 0
    for seed in range(100):
        evidence = random_evidence(seed, 2 + seed % 8, 20)
        bare = select_groups(evidence, 1, plan).selected
        more = select_groups(evidence, 1, replace(plan, calibration=calibration)).selected
        assert more[bare].all()
        n_added += more.sum() - bare.sum()
    assert n_added > 10


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("chance", [0.5, 0.75])
def test_the_signed_rank_bound_equals_enumeration(ties, chance):
    evidence = random_evidence(0, ties=ties)
    bounds = _signed_rank.signed_rank_bounds(evidence, chance)
    for group, size in enumerate(evidence.sizes):
        own = evidence.group == group
        ranks = stats.rankdata(evidence.magnitude[own])
        patterns = np.array(list(itertools.product([0, 1], repeat=size)))
        weights = np.where(patterns, chance, 1 - chance).prod(axis=1)
        tails = [weights @ (patterns @ ranks >= ranks @ (evidence.sign[own] == s)) for s in (1, -1)]
        np.testing.assert_allclose(bounds[:, group], tails)


@pytest.mark.parametrize("ties", [False, True])
def test_the_normal_bound_is_close_where_it_takes_over(monkeypatch, ties):
    rng = np.random.default_rng(0)
    gaps = rng.normal(0.3, size=3000)
    size = np.ones(3000) if ties else abs(gaps)
    evidence = Evidence.of(np.sign(gaps).astype(np.int8), size, np.arange(3000) // 150, rng)
    exact = _signed_rank.signed_rank_bounds(evidence, 0.55)
    monkeypatch.setattr(_signed_rank, "MAX_SETS_FOR_EXACT", 0)
    np.testing.assert_allclose(_signed_rank.signed_rank_bounds(evidence, 0.55), exact, atol=0.003)


def test_bh_is_benjamini_hochberg_on_the_p_values():
    selection = select_groups(random_evidence(0, 40, 20), 1, replace(PLAN, method="bh"))
    assert selection.selected.any()
    adjusted = stats.false_discovery_control(selection.p_values)
    np.testing.assert_array_equal(selection.selected, adjusted <= 0.1)
