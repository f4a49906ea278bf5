import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sklearn_subgroups import make_target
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
        units["u"] /= 1 - units["h"]
    sizes = 1 / (units["h"] ** 2).groupby("treatment").sum()
    return means[1] - means[0], units["u"], sizes, rows


def slow_design_variance(rows, effect):
    """0 unless the weights are uneven, or some single unit stands against several."""
    weights = (1 / rows["e"].where(rows["treatment"] == 1, 1 - rows["e"])).groupby(
        rows["treatment"]
    )
    counts = rows.groupby(["stratum", "treatment"])["unit"].nunique().unstack()
    lopsided = ((counts.min(axis=1) == 1) & (counts.max(axis=1) > 1)).any()
    if (weights.var(ddof=0) / weights.mean() ** 2).max() <= 0.1 and not lopsided:
        return 0
    untreated = rows["residual"] - effect * rows["treatment"]
    rows = rows.assign(r=rows["mask"] * (untreated - np.average(untreated, weights=rows["mask"])))
    units = rows.groupby(["stratum", "unit"]).agg({"r": "sum", "e": "first"})
    strata = units.groupby("stratum")["r"]
    squares = (units["r"] - strata.transform("mean")) ** 2 / (1 - 1 / strata.transform("size"))
    return (squares / (units["e"] * (1 - units["e"]))).sum() / rows["mask"].sum() ** 2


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
    margins = 0
    for estimate, (effect, influence, sizes, rows) in (
        (result.inside, inside),
        (result.outside, outside),
    ):
        by_arm, single = slow_variance(influence)
        variance = by_arm.sum() + single
        squares = by_arm * sizes**2 * (1 - 1 / influence.groupby("treatment").size())
        pooled = squares.sum() / (sizes.sum() - 2) * (1 / sizes).sum() + single
        reach = 3 * np.sqrt(max(variance, pooled))
        pooled = max(pooled, *(slow_design_variance(rows, effect + d) for d in (-reach, reach)))
        margins += max(pooled - variance, 0)
        assert estimate.effect == pytest.approx(effect)
        assert estimate.standard_error**2 == pytest.approx(max(variance, pooled))
        assert estimate.df == pytest.approx(sizes.min() - 1)
    assert result.difference.effect == pytest.approx(inside[0] - outside[0])
    by_arm, single = slow_variance(inside[1] - outside[1])
    assert result.difference.standard_error**2 == pytest.approx(by_arm.sum() + single + margins)


@pytest.mark.parametrize("treated_noise", [0.3, 3])
def test_the_plain_error_is_the_larger_of_welchs_and_the_pooled(treated_noise):
    rng = np.random.default_rng(0)
    treated, control = rng.normal(0, treated_noise, 30), rng.normal(size=120)
    result = subgroup_effect(make_target([*treated, *control], np.arange(150) < 30)).overall
    t_values = [stats.ttest_ind(treated, control, equal_var=eq).statistic for eq in (True, False)]
    assert result.z == pytest.approx(min(t_values, key=abs))
    assert result.df == pytest.approx(29)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_p_value_and_interval_agree_with_student(alternative):
    y = make_null_trial(effect=0.1, random_state=0).target
    result = subgroup_effect(y, alternative=alternative).inside
    upper = stats.t.sf(result.z, result.df)
    expected = {"greater": upper, "less": 1 - upper, "two-sided": 2 * min(upper, 1 - upper)}
    assert result.p_value == pytest.approx(expected[alternative])
    borderline = subgroup_effect(y, alpha=result.p_value, alternative=alternative).inside
    assert min(map(abs, borderline.ci)) == pytest.approx(0, abs=1e-9)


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
        (make_target(1e9 + 0.1 * ALTERNATE, ALTERNATE), {}, "does not vary"),
        (
            make_target(np.arange(40) % 3, ALTERNATE),
            {"adjustment": np.arange(40) % 3 / 10 * 10.000000000000002},
            "does not vary",
        ),
        (make_target(np.zeros(40), ALTERNATE), {"adjustment": np.arange(40)}, "does not vary"),
        (make_target(np.arange(40) / 7, ALTERNATE, matched_set=np.arange(40) // 2), {}, "not vary"),
    ],
)
def test_too_little_gives_no_test_and_a_reason(y, options, reason):
    result = subgroup_effect(y, **options)
    assert reason in result.inside.reason
    for estimate in (result.inside, result.difference):
        assert estimate.p_value == 1
        assert all(map(math.isnan, (estimate.effect, estimate.z, *estimate.ci)))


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
