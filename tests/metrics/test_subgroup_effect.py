import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sklearn_subgroups import GATESBands, SignificanceTreeClassifier, make_target
from sklearn_subgroups.datasets import load_star, make_null_trial
from sklearn_subgroups.metrics import subgroup_effect
from tests.helpers import designs


def test_star_reference_figures():
    star = load_star()
    plain = subgroup_effect(star.target.drop(columns="stratum")).overall
    schools = subgroup_effect(star.target, star.data["lunch"] == "free")
    figures = [(e.effect, e.standard_error) for e in (plain, schools.overall, schools.inside)]
    assert np.round(figures, 3).tolist() == [[13.899, 2.454], [16.199, 2.182], [17.505, 3.083]]
    assert (schools.n_idle, schools.n_one_armed) == (2043, 13)


def slow_effect(y, mask, adjustment):
    """The documented steps, one row and one group at a time."""
    rows = y.assign(mask=mask, residual=y["outcome"] - adjustment).rename(
        columns={"matched_set": "stratum"}
    )
    rows["unit"] = rows.get("cluster", rows.index)
    uses_given = "propensity" in rows and (
        "stratum" not in rows or rows.groupby("stratum")["propensity"].nunique().max() > 1
    )
    if uses_given or "stratum" not in rows:
        rows["stratum"] = 0
    shares = rows.groupby(["stratum", "unit"])["treatment"].first().groupby("stratum").mean()
    rows["is_given"] = uses_given
    rows["e"] = rows["propensity"] if uses_given else rows["stratum"].map(shares)
    rows = rows[rows["e"].between(0, 1, inclusive="neither")].copy()
    rows["h"] = rows["mask"] / np.where(rows["treatment"], rows["e"], 1 - rows["e"])
    rows["h"] /= rows.groupby("treatment")["h"].transform("sum")
    means = (rows["h"] * rows["residual"]).groupby(rows["treatment"]).sum()
    rows["u"] = (
        (2 * rows["treatment"] - 1) * rows["h"] * (rows["residual"] - rows["treatment"].map(means))
    )
    units = rows.groupby(["stratum", "treatment", "unit"])[["h", "u"]].sum()
    if "cluster" in y:
        units["u"] /= np.sqrt(1 - units["h"])
    sizes = 1 / (units["h"] ** 2).groupby("treatment").sum()
    return means[1] - means[0], units["u"], sizes, rows


def slow_residuals(rows, effect):
    untreated = rows["residual"] - effect * rows["treatment"]
    return rows["mask"] * (untreated - np.average(untreated, weights=rows["mask"]))


def slow_score(rows, residuals):
    units = rows.assign(r=residuals).groupby(["stratum", "unit"])
    units = units.agg({"r": "sum", "e": "first", "treatment": "first"})
    strata, v = units.groupby("stratum")["r"], units["e"] * (1 - units["e"])
    r, m = units["r"] - strata.transform("mean"), strata.transform("size")
    factor = 1 if rows["is_given"].all() else m / (m - 1)
    return ((units["treatment"] - units["e"]) * r / v).sum() / np.sqrt((factor * r**2 / v).sum())


def slow_variance(influence):
    """Each arm's part, and that of the strata in which an arm has a single unit."""
    by_arm, single = pd.Series([0.0, 0.0]), 0.0
    for _, stratum in influence.groupby("stratum"):
        arms = stratum.groupby("treatment")
        if arms.size().min() == 1:
            single += stratum.sum() ** 2
        else:
            by_arm += arms.size() * arms.var()
    return by_arm, single


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("y", [pytest.param(y, id=name) for name, y in designs()])
def test_matches_the_slow_formulas(y, weighted):
    rng = np.random.default_rng(5)
    mask = rng.random(400) if weighted else 1.0 * (rng.random(400) < 0.4)
    adjustment = rng.normal(size=400)
    result = subgroup_effect(y, mask, adjustment=adjustment)
    inside, outside = slow_effect(y, mask, adjustment), slow_effect(y, 1 - mask, adjustment)
    everyone = slow_effect(y, np.ones(400), adjustment)

    def score_of(part):
        return lambda effect: slow_score(part[3], slow_residuals(part[3], effect))

    def score_of_difference(effect):
        n_in, n_out = (part[3]["mask"].sum() for part in (inside, outside))
        gap = (inside[0] - outside[0] - effect) / (n_in + n_out)
        first = slow_residuals(inside[3], inside[0] - gap * n_out) / n_in
        second = slow_residuals(outside[3], outside[0] + gap * n_in) / n_out
        return slow_score(inside[3], first - second)

    difference = (inside[0] - outside[0], inside[1] - outside[1], np.minimum(inside[2], outside[2]))
    for estimate, (effect, influence, sizes, *_), score in (
        (result.inside, inside, score_of(inside)),
        (result.outside, outside, score_of(outside)),
        (result.overall, everyone, score_of(everyone)),
        (result.difference, difference, score_of_difference),
    ):
        by_arm, single = slow_variance(influence)
        variance = by_arm.sum() + single
        units = influence.groupby(["stratum", "treatment"]).size().unstack()
        is_whole = units.min(axis=1) == 1
        of_arms = np.minimum(sizes - 1, (units[~is_whole] - 1).sum().replace(0, np.inf))
        of_whole = min(sizes.min() - 1, max(is_whole.sum() - 1, 1))
        df = variance**2 / ((by_arm**2 / of_arms).sum() + single**2 / of_whole)
        assert (estimate.effect, estimate.standard_error**2) == pytest.approx((effect, variance))
        assert estimate.df == pytest.approx(df)
        skewness = (influence**3).sum() / (influence**2).sum() ** 1.5
        assert estimate.skewness == pytest.approx(skewness)

        def p_value(shift, effect=effect, variance=variance, df=df, score=score):
            both = [
                stats.t.cdf((effect - shift) / np.sqrt(variance), df),
                stats.norm.cdf(score(shift)),
            ]
            return 2 * min(max(both), 1 - min(both), 0.5)

        assert estimate.p_value == pytest.approx(p_value(0))
        assert [p_value(end) for end in estimate.ci] == pytest.approx([0.05, 0.05])


@pytest.mark.parametrize("treated_noise", [0.3, 3])
def test_the_plain_test_is_the_more_cautious_of_welchs_and_the_correlations(treated_noise):
    rng, arm = np.random.default_rng(0), np.arange(150) < 30
    outcome = rng.normal(0.3 * arm, np.where(arm, treated_noise, 1))
    result = subgroup_effect(make_target(outcome, arm)).overall
    welch = stats.ttest_ind(outcome[arm], outcome[~arm], equal_var=False)
    assert (result.z, result.df) == pytest.approx((welch.statistic, welch.df))
    score = 2 * stats.norm.sf(abs(stats.pearsonr(arm, outcome).statistic) * np.sqrt(149))
    assert (score > welch.pvalue) == (treated_noise < 1)
    assert result.p_value == pytest.approx(max(welch.pvalue, score))


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize("noise", ["normal", "lognormal", "rare"])
@pytest.mark.parametrize("design", ["simple", "sets", "clusters", "propensity"])
def test_the_interval_just_reaches_no_effect_at_the_p_value(design, noise, alternative):
    effect = 0.1 if noise == "rare" else 0.7
    y = make_null_trial(design=design, noise=noise, effect=effect, random_state=0).target
    y["outcome"] = 1 - y["outcome"] if alternative == "less" else y["outcome"]
    result = subgroup_effect(y, alternative=alternative).inside
    borderline = subgroup_effect(y, alpha=result.p_value, alternative=alternative).inside
    assert min(map(abs, borderline.ci)) == pytest.approx(0, abs=1e-6)


def events(x1, n1, x0, n0):
    return make_target(np.r_[np.arange(n1) < x1, np.arange(n0) < x0], np.arange(n1 + n0) < n1)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("counts", [(50, 50, 0, 50), (9, 10, 0, 10), (5, 5, 0, 5)])
def test_the_clearest_of_effects_is_confirmed_within_what_is_possible(counts, alternative):
    result = subgroup_effect(events(*counts), alternative=alternative).overall
    assert result.p_value < 0.01
    assert math.isfinite(result.z)
    assert 0 < result.ci[0] < 0.95
    assert result.ci[1] == 1


def test_with_no_variance_within_the_arms_the_score_test_decides():
    result = subgroup_effect(events(50, 50, 0, 50)).overall
    assert result.p_value == pytest.approx(2 * stats.norm.sf(np.sqrt(99)), rel=1e-6, abs=0)
    shifted = make_target(1e9 + 0.1 * (np.arange(100) < 50), np.arange(100) < 50)
    assert subgroup_effect(shifted).overall.z == pytest.approx(np.sqrt(99))


@pytest.mark.parametrize(
    "estimator", [SignificanceTreeClassifier(random_state=0), GATESBands(0, random_state=0)]
)
def test_the_estimators_confirm_all_against_none(estimator):
    X = np.random.default_rng(0).random((100, 2))
    assert estimator.fit(X, events(50, 50, 0, 50)).significant_


def test_an_interval_of_risks_holds_miettinen_and_nurminens():
    # The published interval for 56 of 70 against 48 of 80 is 0.0528 to 0.3382.
    low, high = subgroup_effect(events(56, 70, 48, 80)).overall.ci
    assert low == pytest.approx(0.0528, abs=1e-4)
    assert 0.3382 <= high < 0.35


@pytest.mark.parametrize("estimator", [SignificanceTreeClassifier(max_depth=0), GATESBands(0)])
def test_a_summary_says_when_a_few_large_values_carry_the_estimate(estimator):
    trial = make_null_trial(effect=1, random_state=0)
    X, y, is_rare = trial.data, trial.target, np.arange(400) % 40 == 0
    estimator.set_params(random_state=0, outcome_model=None)
    for outcome, is_said in (
        (y["outcome"], False),
        (y["outcome"] + 100 * is_rare * y["treatment"], True),
        (is_rare * y["treatment"], False),  # no cap could help
    ):
        summary = " ".join(str(estimator.fit(X, y.assign(outcome=outcome)).summary()).split())
        assert ("A few large values carry" in summary) == is_said


def test_an_outlier_outside_the_subgroup_costs_no_digits():
    y, mask = make_null_trial(random_state=0).target, np.arange(400) >= 100
    wild = y.assign(outcome=y["outcome"].mask(y.index == 0, 1e9))
    expected, result = (subgroup_effect(target, mask).inside for target in (y, wild))
    assert (result.z, result.p_value) == pytest.approx((expected.z, expected.p_value), abs=1e-4)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-9), (0, 1e9), (0, -1)])
@pytest.mark.parametrize("y", [pytest.param(y, id=name) for name, y in designs()])
def test_shifting_scaling_and_shuffling_change_nothing(y, shift, scale):
    mask = pd.Series(np.arange(400) % 3 == 0)
    moved = y.assign(outcome=y["outcome"] * scale + shift).sample(frac=1, random_state=0)
    expected = subgroup_effect(y, mask).to_frame()["z"] * np.sign(scale)
    result = subgroup_effect(moved, mask[moved.index]).to_frame()["z"]
    np.testing.assert_allclose(result, expected, atol=1e-5)


def test_the_means_stay_on_the_outcomes_scale():
    rng = np.random.default_rng(0)
    events, treated = rng.random(300) < 0.3, rng.random(300) < 0.5
    result = subgroup_effect(make_target(events, treated), adjustment=rng.normal(5, 1, 300)).inside
    assert result.mean_treated == pytest.approx(events[treated].mean())
    assert result.mean_control == pytest.approx(events[~treated].mean())


ALTERNATE = np.arange(40) % 2


@pytest.mark.parametrize(
    ("y", "options", "reason"),
    [
        (make_target(np.arange(40), np.arange(40) < 4), {}, "4 treated and 36 control rows"),
        (make_target(np.arange(40), ALTERNATE), {"mask": np.zeros(40)}, "no rows"),
        (make_target(np.arange(40), ALTERNATE), {"mask": ALTERNATE}, "0 control rows"),
        (
            make_target(np.arange(40), ALTERNATE, cluster=np.arange(40) % 8),
            {},
            "4 control clusters",
        ),
        (make_target(np.full(40, 0.1), ALTERNATE), {}, "does not vary"),
        (
            make_target(np.arange(40) % 3, ALTERNATE),
            {"adjustment": np.arange(40) % 3 / 10 * 10.000000000000002},
            "does not vary",
        ),
        (make_target(np.zeros(40), ALTERNATE), {"adjustment": np.arange(40)}, "does not vary"),
        (
            make_target(np.arange(40) // 2 / 7, ALTERNATE, matched_set=np.arange(40) // 2),
            {},
            "not vary",
        ),
    ],
)
def test_too_little_gives_no_test_and_a_reason(y, options, reason):
    result = subgroup_effect(y, **options)
    assert reason in result.inside.reason
    for estimate in (result.inside, result.difference):
        assert estimate.p_value == 1
        assert all(map(math.isnan, (estimate.standard_error, estimate.z, *estimate.ci)))


def test_an_estimate_with_no_test_is_still_shown():
    result = subgroup_effect(make_target(np.arange(40), np.arange(40) < 4)).inside
    assert (result.effect, result.p_value) == pytest.approx((-20, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": [True]}, "mask has 1 value and y has 40 rows"),
        ({"mask": np.arange(40)}, "mask holds 2.0 at row 2.*38 rows"),
        ({"mask": ["a"] * 40}, "'mask' holds 'a'"),
        ({"adjustment": np.full(40, np.nan)}, "adjustment holds nan"),
        ({"mask": pd.Series(ALTERNATE)[::-1]}, "y and mask have the same index labels"),
        ({"alpha": 5}, r"alpha=5.*\(0, 1\)"),
        ({"alternative": "higher"}, "'greater', 'less', 'two-sided'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        subgroup_effect(make_target(pd.Series(np.arange(40)), ALTERNATE), **options)


def test_scores_whose_variance_rests_on_a_few_rows_get_few_degrees_of_freedom():
    scores = pd.DataFrame({"effect_score": 1.0 * (np.arange(400) < 8)})
    kurtosis = (0.98**3 + 0.02**3) / (0.98 * 0.02)
    assert subgroup_effect(scores).overall.df == pytest.approx(400 / kurtosis - 1)
    assert subgroup_effect(
        scores.assign(effect_score=np.arange(400.0))
    ).overall.df == pytest.approx(399)
