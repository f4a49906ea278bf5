"""Votes, screening, calibration and p-values, against slow and obvious versions."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sklearn_subgroups._core.stopping import StoppingRule
from sklearn_subgroups.matched import _calibration, _signed_rank
from sklearn_subgroups.matched._magnitudes import SelectionPlan, SignedMagnitudes
from sklearn_subgroups.matched._selection import select_groups
from sklearn_subgroups.matched._sign_test import count_signs, sign_thresholds, unmask

PLAN = SelectionPlan(0.1, False, 0.5, "auto", "screening", None, 0.0, 0.0, None, 0)


def random_evidence(seed, n_groups=12, most=9, ties=False):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(n_groups), rng.integers(1, most + 1, n_groups))
    gaps = rng.normal(size=len(group)) + rng.choice([0, 1.5], n_groups)[group]
    magnitude = np.ceil(abs(gaps)) if ties else abs(gaps)
    return SignedMagnitudes.of(np.sign(gaps).astype(np.int8), magnitude, group, rng)


@pytest.mark.parametrize(
    ("sizes", "chance", "changes", "n_signs", "n_needed", "tail"),
    [
        ([5, 5, 2], 0.5, {}, [3, 3, 0], 3, 1 / 8),
        ([5, 5, 2], 0.5, {"sign_level": "gamma", "n_representatives": 4}, [4, 4, 2], 3, 5 / 16),
        ([9], 0.5, {"sign_level": "gamma"}, [5], 3, 1 / 2),
        ([60], 0.5, {}, [30], 18, stats.binom.sf(17, 30, 0.5)),
        ([20], 2 / 3, {"n_representatives": 1}, [4], 4, 16 / 81),
    ],
)
def test_the_ballot(sizes, chance, changes, n_signs, n_needed, tail):
    thresholds = sign_thresholds(np.array(sizes), chance, replace(PLAN, **changes))
    assert (thresholds.n_signs.tolist(), thresholds.n_needed[0]) == (n_signs, n_needed)
    assert thresholds.odds == pytest.approx(tail / (1 - tail))


def slow_screening(signed, chance, plan):
    """The selection; and each group's budget, if it is positive and left at either stop."""
    thresholds = sign_thresholds(signed.sizes, chance, plan)
    representatives = signed.place < thresholds.n_signs[signed.group]
    mean = np.mean(np.where(representatives, 1, 2 * chance - 1) * signed.magnitude)
    scores, positive = {}, set()
    for group in np.flatnonzero(thresholds.n_signs):
        own, k = signed.group == group, thresholds.n_signs[group]
        sign, size = signed.sign[own], signed.magnitude[own]
        signed_sum = sign[k:] @ size[k:]
        way = np.sign(signed_sum) if plan.learns_direction else 1
        scores[group] = (size[:k].sum() + way * signed_sum - len(size) * mean) / np.sqrt(len(size))
        scores[group] += plan.size_power * np.log(len(size))
        if np.sum(sign[:k] == way) >= thresholds.n_needed[group]:
            positive.add(group)
    left = sorted(scores, key=scores.get)
    while True:
        chosen = positive & set(left)
        estimate = thresholds.odds * (1 + len(left) - len(chosen))
        budgets = dict.fromkeys(chosen, plan.alpha / estimate)
        if estimate <= plan.alpha * len(chosen) + 1e-12:
            return chosen, budgets
        if thresholds.odds > plan.alpha * len(chosen) + 1e-12:
            return set(), budgets
        left.pop(0)


@pytest.mark.parametrize("gamma", [1, 2])
@pytest.mark.parametrize("size_power", [0, 2])
def test_screening_equals_the_slow_version(gamma, size_power):
    plan, n_selected = replace(PLAN, size_power=size_power), 0
    for seed in range(40):
        signed = random_evidence(seed, 30, 14)
        found = np.flatnonzero(select_groups(signed, gamma, plan).selected)
        assert set(found) == slow_screening(signed, gamma / (1 + gamma), plan)[0]
        n_selected += len(found)
    assert n_selected > 100


def slow_full_calibration(signed, group, chance, plan):
    own = np.flatnonzero(signed.group == group)
    ranks = stats.rankdata(signed.magnitude[own])
    extremity = abs if plan.learns_direction else float
    patterns = np.array(list(itertools.product([-1, 1], repeat=min(len(own), 4))))
    net = []
    for pattern in patterns:
        sign = signed.sign.copy()
        sign[own[:4]] = pattern
        chosen, budgets = slow_screening(replace(signed, sign=sign), chance, plan)
        is_extreme = extremity(ranks @ sign[own]) >= extremity(ranks @ signed.sign[own])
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
        signed = SignedMagnitudes.of(
            np.sign(gaps).astype(np.int8), abs(gaps), np.arange(30) // 6, rng
        )
        thresholds = sign_thresholds(signed.sizes, chance, plan)
        unmasked = unmask(signed, thresholds, plan, rng, rng)
        representatives = count_signs(signed, thresholds, unmasked.direction(unmasked.signed_sum))
        is_positive = representatives >= thresholds.n_needed
        rule = StoppingRule(thresholds.odds, plan.alpha)
        for group in range(5):
            verdicts.append(
                _calibration.passes_calibration(group, signed, unmasked, is_positive, rule)
            )
            assert verdicts[-1] == slow_full_calibration(signed, group, chance, plan)
    assert 3 < sum(verdicts) < 57


@pytest.mark.parametrize("calibration", ["light", "full"])
@pytest.mark.parametrize("learns_direction", [False, True])
def test_calibration_only_adds_selections(calibration, learns_direction):
    plan, n_added = replace(PLAN, learns_direction=learns_direction), 0
    for seed in range(100):
        signed = random_evidence(seed, 2 + seed % 8, 20)
        bare = select_groups(signed, 1, plan).selected
        more = select_groups(signed, 1, replace(plan, calibration=calibration)).selected
        assert more[bare].all()
        n_added += more.sum() - bare.sum()
    assert n_added > 10


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("chance", [0.5, 0.75])
def test_the_signed_rank_bound_equals_enumeration(ties, chance):
    signed = random_evidence(0, ties=ties)
    bounds = _signed_rank.signed_rank_bounds(signed, chance)
    for group, size in enumerate(signed.sizes):
        own = signed.group == group
        ranks = stats.rankdata(signed.magnitude[own])
        patterns = np.array(list(itertools.product([0, 1], repeat=size)))
        weights = np.where(patterns, chance, 1 - chance).prod(axis=1)
        tails = [weights @ (patterns @ ranks >= ranks @ (signed.sign[own] == s)) for s in (1, -1)]
        np.testing.assert_allclose(bounds[:, group], tails)


@pytest.mark.parametrize("ties", [False, True])
def test_the_normal_bound_is_close_where_it_takes_over(monkeypatch, ties):
    rng = np.random.default_rng(0)
    gaps = rng.normal(0.3, size=3000)
    size = np.ones(3000) if ties else abs(gaps)
    signed = SignedMagnitudes.of(np.sign(gaps).astype(np.int8), size, np.arange(3000) // 150, rng)
    exact = _signed_rank.signed_rank_bounds(signed, 0.55)
    monkeypatch.setattr(_signed_rank, "MAX_SETS_FOR_EXACT", 0)
    np.testing.assert_allclose(_signed_rank.signed_rank_bounds(signed, 0.55), exact, atol=0.003)


def test_bh_is_benjamini_hochberg_on_the_p_values():
    selection = select_groups(random_evidence(0, 40, 20), 1, replace(PLAN, method="bh"))
    assert selection.selected.any()
    adjusted = stats.false_discovery_control(selection.p_values)
    np.testing.assert_array_equal(selection.selected, adjusted <= 0.1)
