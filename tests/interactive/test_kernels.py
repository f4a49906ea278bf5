"""The protocol and the group test against slow, obvious versions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest
from sklearn.linear_model import RidgeCV

from sklearn_subgroups import make_target
from sklearn_subgroups._core.nuisance.ridge import FINE_PENALTIES, solve_ridge
from sklearn_subgroups._core.randomisation import Assigner, Randomisation
from sklearn_subgroups.interactive._design import conditional_propensities, odds_bound, thin_signs
from sklearn_subgroups.interactive._groups import group_p_values
from sklearn_subgroups.interactive._protocol import Masking
from sklearn_subgroups.interactive._rank_sums import count_as_extreme
from tests.helpers import checked


@given(
    st.lists(st.sampled_from([1, 1, 1, -1, 0]), min_size=1, max_size=40),
    st.sampled_from([1, 7 / 3]),
    st.sampled_from([0.1, 1 / 3, 0.5]),
    st.integers(1, 9),
)
def test_dropping_in_batches_equals_dropping_one_at_a_time(signs, odds, level, batch):
    sign = np.array(signs)
    left = [unit for unit, s in enumerate(signs) if s]
    while left:
        n_positive = sum(sign[left] > 0)
        if odds * (1 + len(left) - n_positive) / max(n_positive, 1) <= level + 1e-9:
            break
        left.pop(0)
    masking = Masking(sign, np.arange(len(sign)) + 1.0, np.ones(len(sign), bool), odds, level)
    while not masking.is_done:
        masking.shrink(np.ones(masking.n_candidates), batch, use_size=True)
    assert np.flatnonzero(masking.selected()).tolist() == [unit for unit in left if signs[unit] > 0]
    assert len(masking.path().n_positive) == 1 + np.count_nonzero(sign) - len(left)


def test_the_size_counts_only_for_positive_scores():
    order = []
    masking = Masking(-np.ones(4), np.array([9, 1, 1, 9.0]), np.ones(4, bool), 1, 0.1)
    while not masking.is_done:
        before = masking.is_candidate.copy()
        masking.shrink(np.array([-1, -2, 2, 1.0])[before], 1, use_size=True)
        order += np.flatnonzero(before & ~masking.is_candidate).tolist()
    assert order == [1, 0, 2, 3]


@pytest.mark.parametrize("chance", [0.05, 0.3, 0.5, 0.7, 0.95])
@pytest.mark.parametrize("odds", [1, 7 / 3, 9])
def test_thinning_leaves_a_null_row_exactly_the_bound(chance, odds):
    uniform = (np.arange(100_000) + 0.5) / 100_000
    kept = [
        own * np.mean(thin_signs(np.full(100_000, sign), np.full(100_000, own), odds, uniform) != 0)
        for sign, own in ((1, chance), (-1, 1 - chance))
    ]
    assert kept[0] / kept[1] == pytest.approx(odds, rel=0.01)


def test_the_bound_is_the_ninetieth_percentile_of_the_odds():
    assert odds_bound(np.array([0.5] * 8 + [0.25, 0.8, 0.99])) == pytest.approx(4)


def test_leaving_out_one_armed_strata_tilts_the_others_coins():
    chance = np.array([0.7, 0.7, 0.7, 0.7, 0.2, 0.5, 0.9])
    y = make_target(np.arange(7), [1, 1, 1, 0, 0, 1, 1], propensity=chance, stratum=list("aabbccc"))
    mixed = np.array([arms for arms in itertools.product([0, 1], repeat=3) if 0 < sum(arms) < 3])
    weights = np.where(mixed, chance[4:], 1 - chance[4:]).prod(axis=1)
    expected = [0.5, 0.5, *(weights @ mixed / weights.sum())]
    np.testing.assert_allclose(conditional_propensities(checked(y))[2:], expected)


def test_the_counts_equal_those_of_the_same_draws():
    rng = np.random.default_rng(0)
    group, cell = np.arange(60) // 12, np.arange(60) // 6
    chance = np.where(cell < 3, rng.uniform(0.2, 0.8, 60), 0.5)
    treated, scores = rng.random(60) < 0.5, rng.integers(-3, 4, 60)
    design = Randomisation.within(treated, cell, chance)
    draws = np.array([Assigner(design).draw(7, number) for number in range(5, 205)])
    varies = [np.ptp(draws[:, cell == c].sum(axis=1)) > 0 for c in range(10)]
    assert varies == [True] * 3 + [False] * 7
    observed = np.bincount(group, scores * treated).astype(np.int64)
    totals = np.array([np.bincount(group, scores * draw) for draw in draws])
    counts = count_as_extreme(design, scores, np.arange(12, 61, 12), observed, 7, 5, 200)
    np.testing.assert_array_equal(
        counts.T, [(totals > observed).sum(0), (totals == observed).sum(0)]
    )


@pytest.mark.parametrize("design", ["rows", "clusters", "coins"])
def test_null_p_values_are_uniform_even_in_tiny_tied_groups(design):
    rng = np.random.default_rng(0)
    row = np.arange(24_000)
    outcome = rng.integers(2, size=24_000) + 0.0
    chance = np.where(outcome > 0, 0.8, 0.3) if design == "coins" else np.full(24_000, 0.5)
    lot = row // 2 if design == "clusters" else row
    y = make_target(
        outcome,
        rng.random(24_000)[lot] < chance,
        propensity=chance,
        cluster=lot if design == "clusters" else None,
    )
    assert (
        kstest(group_p_values(checked(y), row // 6, outcome, 9, rng, None), "uniform").pvalue
        > 0.001
    )


@pytest.mark.parametrize("shape", [(200, 5), (12, 30), (40, 1)])
def test_the_ridge_regression_is_scikit_learns(shape):
    rng = np.random.default_rng(0)
    design = 3 + rng.normal(size=shape)
    target = design[:, 0] + rng.normal(size=shape[0])
    expected = RidgeCV(FINE_PENALTIES).fit(design, target)
    intercept, slopes = solve_ridge(design, target)
    np.testing.assert_allclose([intercept, *slopes], [expected.intercept_, *expected.coef_], 1e-6)
