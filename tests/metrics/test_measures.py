"""Each measure against other people's software, and each influence against a derivative."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import tea_tasting as tt
from statsmodels.sandbox.regression.gmm import IV2SLS

from sklearn_subgroups import make_target
from sklearn_subgroups._core.effect import Curve, sample_of
from sklearn_subgroups._core.effect.estimates import linearise
from sklearn_subgroups._core.effect.sums import sum_segments, weigh
from sklearn_subgroups._core.target import Measure
from sklearn_subgroups.datasets import load_colon, load_jobs
from sklearn_subgroups.metrics import subgroup_effect
from tests.helpers import checked, lifelines

N = 1500
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 2))
ARM, MASK, WEIGHT = RNG.random(N) < 0.4, X[:, 1] > -0.3, RNG.lognormal(sigma=0.7, size=N)
SPEND = np.exp(X[:, 0] / 2 + 0.2 * ARM + RNG.normal(size=N) / 2)
BOUGHT = RNG.random(N) < 0.2 + 0.1 * ARM + 0.2 * (X[:, 0] > 0)
VIEWS = RNG.poisson(3 * SPEND)
CLICKS = RNG.binomial(VIEWS, 0.2 + 0.03 * ARM)
TOOK = np.where(ARM, RNG.random(N) < 0.6 + 0.2 * (X[:, 0] > 0), RNG.random(N) < 0.1)
TRUE_TIME, END = RNG.exponential(np.exp(0.4 * ARM + X[:, 0] / 2)), RNG.uniform(0, 5, N)
TIME, EVENT = np.minimum(TRUE_TIME, END), TRUE_TIME <= END
CLUSTER = 2 * RNG.integers(100, size=N) + ARM
each_time = pytest.mark.parametrize("time", [TIME, np.ceil(3 * TIME)], ids=["distinct", "tied"])


def agrees(estimate, effect, error):
    assert estimate.effect == pytest.approx(effect, rel=1e-6)
    assert estimate.standard_error == pytest.approx(error, rel=0.03)


def test_the_colon_trials_published_figures():
    y = load_colon(treated="Lev+5FU").target
    ratio = subgroup_effect(y).overall
    assert (ratio.n, ratio.measure) == (619, "hazard_ratio")
    assert (round(ratio.effect, 3), round(ratio.standard_error, 3)) == (0.689, 0.119)
    assert (ratio.events_treated, ratio.events_control) == (123, 168)
    assert (ratio.median_treated, ratio.median_control) == (np.inf, 2083)
    means = subgroup_effect(y, measure="rmst", horizon=1826).overall
    assert (round(means.mean_treated, 1), round(means.mean_control, 1)) == (1450.5, 1339.1)
    assert means.standard_error == pytest.approx(47.0, abs=0.15)


def test_the_job_search_trials_published_figures():
    own = subgroup_effect(load_jobs().target).overall
    assert (round(own.assignment_effect, 4), round(own.take_up, 2)) == (-0.0633, 0.62)
    assert own.effect == pytest.approx(-0.1022, abs=5e-5)
    assert own.standard_error == pytest.approx(0.0756, abs=2e-4)


@each_time
@pytest.mark.parametrize("design", [{}, {"weight": WEIGHT}, {"cluster": CLUSTER}], ids=str)
def test_hazard_ratios_are_lifelines(time, design):
    result = subgroup_effect(make_target(time, ARM, event=EVENT, **design), MASK)
    frame = pd.DataFrame({"time": time, "event": EVENT, "arm": ARM, **design})
    options = {f"{name}_col".replace("weight", "weights"): name for name in design}
    for estimate, rows in ((result.inside, MASK), (result.outside, ~MASK)):
        with lifelines() as peer:
            cox = peer.CoxPHFitter().fit(
                frame[rows],
                "time",
                "event",
                robust=True,
                fit_options={"precision": 1e-12, "r_precision": 1e-14},
                **options,
            )
        assert estimate.effect == pytest.approx(cox.hazard_ratios_.item(), rel=1e-5)
        if time is TIME:  # its robust errors do not allow for ties
            assert estimate.standard_error == pytest.approx(cox.standard_errors_.item(), rel=0.03)
        elif not design:
            assert estimate.standard_error**2 == pytest.approx(
                cox.variance_matrix_.iloc[0, 0], rel=0.15
            )
    # It allows for a ratio that changes with time, so it is only near the two sides' quotient.
    gap = np.log(result.difference.effect * result.outside.effect / result.inside.effect)
    assert abs(gap) < 0.1 * result.difference.standard_error


def test_with_ties_a_hazard_ratios_error_is_that_of_statsmodels():
    time = np.ceil(30 * TIME)
    peer = sm.PHReg(time, 1.0 * ARM[:, None], 1 * EVENT, ties="efron").fit(groups=np.arange(N))
    own = subgroup_effect(make_target(time, ARM, event=EVENT)).overall
    agrees(own, np.exp(peer.params[0]), peer.bse[0])


def test_a_hazard_ratios_score_test_is_the_log_rank_test():
    own = subgroup_effect(make_target(TIME, ARM, event=EVENT), MASK).inside
    with lifelines() as peer:
        first, second = MASK & ARM, MASK & ~ARM
        test = peer.statistics.logrank_test(TIME[first], TIME[second], EVENT[first], EVENT[second])
    assert own.score_test.z == pytest.approx(test.test_statistic**0.5, rel=0.03)


@each_time
@pytest.mark.parametrize("weight", [None, WEIGHT], ids=["plain", "weighted"])
def test_curves_are_lifelines(time, weight):
    y = make_target(time, ARM, event=EVENT, weight=weight)
    area, level = (
        subgroup_effect(y, MASK, measure=m, horizon=3).inside for m in ("rmst", "survival")
    )
    with lifelines() as peer:
        curves = [
            peer.KaplanMeierFitter().fit(
                time[rows], EVENT[rows], weights=None if weight is None else weight[rows]
            )
            for rows in (MASK & ARM, MASK & ~ARM)
        ]
        areas = [peer.utils.restricted_mean_survival_time(curve, 3) for curve in curves]
    assert (area.mean_treated, area.mean_control) == pytest.approx(areas)
    assert (level.mean_treated, level.mean_control) == pytest.approx([c.predict(3) for c in curves])
    assert (area.median_treated, area.median_control) == tuple(
        c.median_survival_time_ for c in curves
    )
    if weight is None:  # Greenwood's formula
        arms = [sm.SurvfuncRight(time[rows], EVENT[rows]) for rows in (MASK & ARM, MASK & ~ARM)]
        variance = sum(arm.surv_prob_se[arm.surv_times <= 3][-1] ** 2 for arm in arms)
        assert level.standard_error == pytest.approx(variance**0.5, rel=0.005)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.SpecificationWarning")
@pytest.mark.parametrize("weight", [None, WEIGHT], ids=["plain", "weighted"])
@pytest.mark.parametrize(
    ("measure", "outcome", "family"),
    [
        ("difference", SPEND, sm.families.Gaussian()),
        ("ratio", SPEND, sm.families.Poisson()),
        ("ratio", BOUGHT, sm.families.Poisson()),
        ("odds_ratio", BOUGHT, sm.families.Binomial()),
    ],
)
def test_ratios_and_weights_are_statsmodels(measure, outcome, family, weight):
    result = subgroup_effect(make_target(outcome, ARM, weight=weight), MASK, measure=measure)
    design = np.column_stack([MASK, ~MASK, ARM, ARM & MASK]) * 1.0
    peer = sm.GLM(1.0 * outcome, design, family, var_weights=weight).fit(cov_type="HC0", tol=1e-12)
    show = float if measure == "difference" else np.exp
    agrees(result.outside, show(peer.params[2]), peer.bse[2])
    agrees(result.difference, show(peer.params[3]), peer.bse[3])


def test_the_ordinary_adjustment_is_lins_regression():
    region = np.take(["a", "b", "c"], np.arange(N) % 3)
    covariates = pd.DataFrame({"x": X[:, 0], "region": region})
    centred = pd.get_dummies(covariates, drop_first=True, dtype=float).to_numpy()
    centred = centred - centred.mean(axis=0)
    design = np.column_stack([np.ones(N), ARM, centred, centred * ARM[:, None]])
    peer = sm.OLS(SPEND, design).fit(cov_type="HC2")
    y = make_target(SPEND, ARM)
    agrees(subgroup_effect(y, X=covariates).overall, peer.params[1], peer.bse[1])
    assert (
        subgroup_effect(y, X=X[:, 0]).overall.standard_error
        < 0.8 * subgroup_effect(y).overall.standard_error
    )


def test_the_complier_effect_is_two_stage_least_squares():
    outcome = X[:, 0] + 0.5 * TOOK
    y, rows = make_target(outcome, ARM, received=TOOK), MASK
    peer = IV2SLS(
        outcome[rows], sm.add_constant(1.0 * TOOK[rows]), sm.add_constant(1.0 * ARM[rows])
    ).fit()
    own, assigned = (
        subgroup_effect(y, MASK).inside,
        subgroup_effect(y.drop(columns="received"), MASK).inside,
    )
    agrees(own, peer.params[1], peer.bse[1])
    assert (own.p_value, own.assignment_effect) == (assigned.p_value, assigned.effect)
    for bound in own.ci:  # Fieller's: at each end, what is left of the outcome is just significant
        left = subgroup_effect(make_target(outcome - bound * TOOK, ARM), MASK).inside
        assert abs(left.z) == pytest.approx(1.963, abs=0.002)


def test_weak_take_up_leaves_the_interval_unbounded():
    took = (np.arange(N) % 2 == 0) | (ARM & (np.arange(N) % 25 == 1))
    own = subgroup_effect(make_target(X[:, 0], ARM, received=took)).overall
    assert own.take_up > 0
    assert own.ci == (-np.inf, np.inf)
    assert (
        "no more of the treated"
        in subgroup_effect(make_target(SPEND, ARM, received=~TOOK)).overall.reason
    )


@pytest.mark.parametrize(
    ("metric", "columns", "covariate"),
    [
        (tt.Mean("spend"), {"outcome": SPEND}, None),
        (tt.RatioOfMeans("clicks", "views"), {"outcome": CLICKS, "denominator": VIEWS}, None),
        (tt.Mean("spend", covariate="before"), {"outcome": SPEND}, X[:, 0]),
    ],
    ids=["mean", "ratio metric", "CUPED"],
)
def test_metrics_and_lifts_are_tea_tastings(metric, columns, covariate):
    frame = pd.DataFrame(
        {"variant": 1 * ARM, "spend": SPEND, "clicks": CLICKS, "views": VIEWS, "before": X[:, 0]}
    )
    peer = tt.Experiment(own=metric).analyze(frame)["own"]
    y = make_target(treatment=ARM, **columns)
    gap, lift = (
        subgroup_effect(y, X=covariate, measure=m).overall for m in ("difference", "ratio")
    )
    # It pools the arms' slopes, which is another estimator.
    close = 1e-9 if covariate is None else 0.05 * gap.standard_error
    assert gap.effect == pytest.approx(peer.effect_size, abs=close)
    assert lift.lift == pytest.approx(peer.rel_effect_size, abs=close)
    assert gap.standard_error == pytest.approx(peer.effect_size / peer.statistic, rel=0.03)
    width = np.log1p(peer.rel_effect_size_ci_upper) - np.log1p(peer.rel_effect_size_ci_lower)
    assert np.diff(np.log(lift.ci)) == pytest.approx(width, rel=0.03)


def test_cuped_with_its_pooled_slope_is_tea_tastings():
    frame = pd.DataFrame({"variant": 1 * ARM, "spend": SPEND, "before": X[:, 0]})
    peer = tt.Experiment(own=tt.Mean("spend", covariate="before")).analyze(frame)["own"]
    prediction = np.polyfit(X[:, 0], SPEND, 1)[0] * X[:, 0]
    own = subgroup_effect(make_target(SPEND, ARM), adjustment=prediction, measure="ratio").overall
    assert own.lift == pytest.approx(peer.rel_effect_size)


TARGETS = {
    "difference": {"outcome": CLICKS, "denominator": VIEWS},
    "ratio": {"outcome": SPEND},
    "odds_ratio": {"outcome": BOUGHT},
    "complier": {"outcome": SPEND, "received": TOOK},
    **{
        name: {"outcome": np.ceil(9 * TIME), "event": EVENT}
        for name in ("hazard_ratio", "rmst", "survival")
    },
}


@pytest.mark.parametrize("is_adjusted", [False, True])
@pytest.mark.parametrize("name", TARGETS)
def test_an_influence_is_the_estimates_derivative_by_a_rows_weight(name, is_adjusted):
    target = replace(
        checked(make_target(treatment=ARM, **TARGETS[name])), measure=Measure(name, 20)
    )
    # For two measures the adjustment's own factor is left out: it multiplies a gap that is near 0.
    prediction = None
    if is_adjusted:
        prediction = 0.02 * X[:, 0]
        if name in ("difference", "hazard_ratio"):
            prediction -= pd.Series(prediction).groupby(ARM).transform("mean").to_numpy()
    sample, mask = sample_of(target, prediction), np.full(N, 0.5)
    rows, slots = sample.exact_rows(by_row=True)

    def linearised(mask):
        if "event" not in target.columns:
            linear = linearise(sample.estimand, sum_segments(weigh(rows, mask), slots))
            return linear.effect[0], linear.influence.by_slot[0, rows.slot]
        bins = sample._row_bins
        fit = sample.estimand.fit_rows(bins, mask[bins.row][None])
        return fit.effect[0], fit.influences[0, bins.of_row]

    influences = linearised(mask)[1] / mask
    for row in range(12):
        step = 1e-4 * (np.arange(N) == row)
        up, down = (linearised(mask + side * step)[0] for side in (1, -1))
        assert (up - down) / 2e-4 == pytest.approx(influences[row], rel=1e-4, abs=1e-9)


def test_a_weighted_mask_weighs_the_medians_too():
    y, mask = make_target(TIME, ARM, event=EVENT), np.where(TIME > 1, 0.999, 0.001)
    effect = subgroup_effect(y, mask)
    assert effect.outside.median_treated < 1 < effect.inside.median_treated


@pytest.mark.parametrize("is_area", [False, True])
def test_pseudo_values_are_near_the_jackknifes(is_area):
    time, event, ones = TIME[:300], 1.0 * EVENT[:300], np.ones(300)

    def value(weight):
        return np.average(Curve.of(time, event, weight).pseudo_values(2, is_area), weights=weight)

    expected = [300 * value(ones) - 299 * value(1.0 * (np.arange(300) != row)) for row in range(20)]
    np.testing.assert_allclose(
        Curve.of(time, event, ones).pseudo_values(2, is_area)[:20], expected, atol=0.02
    )


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_an_interval_leaves_out_no_effect_exactly_when_the_test_confirms(name, alternative):
    y, measure = make_target(treatment=ARM, **TARGETS[name]), "auto" if name == "complier" else name
    for share in (0.05, 0.2):
        own = subgroup_effect(
            y, np.arange(N) < share * N, measure=measure, alternative=alternative
        ).inside
        for alpha in (0.99 * own.p_value, 1.01 * own.p_value):
            if 0 < alpha < 0.5:
                low, high = own.interval(alpha, alternative)
                assert (low <= own.scale.null <= high) == (alpha < own.p_value)


def test_greater_means_longer_which_is_a_hazard_ratio_below_1():
    own = subgroup_effect(make_target(TIME, ARM, event=EVENT), alternative="greater").overall
    assert own.p_value < 1e-4
    assert own.ci[0] == 0 < own.effect < own.ci[1] < 1


def test_an_event_shows_its_counts_the_risk_ratio_and_the_number_needed_to_treat():
    events = np.r_[np.arange(200) < 60, np.arange(100) < 20]
    own = subgroup_effect(make_target(events, np.arange(300) < 200)).overall
    assert (own.events_treated, own.events_control) == (60, 20)
    assert (own.risk_ratio, own.number_needed_to_treat) == pytest.approx((1.5, 10))


@pytest.mark.parametrize(
    ("columns", "options", "reason"),
    [
        ({"outcome": TIME, "event": 0 * TIME}, {"measure": "rmst"}, "there is no event"),
        ({"outcome": SPEND - 9}, {"measure": "ratio"}, "needs means above 0"),
        ({"outcome": CLICKS, "denominator": VIEWS * ARM}, {}, "denominator is 0 throughout an arm"),
        ({"outcome": SPEND, "weight": 1.0 * ARM}, {}, "0 control rows of a weight above 0"),
    ],
)
def test_where_a_measure_does_not_exist_the_reason_is_given(columns, options, reason):
    own = subgroup_effect(make_target(treatment=ARM, **columns), **options).overall
    assert reason in own.reason
    assert own.p_value == 1


@pytest.mark.parametrize(
    ("columns", "measure"),
    [
        ({"outcome": TIME, "event": EVENT & ARM}, "hazard_ratio"),
        ({"outcome": TIME, "event": EVENT & ARM, "stratum": MASK}, "hazard_ratio"),
        ({"outcome": SPEND * ARM}, "ratio"),
        ({"outcome": BOUGHT | ARM}, "odds_ratio"),
        ({"outcome": ARM}, "odds_ratio"),
    ],
)
def test_an_infinite_ratio_has_a_test_and_one_bound(columns, measure):
    own = subgroup_effect(make_target(treatment=ARM, **columns), measure=measure).overall
    assert (own.effect, own.ci[1], own.reason) == (np.inf, np.inf, None)
    assert own.p_value < 1e-9
    assert 5 < own.ci[0] < np.inf


@pytest.mark.parametrize(
    ("n_events", "n_treated"), [(3, 500), (8, 500), (30, 500), (5, 100), (40, 900)]
)
def test_that_bound_is_no_bolder_than_the_exact_one(n_events, n_treated):
    rows = np.arange(1000)
    own = subgroup_effect(make_target(rows < n_events, rows < n_treated), measure="ratio").overall
    share = 0.025 ** (1 / n_events)  # Clopper and Pearson's, of the events that are treated
    exact = share / (1 - share) * (1000 - n_treated) / n_treated
    assert exact / 10 < own.ci[0] < 1.05 * exact
    assert (own.p_value < 0.05) == (own.ci[0] > 1)


@pytest.mark.parametrize(("n_empty", "n_other"), [(50, 50), (20, 200)])
def test_that_bound_holds_when_the_other_arms_events_are_common(n_empty, n_other):
    rows = np.arange(n_empty + n_other)
    own = subgroup_effect(
        make_target(rows < 0.9 * n_other, rows >= n_other), measure="ratio"
    ).overall
    exact = (1 - 0.025 ** (1 / n_empty)) / 0.9
    assert exact < own.ci[1] < 1.6 * exact


def test_a_subgroup_with_no_events_in_one_arm_is_compared_with_the_rest():
    y = make_target((np.arange(len(ARM)) % 2 == 0) & ~(MASK & (ARM == 1)), ARM)
    inside, outside = (
        subgroup_effect(y, mask, measure="ratio").difference for mask in (MASK, ~MASK)
    )
    assert inside.ci[0] == inside.effect == 0 < inside.ci[1] == pytest.approx(1 / outside.ci[0])
    assert inside.p_value == outside.p_value < 1e-6


def test_a_subgroup_whose_follow_up_ends_early_has_no_restricted_mean():
    result = subgroup_effect(
        make_target(TIME, ARM, event=EVENT), END < 1, measure="rmst", horizon=2
    )
    assert "follow-up ends before the horizon of 2" in result.inside.reason
    assert result.outside.reason is result.overall.reason is None


def test_the_default_horizon_is_where_a_tenth_of_each_arm_are_left():
    horizon = subgroup_effect(make_target(TIME, ARM, event=EVENT), measure="rmst").overall.horizon
    shares = [np.mean(TIME[arm] >= horizon) for arm in (ARM, ~ARM)]
    assert 0.1 <= min(shares) < 0.102


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (
            {"outcome": TIME - 0.01, "event": EVENT},
            {},
            "'outcome' is negative in .* rows, such as -",
        ),
        ({"outcome": TIME, "event": EVENT + 1}, {}, "'event' holds 1.0, 2.0, and must be 1 or 0"),
        ({"outcome": TIME, "censored": 1 + EVENT}, {}, "'censored' holds 1.0, 2.0"),
        ({"outcome": TIME, "event": EVENT, "censored": ~EVENT}, {}, "both 'event' and 'censored'"),
        ({"outcome": TIME, "event": EVENT, "denominator": VIEWS}, {}, "'event' and 'denominator'"),
        ({"outcome": TIME, "event": EVENT, "received": TOOK}, {}, "'event' and 'received'"),
        ({"outcome": SPEND, "weight": WEIGHT - 1}, {}, "'weight' is negative"),
        ({"outcome": CLICKS, "denominator": VIEWS - 1}, {}, "'denominator' is negative"),
        ({"outcome": SPEND, "received": VIEWS}, {}, "'received' holds"),
        ({"outcome": TIME, "event": EVENT}, {"horizon": 6}, "horizon=6 is past the control arm's"),
        ({"outcome": TIME, "event": EVENT}, {"measure": "difference"}, "ignores censoring"),
        ({"outcome": TIME}, {"measure": "rmst"}, "target's 'event'"),
        ({"outcome": TIME}, {"horizon": 2}, "needs the target's 'event'"),
        ({"outcome": SPEND}, {"measure": "odds_ratio"}, "needs an outcome of 0 and 1"),
        ({"outcome": SPEND, "received": TOOK}, {"measure": "ratio"}, "not combine with 'received'"),
        ({"outcome": SPEND}, {"measure": "lift"}, "measure='lift' is not known"),
        ({"outcome": SPEND}, {"X": X, "adjustment": SPEND}, "Both X and adjustment"),
        ({"outcome": SPEND}, {"X": RNG.normal(size=(N, 400))}, "400 columns, too many"),
        ({"outcome": SPEND}, {"X": SPEND}, "equals the outcome"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(columns, options, message):
    with pytest.raises(ValueError, match=message):
        subgroup_effect(make_target(treatment=ARM, **columns), **options)


def test_the_ways_to_write_a_censored_time_are_one():
    expected = make_target(TIME, ARM, event=1.0 * EVENT)
    records = np.array(list(zip(EVENT, TIME, strict=True)), [("dead", bool), ("days", float)])
    for y in (make_target(TIME, ARM, censored=~EVENT), make_target(records, ARM)):
        pd.testing.assert_frame_equal(y, expected, check_dtype=False)
    by_hand = pd.DataFrame({"outcome": TIME, "treatment": 1 * ARM, "censored": ~EVENT})
    assert subgroup_effect(by_hand).overall == subgroup_effect(expected).overall


def test_positive_names_the_labels_that_count_as_1():
    response = pd.Series(["full", "none", "partial", None, "none"])
    with pytest.warns(UserWarning, match="missing in 1 row"):
        y = make_target(response, [0, 1, 0, 1, 1], positive=["full", "partial"], missing="ignore")
    np.testing.assert_array_equal(y["outcome"], [1, 0, 1, np.nan, 0])
    with pytest.raises(ValueError, match=r"positive names 'Full'.*'full', 'none', 'partial'"):
        make_target(response, [0, 1, 0, 1, 1], positive="Full")


@pytest.mark.parametrize(("measure", "truth"), [("survival", 0.2), ("rmst", 1.0)])
def test_an_interval_holds_when_a_small_arm_may_have_no_events(measure, truth):
    rng, arm, n_runs = np.random.default_rng(0), np.arange(215) < 15, 300
    found = []
    for _ in range(n_runs):
        event = rng.random(215) < np.where(arm, 0.1, 0.3)
        y = make_target(np.where(event, rng.uniform(1, 5, 215), 10), arm, event=event)
        found.append(subgroup_effect(y, measure=measure, horizon=8).overall)
    assert all((own.ci[0] > 0 or own.ci[1] < 0) == (own.p_value < 0.05) for own in found)
    assert np.mean([own.ci[0] > 0 for own in found]) > 0.05
    missed = np.mean([not own.ci[0] <= truth <= own.ci[1] for own in found])
    assert missed <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / n_runs)


def test_an_outcome_keeps_its_denominator_when_the_others_are_dropped():
    rng, arm = np.random.default_rng(0), np.arange(400) % 2
    views = rng.poisson(10 + 10 * arm) + 1
    clicks = rng.binomial(views, 0.3 - 0.1 * arm)
    both = pd.DataFrame({"clicks": clicks, "other": rng.normal(size=400)})
    alone = make_target(both, arm, denominator={"clicks": views}).drop(columns="outcome_other")
    rates = [clicks[arm == k].sum() / views[arm == k].sum() for k in (0, 1)]
    assert subgroup_effect(alone).overall.effect == pytest.approx(rates[1] - rates[0])


def test_covariates_with_nothing_to_compare_give_the_reason():
    x, arm = np.random.default_rng(0).normal(size=40), np.arange(40) % 2
    found = subgroup_effect(make_target(x, arm, stratum=arm), X=x[::-1])
    assert found.overall.reason == "there are no rows to compare"


def test_unmatched_rows_may_be_marked_in_text():
    sets = np.append(np.arange(100) // 2, np.full(60, -1)).astype(str)
    y = make_target(np.random.default_rng(0).normal(size=160), np.arange(160) % 2, matched_set=sets)
    assert (subgroup_effect(y).overall.n, subgroup_effect(y).n_idle) == (100, 60)


@pytest.mark.parametrize("seed", range(10))
def test_guarded_intervals_nest_and_agree_with_the_p_value(seed):
    rng = np.random.default_rng(seed)
    arm, weight = np.arange(300) < 45, rng.lognormal(size=300)
    y = make_target(rng.random(300) < np.where(arm, 0.3, 0.08), arm, weight=weight)
    found = subgroup_effect(y, np.arange(300) % 2 == 0, measure="ratio")
    alphas = np.geomspace(0.5, 1e-4, 40)
    for own in (found.overall, found.difference):
        lower, upper = np.array([own.interval(alpha) for alpha in alphas]).T
        assert (np.diff(lower) <= 0).all()
        assert (np.diff(upper) >= 0).all()
        np.testing.assert_array_equal((lower > 1) | (upper < 1), own.p_value < alphas)


def test_pooled_moments_are_those_of_fresh_coins():
    rng = np.random.default_rng(0)
    chance = rng.uniform(0.1, 0.7, 200)
    arm, outcome = rng.random(200) < chance, rng.lognormal(size=200)
    found = subgroup_effect(make_target(outcome, arm, propensity=chance), measure="ratio").overall
    terms, weight = np.empty(200), 1 / np.where(arm, chance, 1 - chance)
    for rows in (arm, ~arm):
        mean = np.average(outcome[rows], weights=weight[rows])
        terms[rows] = (outcome[rows] / mean - 1) / weight[rows].sum()
    draws = ((rng.random((40_000, 200)) < chance) - chance) / (chance * (1 - chance)) @ terms
    assert found.pooled[0] == pytest.approx(draws.std(), rel=0.02)
    assert found.pooled[1] == pytest.approx(np.mean(draws**3) / draws.std() ** 3, abs=0.05)
