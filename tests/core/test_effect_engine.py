from itertools import combinations_with_replacement
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy.stats import brunnermunzel, mannwhitneyu

from sklearn_subgroups import (
    HonestSelector,
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    make_target,
)
from sklearn_subgroups._core.effect import (
    ESTIMANDS,
    Sample,
    estimate_trend,
    histogram_sample,
    sample_of,
    sums,
)
from sklearn_subgroups._core.effect._sums import (
    covariance_by_part,
    running_gram,
    sum_by_place,
    sum_moments,
)
from sklearn_subgroups._core.effect.estimands import HistogramEstimand, MeanContrast
from sklearn_subgroups._core.effect.estimands.base import KINDS, Kind, measure
from sklearn_subgroups._core.effect.estimands.histogram import Fit
from sklearn_subgroups.metrics import subgroup_effect
from tests.helpers import checked, designs

each_design = pytest.mark.parametrize("y", [pytest.param(y, id=name) for name, y in designs()])


@pytest.mark.parametrize("n_columns", [1, 3])
def test_the_moments_are_sums_of_products_of_whole_vectors(n_columns):
    rng = np.random.default_rng(0)
    columns, (weight, e) = 5 + rng.normal(size=(n_columns, 60)), rng.uniform(0.1, 0.9, (2, 60))
    place, slot = rng.integers(-1, 4, 60, dtype=np.int32), rng.integers(3, size=60, dtype=np.int32)
    origin, factors = rng.normal(size=(4, n_columns)), rng.random((3, 2))
    by_slot = np.zeros((2, n_columns + 1, 3))
    found = sum_moments(columns, weight, e, place, slot, origin, factors, by_slot)

    vectors = np.vstack([columns - origin[place].T, np.ones(60)]) * weight
    p, v = np.where(place % 2, e, 1 - e), e * (1 - e)
    by_degree = {
        1: [1, p],
        2: [factors[slot, 0], 1, factors[slot, 1] * p**2 / v],
        3: [1, p**3 * (1 - 2 * e) / v**2],
    }
    terms = np.array(
        [
            factor * np.prod(chosen, axis=0)
            for degree, of_degree in by_degree.items()
            for factor in of_degree
            for chosen in combinations_with_replacement(vectors, degree)
        ]
    )
    np.testing.assert_allclose(found, [terms[:, place == k].sum(axis=1) for k in range(4)])
    np.testing.assert_allclose(sum_by_place(terms / weight, weight, place, 4), found.T)
    for segment, k in np.ndindex(2, 3):
        rows = (place // 2 == segment) & (slot == k)
        np.testing.assert_allclose(by_slot[segment, :, k], vectors[:, rows].sum(axis=1))
    with pytest.raises(ValueError, match="one of the places"):
        sum_moments(columns, weight, e, place + 1, slot, origin, factors, None)
    with pytest.raises(ValueError, match="do not match"):
        sum_moments(columns, weight, e, place, slot, origin, factors, by_slot[:1])


def test_the_running_gram_squares_each_groups_total_so_far():
    rng, ends = np.random.default_rng(0), np.array([0, 7, 8, 30])
    vectors, factor = rng.normal(size=(30, 4)), rng.normal(size=6)
    group = rng.integers(-1, 6, 30, dtype=np.int32)
    for end, gram in zip(ends, running_gram(vectors, group, factor, ends), strict=True):
        totals = np.array([vectors[:end][group[:end] == k].sum(axis=0) for k in range(6)])
        np.testing.assert_allclose(gram, totals.T * factor @ totals, atol=1e-12)
    with pytest.raises(ValueError, match="must ascend"):
        running_gram(vectors, group, factor, ends + 1)


@each_design
@pytest.mark.parametrize("adjusted", [False, True])
def test_each_cut_matches_its_own_estimate(y, adjusted):
    rng = np.random.default_rng(0)
    target = checked(y.sample(frac=1, random_state=0))
    target = target.take(target.design.comparable)
    adjustment = rng.normal(size=len(target)) if adjusted else None
    ends = np.array([60, 61, 150, 201, len(target)])
    with patch.object(sums, "NUMBERS_AT_ONCE", 70):
        cuts = Sample(target, adjustment).prefixes(ends, noise=0)[0]
    for k, end in enumerate(ends):
        one = (
            Sample(target, adjustment)
            .effect(np.arange(len(target)) < end, 0.05, "two-sided")
            .inside
        )
        cut, score = cuts.take(k), one.score_test
        assert (cut.effect, cut.error, cut.df, cut.skewness, *cut.score_test) == pytest.approx(
            (
                one.effect,
                one.standard_error,
                one.df,
                one.skewness,
                score.centre,
                score.a,
                score.b,
                score.c,
            )
        )


@each_design
def test_rows_that_are_not_loose_give_the_same_figures(y):
    """A mask of weights takes another way to the variance than one of booleans does."""
    mask = np.random.default_rng(0).random(400) < 0.4
    found, expected = (subgroup_effect(y, side) for side in (mask * (1 - 1e-13), mask))
    pd.testing.assert_frame_equal(
        found.to_frame().filter(regex="^[^n]"), expected.to_frame().filter(regex="^[^n]")
    )


@each_design
def test_a_ratio_to_a_constant_is_the_difference_in_means(y):
    rng = np.random.default_rng(0)
    mask, adjustment = rng.random(400), rng.normal(size=400)
    metric = y.assign(outcome=2 * y["outcome"], denominator=2)
    found, expected = (subgroup_effect(own, mask, adjustment=adjustment) for own in (metric, y))
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


@pytest.fixture
def new_measures():
    """The two examples of doc/contributing.md. Each is one class."""
    with patch.dict(ESTIMANDS), patch.dict(KINDS):

        @measure("root", Kind("gap in roots", "by {size} in its root"))
        class RootDifference(MeanContrast):
            is_shift = False

            def link(self, value):
                return np.sqrt(value), 0.5 / np.sqrt(value)

        @measure("wins", Kind("gain in wins", "by {size} in its chance of being the higher"))
        class WinShare(HistogramEstimand):
            def scores(self, curve):
                return (1 - curve.survival - curve.hazard * curve.at_risk / curve.at_risk[0] / 2)[
                    curve.rank
                ]

            def fit(self, bins, counts, weights, max_terms):
                totals = weights @ bins.arms
                shares = weights / totals[:, bins.kind % 2]
                is_treated, signs = bins.kind % 2, np.sign(bins.value[:, None] - bins.value) / 2
                wins = (shares * (1 - is_treated)) @ signs.T * is_treated + (
                    shares * is_treated
                ) @ signs * (1 - is_treated)
                effect = (shares * wins) @ is_treated
                derivatives = (wins - effect[:, None]) / totals[:, is_treated]
                means = (shares * bins.value) @ bins.arms
                return Fit(effect, means, np.full(len(effect), np.inf), derivatives)

        yield


RNG = np.random.default_rng(0)
X, TREATED = RNG.integers(100, size=(2000, 1)), np.arange(2000) % 2
COUNTS = RNG.poisson(4 + TREATED * np.where(X[:, 0] >= 50, 5, -3))
WINS = mannwhitneyu(COUNTS[1::2], COUNTS[::2]).statistic / 1000**2 - 0.5


@pytest.mark.parametrize(
    "estimator",
    [
        SubgroupExplorer(margin=0.05, alternative="greater"),
        SignificanceTreeClassifier(),
        SignificanceTreeClassifier(objective="heterogeneity"),
        HonestSelector(SignificanceForestClassifier(n_estimators=20)),
    ],
)
@pytest.mark.parametrize(("name", "truth"), [("root", 5**0.5 - 2), ("wins", WINS)])
def test_a_new_measure_is_one_class(new_measures, estimator, name, truth):
    fitted = estimator.set_params(measure=name, random_state=0).fit(X, make_target(COUNTS, TREATED))
    assert np.mean(fitted.selected_ == (X[:, 0] >= 50)) > 0.9
    assert fitted.overall_.effect == pytest.approx(truth, abs=3 * fitted.overall_.standard_error)
    assert KINDS[name].title in str(fitted.summary())


@pytest.mark.parametrize("max_row_bins", [4096, 100])
def test_a_new_histogram_measure_has_brunner_and_munzels_error(new_measures, max_row_bins):
    with patch.object(histogram_sample, "MAX_ROW_BINS", max_row_bins):
        explorer = SubgroupExplorer(measure="wins", outcome_model=None, random_state=0)
        everyone = explorer.fit(X, make_target(COUNTS, TREATED)).subgroups_.iloc[0]
    z = brunnermunzel(COUNTS[::2], COUNTS[1::2]).statistic
    assert (explorer.overall_.effect, explorer.overall_.z) == pytest.approx((WINS, z))
    assert (everyone.effect, everyone.raw_standard_error) == pytest.approx((WINS, WINS / z))


def test_some_scores_keep_the_floor_of_all_and_reversing_them_turns_the_sign():
    scores = np.random.default_rng(0).lognormal(size=400)
    sample = sample_of(checked(pd.DataFrame({"effect_score": scores})))
    quiet = sample.take(scores < 1)
    overall = quiet.overall(0.05)
    assert overall.effect == pytest.approx(scores[scores < 1].mean())
    assert overall.standard_error == pytest.approx(scores.std() / len(quiet) ** 0.5, rel=0.01)
    turned = quiet.reverse(np.ones(len(quiet), dtype=bool)).overall(0.05)
    assert (turned.effect, turned.p_value) == pytest.approx((-overall.effect, overall.p_value))


def test_a_trend_leaves_out_one_armed_strata_and_needs_rows_on_both_sides():
    level, stratum = X[:, 0] / 100, np.arange(2000) // 100
    treated = np.where(stratum == 0, 1, TREATED)

    def trend(rows, level):
        y = make_target(COUNTS[rows], treated[rows], stratum=stratum[rows])
        return estimate_trend(sample_of(checked(y)), level[rows], 0.05, "greater")

    everyone, compared = trend(stratum >= 0, level), trend(stratum > 0, level)
    assert everyone.p_value < 1e-6
    assert everyone.ci == pytest.approx(compared.ci)
    for levels in (np.ones(2000), 1.0 * (np.arange(2000) > 1996)):
        assert trend(stratum > 0, levels).p_value == 1


def test_a_cluster_that_carries_its_arm_allows_no_test():
    cluster = np.arange(200) // 10
    y = make_target(COUNTS[:200], cluster % 2, cluster=cluster, weight=1e9 ** (cluster == 0))
    overall = subgroup_effect(y, waive="all").overall
    assert (overall.p_value, "carries" in overall.reason) == (1, True)


def test_the_covariance_by_part_adds_each_groups_two_products():
    rng = np.random.default_rng(0)
    (left, right), factors = rng.normal(size=(2, 4, 50)), rng.normal(size=(6, 2))
    group, part = rng.integers(6, size=50, dtype=np.int32), np.int32([0, 1, 2, 2, 0, 1])
    expected = np.zeros((4, 3))
    for g in range(6):
        u, v = left[:, group == g], right[:, group == g]
        expected[:, part[g]] += factors[g] @ [(u * v).sum(axis=1), u.sum(axis=1) * v.sum(axis=1)]
    assert covariance_by_part(left, right, group, factors, part) == pytest.approx(expected)
