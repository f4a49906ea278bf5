"""What a protocol plans: cut points, levels, trends, risk groups and margins; and one answer."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.neighbors import KNeighborsRegressor
from statsmodels.stats.anova import anova_lm

from sklearn_subgroups import InputError, SubgroupExplorer, make_target
from sklearn_subgroups._core.effect import equal_risk, sample_of
from sklearn_subgroups._core.effect.equal_risk import EqualOdds, rows_and_risks
from sklearn_subgroups._core.target import MeasureRequest, read_target
from sklearn_subgroups.datasets import load_colon
from sklearn_subgroups.explore import _refit, _source
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.report import build_report
from tests.helpers import designs

RNG, N = np.random.default_rng(0), 1500
X = pd.DataFrame(
    {
        "age": RNG.integers(40, 90, N),
        "dose": RNG.choice([5, 10, 20, 40], N),
        "band": RNG.choice([">80", "65-80", "<65", None], N),
        "smoker": RNG.integers(2, size=N),
        "joined": pd.Timestamp("2024-01-01") + pd.to_timedelta(RNG.integers(200, size=N), "D"),
    }
)
ARM, NOISE = RNG.permutation(N) % 2, RNG.normal(size=N)
COLON = load_colon().frame.query("rx != 'Lev'")


def explore(outcome=NOISE, X=X, columns=(), **options):
    y = make_target(outcome, ARM, **dict(columns))
    return SubgroupExplorer(**{"max_depth": 0, "random_state": 0} | options).fit(X, y)


def words(fitted):
    return " ".join(str(fitted.summary()).split())


def planned(fitted):
    return fitted.subgroups_.query("tier == 'planned'")


def test_cut_points_are_closed_on_the_left():
    found = explore(subgroups={"age": [65, 75], "joined": ["2024-03-01"]})
    assert planned(found)["rule"].tolist() == [
        *("age < 65", "65 <= age < 75", "age >= 75"),
        *("joined < 2024-03-01", "joined >= 2024-03-01"),
    ]
    sizes = pd.cut(X["age"], [0, 65, 75, 200], right=False).value_counts(sort=False).tolist()
    assert planned(found)["n"].tolist()[:4] == [*sizes, np.sum(X["joined"] < "2024-03-01")]
    assert [rule.mask(X).sum() for rule in found.rules_] == found.subgroups_["n"].tolist()


@pytest.mark.parametrize("bad", [{"age": [75, 65]}, {"age": ["old"]}, {"age": []}, {"band": [65]}])
def test_cut_points_that_make_no_sense_name_their_column(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        explore(subgroups=bad)


def test_levels_come_in_their_order_and_a_gap_is_no_level_of_the_test():
    found = explore(subgroups=["band", "dose", "age"])
    assert planned(found)["rule"].tolist()[:8] == [
        *("band is '<65'", "band is '65-80'", "band is '>80'", "band is missing"),
        *("dose is 5", "dose is 10", "dose is 20", "dose is 40"),
    ]
    assert found.factors_["df"].tolist() == [2, 3, 1]
    assert found.factors_["is_cut_at_median"].tolist() == [False, False, True]
    assert found.factors_["trend_p_value"].notna().tolist() == [False, True, True]
    order = [">80", "<65", "65-80"]
    as_category = X.assign(band=pd.Categorical(X["band"], order))
    for other in (explore(subgroups={"band": order}), explore(X=as_category, subgroups="band")):
        assert [rule.conditions[0].levels for rule in other.rules_[1:4]] == [(k,) for k in order]


def test_a_list_of_all_of_a_numbers_values_names_its_levels():
    assert planned(explore(subgroups={"smoker": [0, 1]}))["rule"].tolist() == [
        "smoker is 0",
        "smoker is 1",
    ]


def test_a_flag_reads_as_its_value():
    found = explore(NOISE + ARM * (X["smoker"] - 0.3), max_depth=1, alternative="greater")
    assert str(found.rule_) == "smoker is 1"
    np.testing.assert_array_equal(found.predict(X.astype({"smoker": float})), X["smoker"])


def test_a_small_planned_level_is_tested_and_a_tiny_one_is_said_to_be_left_out():
    site = np.select([np.arange(N) < 38, np.arange(N) < 45], ["small", "tiny"], "large")
    found = explore(
        NOISE - 3 * ARM * (site == "small"),
        X.assign(site=site),
        subgroups="site",
        alternative="greater",
    )
    (test,) = found.factors_.itertuples()
    assert (test.df, test.left_out) == (1, "site is 'tiny'")
    assert test.p_value < 1e-6
    assert found.falls_["rule"].tolist()[0] == "site is 'small'"
    assert planned(found)["effect"].notna().all()


def test_a_trend_is_found_sooner_than_any_difference():
    rank = X["dose"].rank(method="dense")
    (test,) = explore(
        NOISE + 0.15 * ARM * rank, subgroups="dose", outcome_model=None
    ).factors_.itertuples()
    peer = smf.ols(
        "y ~ arm * rank", X.assign(y=NOISE + 0.15 * ARM * rank, arm=ARM, rank=rank)
    ).fit()
    assert np.log(test.trend_p_value) == pytest.approx(np.log(peer.pvalues["arm:rank"]), rel=0.15)
    assert test.trend_p_value < test.p_value


def test_a_conditional_factors_test_is_that_of_its_terms_in_the_model():
    rows = X.assign(arm=ARM, y=NOISE + X["age"] / 20 + 0.01 * ARM * X["dose"])
    fits = (smf.ols(f"y ~ arm {sign} C(dose) + age", rows).fit() for sign in "+*")
    found = explore(rows["y"], subgroups="dose", adjust="age", conditional=True)
    assert found.factors_["p_value"][0] == pytest.approx(anova_lm(*fits)["Pr(>F)"][1])
    level = smf.ols("y ~ arm + age", rows.query("dose == 10")).fit()
    row = found.subgroups_.iloc[2]
    assert (row.effect, row.raw_standard_error) == pytest.approx(
        (level.params["arm"], level.bse["arm"])
    )
    assert (row.pointwise_lower, row.pointwise_upper) == pytest.approx(
        tuple(level.conf_int().loc["arm"])
    )


def test_the_colon_trials_tests_are_those_of_r():
    """The arm × sex term of `coxph`, with age; and `cox.zph`, with `strata(sex)`."""
    y, features = (
        make_target(COLON.time, COLON.rx, treated="Lev+5FU", event=COLON.event),
        COLON[["sex", "age"]],
    )
    found = SubgroupExplorer(subgroups="sex", adjust="age", conditional=True, max_depth=0).fit(
        features, y
    )
    assert found.factors_["p_value"][0] == pytest.approx(0.042179625, rel=1e-5)
    assert "best guide" not in words(found)
    found = SubgroupExplorer(max_depth=0).fit(features, y.assign(stratum=COLON.sex))
    (companions,) = found.summary().to_dict()["companions"]
    assert companions["proportional_hazards_p_value"] == pytest.approx(0.29710802, rel=1e-3)


def test_hazards_that_cross_bring_the_restricted_means_and_an_adjusted_ratio_the_plain_one():
    time = np.exp(NOISE * (1 + ARM) + X["age"] / 15)
    found = explore(time, columns={"event": np.ones(N)})
    (companions,) = found.summary().to_dict()["companions"]
    y = make_target(time, ARM, event=np.ones(N))
    for name, measure in (("unadjusted", "auto"), ("restricted_mean", "rmst")):
        assert companions[name]["effect"] == pytest.approx(
            subgroup_effect(y, measure=measure).overall.effect
        )
    assert "not proportional" in words(found)


def test_one_risk_ratio_differs_as_a_difference_and_the_other_scale_says_so():
    ill = RNG.random(N) < np.where(X["smoker"], 0.8, 0.1) * 0.4**ARM
    found = explore(ill, max_depth=1)
    (companions,) = found.summary().to_dict()["companions"]
    assert found.differences_["rule"].iloc[0].startswith("smoker")
    assert (
        companions["other_scale"][0]["measure"],
        companions["other_scale"][0]["p_value"] > 0.05,
    ) == ("ratio", True)


def test_a_listed_difference_is_the_exact_ratio_of_ratios():
    rows = X.assign(arm=ARM, ill=1 * (RNG.random(N) < expit(-1 + 2 * ARM * X["smoker"])))
    found = explore(rows["ill"], X[["smoker"]], measure="odds_ratio", subgroups="smoker")
    row, peer = found.differences_.iloc[0], smf.logit("ill ~ arm * smoker", rows).fit(disp=0)
    assert abs(np.log(row.difference)) == pytest.approx(peer.params["arm:smoker"], rel=0.02)
    assert row.difference_lower < row.difference < row.difference_upper


def test_risk_groups_have_both_scales_and_no_rule():
    ill = RNG.random(N) < expit((X["age"] - 70) / 8) * 0.4**ARM
    found = explore(ill, risk_groups=4, alternative="less", max_depth=1)
    groups = found.risk_groups_
    assert (
        planned(found)["n"].tolist() == groups["n"].tolist() == pytest.approx([N / 4] * 4, abs=15)
    )
    assert found.rules_[1:5] == [None] * 4
    assert groups["mean_control"].is_monotonic_increasing
    assert groups["absolute"][3] < -0.3 < -0.1 < groups["absolute"][0]
    assert ((groups["relative_lower"] < 0.4) & (groups["relative_upper"] > 0.4)).all()
    assert found.factors_["trend_p_value"][0] < 1e-6
    assert found.predict(X).tolist() == (found.decision_function(X) > 0).tolist()
    assert found.worst_case().rule is not None
    json.dumps(pickle.loads(pickle.dumps(found)).summary().to_dict())
    assert "group 4 of 4" in build_report(found, X, make_target(ill, ARM))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_negative_margin_asks_for_non_inferiority(sign):
    loss = np.where(X["smoker"], 1.2, 0.25) * ARM
    options = {
        "margin": -0.6,
        "alternative": "greater" if sign > 0 else "less",
        "subgroups": "smoker",
    }
    found = explore(sign * (NOISE - loss), outcome_model=None, **options)
    gains, harms = (found.rises_, found.falls_)[::sign]
    assert (gains["rule"].tolist(), harms["rule"].tolist()) == (["smoker is 0"], ["smoker is 1"])
    np.testing.assert_array_equal(found.predict(X), 1 - X["smoker"])
    assert "Non-inferiority is not confirmed overall" in found.summary().verdict
    with pytest.raises(InputError, match="which way is good"):
        explore(margin=-0.6)


def test_a_non_inferiority_margin_of_a_hazard_ratio_lies_above_1():
    found = explore(
        RNG.exponential(size=N), columns={"event": np.ones(N)}, margin=-0.3, alternative="greater"
    )
    assert found.overall_.ci[1] < 1.3
    assert "confirmed overall: the interval lies below 1.3" in found.summary().verdict
    assert found.predict(X).all()


def test_a_planned_difference_comes_before_a_stronger_one_that_was_searched():
    found = explore(
        NOISE + ARM * (0.6 * X["smoker"] + 2 * (X["age"] > 70)), subgroups="smoker", max_depth=1
    )
    assert found.differences_["tier"].tolist()[:2] == ["planned", "one"]
    assert "where smoker is" in found.summary().verdict


@pytest.mark.parametrize("y", [pytest.param(y, id=name) for name, y in designs()])
@pytest.mark.parametrize("has_ties", [False, True])
def test_neither_the_order_of_the_rows_nor_the_seed_moves_the_overall_effect(y, has_ties):
    rng = np.random.default_rng(1)
    features = (y[["outcome"]].to_numpy() + 2 * rng.normal(size=(400, 2))).round(
        0 if has_ties else 6
    ) / 4
    if has_ties:
        features, y = (
            1 * (features > np.median(features)),
            y.assign(outcome=y["outcome"] > y["outcome"].median()),
        )
    order, options = rng.permutation(400), {"max_depth": 1, "n_draws": 100, "waive": "all"}
    first, shuffled, reseeded = (
        SubgroupExplorer(random_state=seed, **options).fit(features[rows], y.iloc[rows])
        for rows, seed in ((slice(None), 0), (order, 0), (slice(None), 1))
    )
    pd.testing.assert_frame_equal(first.subgroups_, shuffled.subgroups_, rtol=1e-9)
    assert first.overall_.z == reseeded.overall_.z
    np.testing.assert_array_equal(first.selected_[order], shuffled.selected_)


def test_the_screen_for_a_model_loses_no_finding_here(monkeypatch):
    time = RNG.exponential(
        np.exp(X["smoker"] + ARM * np.where((X["age"] > 65) & (X["dose"] > 10), -0.8, 0.4))
    )
    options = {
        "columns": {"event": np.ones(N), "stratum": X["smoker"]},
        "max_depth": 2,
        "alternative": "greater",
    }
    whole = explore(time, **options)
    monkeypatch.setattr(_refit, "ROWS_TO_READ", 1)
    screened = explore(time, **options)
    assert len(screened.subgroups_) < len(whole.subgroups_)
    assert (screened.rule_, screened.worst_case()) == (whole.rule_, whole.worst_case())
    for name in ("rises_", "falls_", "differences_"):
        ours, theirs = (getattr(found, name).iloc[0] for found in (screened, whole))
        assert (ours.rule, ours.lower, ours.p_value) == (theirs.rule, theirs.lower, theirs.p_value)


def test_follow_up_that_ends_early_is_bounded_both_ways():
    is_late = (X["smoker"] == 1).to_numpy()
    time, end = RNG.exponential(np.where(is_late & (ARM == 1), 0.1, 1)), np.where(is_late, 0.5, 3)
    options = {"measure": "rmst", "horizon": 0.7, "subgroups": "smoker", "alternative": "greater"}
    found = explore(np.minimum(time, end), X[["smoker"]], {"event": time < end}, **options)
    row = found.subgroups_.iloc[2]
    assert np.isnan(row.effect)
    assert row.lower < 0.1 - (1 - np.exp(-0.7)) < row.upper < 0
    assert found.worst_case().n == is_late.sum()


def test_the_worst_case_of_an_arm_that_the_data_chose_divides_alpha():
    y = make_target(NOISE, np.arange(N) % 4, treated=[1, 2, 3], control=0)
    fits = [
        SubgroupExplorer(alpha=a, alternative="greater", max_depth=0).fit(X, y)
        for a in (0.06, 0.02)
    ]
    assert fits[0].worst_case(1).bound == pytest.approx(fits[1].worst_case(1, arm="1").bound)
    assert fits[0].worst_case(1).bound < fits[0].worst_case(1, arm="1").bound


def test_a_quiet_segment_is_judged_by_its_own_noise():
    found = explore(
        NOISE * np.where(X["smoker"], 1, 30) + 0.5 * ARM, subgroups="smoker", outcome_model=None
    )
    quiet = found.subgroups_.iloc[2]
    assert quiet.standard_error < 1.05 * quiet.raw_standard_error
    assert quiet.p_value < 1e-6


def test_a_rows_predicted_risk_has_seen_neither_its_outcome_nor_the_arms_gap(monkeypatch):
    risks, read = [], equal_risk.rows_and_risks

    def spy(sample):
        risks.append(read(sample)[1])
        return read(sample)

    monkeypatch.setattr(equal_risk, "rows_and_risks", spy)
    monkeypatch.setattr(_source.Source, "in_order", lambda *source_and_rows: source_and_rows)
    events = NOISE + 3 * ARM + (X["age"].to_numpy() - 65) / 10 > 1.5
    # Nearest neighbours would repeat a row's own outcome, if they saw it.
    options = {"measure": "odds_ratio", "outcome_model": KNeighborsRegressor(1), "waive": "all"}
    for outcome in (events, events ^ (np.arange(N) == 0)):
        explore(outcome, X.assign(score=NOISE[::-1]), effect_model=None, **options)
    assert risks[0][0] == risks[1][0]
    assert abs(np.corrcoef(risks[0], ARM)[0, 1]) < 0.08 < np.corrcoef(risks[0], X["age"])[0, 1]


@pytest.mark.parametrize("is_flipped", [False, True])
def test_a_block_in_which_one_arm_has_only_successes_is_fitted_like_any_other(is_flipped):
    row = np.arange(800)
    arm, is_safe = row % 2 == 1, row < 400
    success = np.where(is_safe, arm | (row % 20 > 0), row % 8 < 4 + 2 * arm)
    sample = sample_of(
        read_target(make_target(success ^ is_flipped, arm), MeasureRequest("odds_ratio"))
    )
    risks = EqualOdds.of(rows_and_risks(sample)[0], 1.0 * is_safe).risks
    design = np.column_stack([~is_safe, is_safe, arm]).astype(float)
    expected = (
        sm.Logit(success ^ is_flipped, design).fit(disp=0).predict()[[400, 401, 0, 1]].reshape(2, 2)
    )
    np.testing.assert_allclose(risks, expected, rtol=1e-5)


def test_the_order_of_the_columns_does_not_move_the_overall_effect():
    rng = np.random.default_rng(0)
    X, arm = pd.DataFrame(rng.random((1200, 4)), columns=list("abcd")), np.arange(1200) % 2
    y = make_target(3 * X["a"] * X["b"] + rng.normal(size=1200), arm)
    first, second = (
        SubgroupExplorer(max_depth=0, random_state=0).fit(X[list(order)], y).overall_.effect
        for order in ("abcd", "dbac")
    )
    assert first == pytest.approx(second, abs=1e-6)
