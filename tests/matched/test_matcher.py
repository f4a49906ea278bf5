import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.special import logit
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression

from sklearn_subgroups import DesignError, PropensityMatcher
from sklearn_subgroups._core.cohort import propensity as _propensity
from sklearn_subgroups.datasets import load_nhefs, make_confounded_cohort
from sklearn_subgroups.matched import _optimal
from sklearn_subgroups.matched._nearest import match_nearest

COHORT = make_confounded_cohort(random_state=0)
X, TREATED = COHORT.data, COHORT.target["treatment"].to_numpy() == 1
LINES = given(st.integers(0, 10**6), st.integers(1, 60), st.sampled_from([0.05, 0.3, np.inf]))


def line(seed, n):
    rng = np.random.default_rng(seed)
    block, score = np.sort(rng.integers(3, size=n)).astype(np.int64), rng.normal(size=n)
    score = score[np.lexsort((score, block))]
    is_free = rng.normal(size=n) > score
    return score, block, is_free, rng.permutation(np.flatnonzero(~is_free)).astype(np.int64)


def distances(score, block, is_free, seekers, reach):
    gaps = abs(score[seekers, None] - score)
    return np.where(is_free & (block[seekers, None] == block) & (gaps <= reach), gaps, np.inf)


@LINES
def test_nearest_equals_the_slow_version(seed, n, reach):
    score, block, is_free, seekers = rows = line(seed, n)
    table, expected = distances(*rows, reach), []
    for gaps in table:
        expected.append(gaps.argmin() if gaps.min() < np.inf else -1)
        if expected[-1] >= 0:
            table[:, expected[-1]] = np.inf
    assert match_nearest(score, block, is_free.view("u1"), seekers, reach, 0).tolist() == expected


def count_and_cost(table, partners):
    matched = np.flatnonzero(partners >= 0)
    assert len(set(partners[matched])) == len(matched)
    return len(matched), table[matched, partners[matched]].sum()


@LINES
def test_optimal_equals_dense_assignment(seed, n, reach):
    score, block, is_free, seekers = rows = line(seed, n)
    greedy = match_nearest(score, block, is_free.view("u1"), seekers, reach, 0)
    table = distances(*rows, reach)
    best = table[linear_sum_assignment(np.minimum(table, 1e4))]
    found = count_and_cost(table, _optimal.match_optimal(*rows, reach, greedy))
    assert found == (np.isfinite(best).sum(), pytest.approx(best[best < np.inf].sum(), abs=1e-4))


def test_with_too_many_candidates_optimal_still_beats_nearest(monkeypatch):
    monkeypatch.setattr(_optimal, "MAX_PAIRS", 10)
    score, block, is_free, seekers = rows = line(0, 600)
    greedy = match_nearest(score, block, is_free.view("u1"), seekers, 0.3, 0)
    table = distances(*rows, 0.3)
    n_found, cost = count_and_cost(table, _optimal.match_optimal(*rows, 0.3, greedy))
    n_greedy, greedy_cost = count_and_cost(table, greedy)
    assert (n_found, -cost) > (n_greedy, -greedy_cost)


@pytest.mark.parametrize("method", ["nearest", "optimal"])
@pytest.mark.parametrize("ratio", [1, 3])
def test_sets_keep_to_the_ratio_the_caliper_and_the_exact_columns(method, ratio):
    frame = pd.DataFrame(X).add_prefix("x").assign(site=np.array(["a", "b", None] * 667)[:2000])
    matcher = PropensityMatcher(ratio=ratio, caliper=0.1, exact="site", method=method)
    sets = matcher.fit_predict(frame, TREATED)
    scores = logit(matcher.propensity_)
    for label in range(sets.max() + 1):
        own = sets == label
        assert TREATED[own].sum() == 1 < own.sum() <= 1 + ratio
        assert abs(scores[own] - scores[own & TREATED]).max() <= 0.1 * scores.std(ddof=1)
        assert frame["site"][own].nunique(dropna=False) == 1
    assert np.mean(sets[TREATED] >= 0) > 0.85


def test_ties_follow_the_seed_and_not_the_file():
    treated, tied = np.arange(40) < 4, np.zeros((40, 1))
    used = [PropensityMatcher(random_state=s).fit_predict(tied, treated) >= 0 for s in range(150)]
    assert abs(np.mean(used, axis=0)[4:] - 8 / 36).max() < 4 * np.sqrt(0.22 * 0.78 / 150)


def test_the_default_is_a_logistic_regression_even_from_a_sample(monkeypatch):
    monkeypatch.setattr(_propensity, "MAX_PRODUCTS", 0)
    monkeypatch.setattr(_propensity, "MAX_ROUNDS", 0)
    expected = LogisticRegression().fit(X, TREATED).predict_proba(X)[:, 1]
    np.testing.assert_allclose(
        PropensityMatcher().fit(X, TREATED).propensity_, expected, atol=0.002
    )
    monkeypatch.setattr(_propensity, "MAX_ROWS_PER_ARM", 800)
    monkeypatch.setattr(_propensity, "CHUNK_CELLS", 1000)
    sampled = PropensityMatcher(random_state=0).fit(X, TREATED).propensity_
    assert 0 < abs(sampled - expected).mean() < 0.02


def test_a_product_that_drives_treatment_is_balanced():
    product = X[:, 0] * X[:, 1]
    treated = np.random.default_rng(0).logistic(size=2000) < product - 1.3
    matched = PropensityMatcher(ratio=1, random_state=0).fit_predict(X, treated) >= 0
    assert product[treated].mean() - product[~treated].mean() > 0.5
    assert abs(product[matched & treated].mean() - product[matched & ~treated].mean()) < 0.1


def test_a_flexible_model_is_cross_fitted():
    matcher = PropensityMatcher(estimator=RandomForestClassifier(20), random_state=0)
    assert np.mean(matcher.fit_predict(X, TREATED)[TREATED] >= 0) > 0.8


def test_balance_equals_the_textbook_formula():
    X, y = load_nhefs(return_X_y=True)
    matcher, treated = PropensityMatcher(random_state=0).fit(X, y), y["treatment"] == 1
    age, sets = X["age"], matcher.matched_set_
    spread = np.sqrt((age[treated].var() + age[~treated].var()) / 2)
    means = age.groupby([sets, treated]).mean().unstack().drop(-1).mean()
    expected = [age[treated].mean() - age[~treated].mean(), means[True] - means[False]]
    np.testing.assert_allclose(matcher.balance_.loc["age"], np.divide(expected, spread))
    assert {"sex = male", "exercise = much exercise"} < set(matcher.balance_.index)


def test_a_given_score_is_used_and_other_arms_are_left_alone():
    arm = np.where(np.arange(2000) < 10, -1, TREATED)
    matcher = PropensityMatcher().fit(X, arm, propensity=COHORT.propensity)
    np.testing.assert_allclose(matcher.propensity_, np.where(arm < 0, np.nan, COHORT.propensity))
    assert (matcher.matched_set_[:10] == -1).all()


def test_no_overlap_is_refused_with_the_counts():
    apart = X[:, 0] + X[:, 1] > 0
    shifted = X + 0.5 * apart[:, None]
    with pytest.raises(ValueError, match=f"no overlap.* {apart.sum():,} treated rows"):
        PropensityMatcher().fit(shifted, apart)
    with pytest.raises(ValueError, match=r"no overlap.*equal.*'x3'"):
        PropensityMatcher(exact=[3]).fit(X, TREATED)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ratio": 0}, "ratio=0"),
        ({"caliper": -1}, "caliper=-1"),
        ({"method": "full"}, "method='full'"),
        ({"estimator": LinearRegression()}, "predict_proba"),
        ({"exact": ["x11"]}, "exact.*'x11'.*'x1'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        PropensityMatcher(**options).fit(X, TREATED)


def test_a_targets_strata_are_matched_exactly_and_its_clusters_refused():
    stratum = np.arange(2000) % 3
    sets = PropensityMatcher().fit_predict(X, COHORT.target.assign(stratum=stratum))
    assert pd.Series(stratum).groupby(sets).nunique().drop(-1).max() == 1
    with pytest.raises(ValueError, match="'cluster'"):
        PropensityMatcher().fit(X, COHORT.target.assign(cluster=np.arange(2000)))


@pytest.mark.filterwarnings("ignore:Column 'ward' has 400 levels")
def test_levels_that_cannot_be_balanced_are_refused():
    frame = pd.DataFrame({"x": X[:, 0], "ward": [f"w{row % 400}" for row in range(2000)]})
    with pytest.raises(DesignError, match="exact='ward'") as caught:
        PropensityMatcher().fit(frame, TREATED)
    assert caught.value.code == "pooled_levels"
    assert PropensityMatcher(exact="ward").fit_predict(frame, TREATED).max() > 0


def test_a_repeated_column_or_a_dropped_dummy_changes_no_match():
    dummies = np.eye(3)[np.arange(2000) % 3]
    first, *others = (
        PropensityMatcher(random_state=0).fit_predict(np.column_stack([X, extra]), TREATED)
        for extra in (dummies, dummies[:, 1:], np.column_stack([dummies, X[:, 0]]))
    )
    for other in others:
        np.testing.assert_array_equal(other, first)


@pytest.mark.parametrize("n_columns", [500, 20_000])
def test_too_many_columns_are_refused_or_else_screened(n_columns):
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(400, n_columns))
    treated = rng.logistic(size=400) < 2 * wide[:, 0]
    with pytest.raises(DesignError, match="500 columns") as caught:
        PropensityMatcher().fit(wide[:, :500], treated)
    assert caught.value.code == "too_many_features"
    with pytest.warns(UserWarning, match=f"{n_columns:,} columns"):
        matcher = PropensityMatcher(waive="too_many_features", random_state=0).fit(wide, treated)
    assert matcher.matched_set_.max() > 50
    assert abs(matcher.balance_["after"].iloc[0]) < 0.1 < matcher.balance_["before"].iloc[0]
