"""The protocol's models, against R's figures and other people's software."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from scipy.stats import norm

from sklearn_subgroups import InputError, SignificanceTreeClassifier, make_target
from sklearn_subgroups._core.effect import Curve
from sklearn_subgroups._core.effect.models import Cox, MantelHaenszel
from sklearn_subgroups.datasets import load_colon
from sklearn_subgroups.metrics import subgroup_effect

RNG, N = np.random.default_rng(0), 900
ROWS = pd.DataFrame({"site": RNG.integers(6, size=N), "x": RNG.normal(size=N)})
ROWS["ward"], ROWS["arm"] = RNG.choice(list("abc"), N), 1 * (RNG.random(N) < 0.4 + 0.03 * ROWS.site)
RISK = 0.8 * ROWS.x + 0.4 * ROWS.site - 1 - 0.5 * ROWS.arm
ROWS["years"], ROWS["event"] = RNG.uniform(0.5, 2, N), 1 * (RNG.random(N) < 0.7)
ROWS["time"] = np.ceil(6 * RNG.exponential(np.exp(-RISK)))
ROWS["ill"], ROWS["score"] = 1 * (RNG.random(N) < expit(RISK)), RISK + RNG.normal(size=N)
ROWS["visits"] = RNG.poisson(ROWS.years * np.exp(RISK) * RNG.gamma(2, 0.5, N))
X, MASK = ROWS[["x", "ward"]], RNG.random(N) < 0.6
TERMS, INSIDE = "arm + x + ward + C(site)", ROWS[MASK]
COLON = load_colon().frame.query("rx != 'Lev'")


def inside(outcome, measure="auto", X=X, **columns):
    y = make_target(
        ROWS[outcome], ROWS.arm, stratum=ROWS.site, **{k: ROWS[v] for k, v in columns.items()}
    )
    return subgroup_effect(y, MASK, X=X, conditional=X is not None, measure=measure).inside


def assert_is(estimate, coefficient, error):
    scale = estimate.scale
    assert (scale.sign * scale.rise(estimate.effect), estimate.standard_error) == pytest.approx(
        (coefficient, error), rel=2e-5
    )


def test_the_colon_trials_models_are_those_of_r():
    """`coxph` with `strata(sex)`; and with age, on times rounded up to half years."""
    design = {"treated": "Lev+5FU", "event": COLON.event, "stratum": COLON.sex}
    stratified = subgroup_effect(make_target(COLON.time, COLON.rx, **design)).overall
    assert_is(stratified, -0.3825539, 0.11886616)
    assert stratified.p_value == pytest.approx(0.001289266, rel=1e-5)
    assert stratified.model == "Cox's model, stratified"
    tied = make_target(np.ceil(COLON.time / 180), COLON.rx, **design)
    assert_is(subgroup_effect(tied, X=COLON.age, conditional=True).overall, -0.37788367, 0.11894204)


@pytest.mark.parametrize(("terms", "X"), [("arm", None), ("arm + x + ward", X)])
def test_coxs_model_is_that_of_statsmodels(terms, X):
    peer = smf.phreg(
        f"time ~ {terms}", INSIDE, status=INSIDE.event, strata=INSIDE.site, ties="efron"
    )
    fit, position = peer.fit(), peer.exog_names.index("arm")
    assert_is(inside("time", X=X, event="event"), fit.params[position], fit.bse[position])


def test_mantel_and_haenszels_ratio_is_that_of_statsmodels():
    tables = [pd.crosstab(site.arm, site.ill).to_numpy() for _, site in INSIDE.groupby("site")]
    peer, ours = sm.stats.StratifiedTable(tables), inside("ill", "odds_ratio", None)
    assert_is(ours, peer.logodds_pooled, peer.logodds_pooled_se)
    assert 2 * norm.sf(abs(ours.score_test.z)) == pytest.approx(peer.test_null_odds().pvalue)


def test_logistic_regression_and_ancova_are_those_of_statsmodels():
    logistic, linear = (
        smf.logit(f"ill ~ {TERMS}", INSIDE).fit(disp=0),
        smf.ols(f"score ~ {TERMS}", INSIDE).fit(),
    )
    assert_is(inside("ill", "odds_ratio"), logistic.params["arm"], logistic.bse["arm"])
    assert_is(ancova := inside("score"), linear.params["arm"], linear.bse["arm"])
    assert ancova.ci == pytest.approx(tuple(linear.conf_int().loc["arm"]))


def test_negative_binomial_regression_is_that_of_statsmodels():
    formula, offset = f"visits ~ {TERMS}", np.log(INSIDE.years)
    dispersion = smf.negativebinomial(formula, INSIDE, offset=offset).fit(method="newton", disp=0)
    family = sm.families.NegativeBinomial(alpha=dispersion.params["alpha"])
    peer = smf.glm(formula, INSIDE, offset=offset, family=family).fit()
    assert_is(inside("visits", "ratio", denominator="years"), peer.params["arm"], peer.bse["arm"])


def test_a_risk_ratio_has_the_sandwichs_error():
    peer = smf.glm(f"ill ~ {TERMS}", INSIDE, family=sm.families.Poisson()).fit(cov_type="HC0")
    ours = inside("ill", "ratio")
    assert np.log(ours.effect) == pytest.approx(peer.params["arm"])
    assert ours.standard_error == pytest.approx(peer.bse["arm"], rel=0.03)


def test_the_sandwich_replaces_a_model_whose_error_is_too_small():
    arm = np.arange(N) < 150
    outcome = RNG.normal(size=N) * np.where(arm, 3, 1)
    peer = sm.OLS(outcome, sm.add_constant(1.0 * arm))
    ours = subgroup_effect(make_target(outcome, arm), conditional=True).overall
    assert ours.standard_error == pytest.approx(peer.fit(cov_type="HC2").bse[1], rel=0.01)
    assert ours.standard_error > 1.4 * peer.fit().bse[1]


@pytest.mark.parametrize("kind", [Cox, MantelHaenszel])
def test_an_influence_is_the_derivative_by_the_rows_weight(kind):
    rows, weight = ROWS[:150], RNG.uniform(0.5, 2, 150)
    outcome = (rows.time if kind is Cox else rows.ill).to_numpy(float)
    covariates = rows[["x"] * (kind is Cox)].to_numpy()

    def fit(weight):
        known = rows.arm.to_numpy(float), rows.site.to_numpy(np.int32) // 3, weight, covariates
        model = kind(np.arange(150), outcome, *known, rows.event.to_numpy(float)).in_order()
        return model.effect(), np.argsort(model.row)

    (found, position), step = fit(weight), 1e-5
    slopes = [
        (fit(weight * (1 + step * one))[0].rises[0] - found.rises[0]) / step for one in np.eye(150)
    ]
    influences = found.influences[0][position]
    # Efron's terms share the tied events' weights evenly, which the usual residuals pass over.
    assert np.abs(influences - slopes).max() < (0.1 if kind is Cox else 1e-4) * np.abs(slopes).max()


def test_the_kernel_refuses_arrays_that_do_not_match():
    model = Cox(
        np.arange(3),
        np.ones(3),
        np.ones(3),
        np.zeros(3, np.int32),
        np.ones(2),
        np.ones((3, 0)),
        np.ones(3),
    )
    with pytest.raises(ValueError, match="Each row needs"):
        model.effect()


def test_a_model_that_does_not_converge_gives_its_reason():
    y = make_target(ROWS.x > 1 - 2 * ROWS.arm, ROWS.arm)
    found = subgroup_effect(
        y, X=ROWS.x, conditional=True, measure="odds_ratio", waive="all"
    ).overall
    assert (found.p_value, "not converge" in found.reason) == (1, True)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"outcome": ROWS.time, "event": ROWS.event}, {"measure": "rmst"}),
        ({"outcome": ROWS.score, "received": ROWS.arm * ROWS.event}, {}),
        ({"outcome": ROWS.score}, {"measure": "ratio"}),
        ({"outcome": ROWS.score}, {"adjustment": ROWS.x}),
        ({"outcome": ROWS.ill, "stratum": ROWS.index // 6}, {"measure": "odds_ratio"}),
    ],
)
def test_conditional_is_refused_where_it_has_no_model(columns, options):
    with pytest.raises(InputError) as error:
        subgroup_effect(make_target(treatment=ROWS.arm, **columns), conditional=True, **options)
    assert error.value.parameter == "conditional"


def test_an_adjustment_narrows_the_stratified_ratio_and_the_tree_has_it_too():
    rng, n = np.random.default_rng(1), 6000
    stage, x, arm = rng.integers(2, size=n), rng.normal(size=n), rng.permutation(n) % 2
    time = rng.exponential(1 / (12**stage * np.exp(0.5 * x) * 0.5**arm))
    y = make_target(np.minimum(time, 3), arm, event=time < 3, stratum=stage)
    plain, marginal = (subgroup_effect(target).overall for target in (y, y.drop(columns="stratum")))
    adjusted = SignificanceTreeClassifier(random_state=0).fit(x[:, None], y).overall_
    assert adjusted.effect == pytest.approx(plain.effect, abs=0.02)
    assert plain.effect < 0.6 < 0.65 < marginal.effect
    assert adjusted.standard_error < 0.97 * plain.standard_error


def test_medians_and_their_intervals_are_those_of_r():
    def figures(time, event):
        curve = Curve.of(np.asarray(time, float), np.asarray(event, float), np.ones(len(time)))
        return curve.median(), *curve.median_interval(norm.ppf(0.975))

    control, treated = (COLON[COLON.rx == arm] for arm in ("Obs", "Lev+5FU"))
    assert figures(control.time, control.event) == (2083, 1656, 2789)
    assert figures(treated.time, treated.event) == (np.inf, 2725, np.inf)
    assert figures(range(1, 9), np.ones(8)) == (4.5, 3, np.inf)


@pytest.mark.parametrize("seed", range(5))
def test_cox_converges_with_a_rare_and_deadly_covariate(seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"arm": np.arange(300) % 2, "flag": 1.0 * (rng.random(300) < 0.07)})
    time = rng.exponential(np.exp(-2.2 * rows.flag))
    rows["time"], rows["event"] = np.minimum(time, 0.5), time < 0.5
    peer = smf.phreg("time ~ arm + flag", rows, status=rows.event).fit(start_params=[0, 2])
    y = make_target(rows.time, rows.arm, event=rows.event)
    assert_is(
        subgroup_effect(y, X=rows.flag, conditional=True).overall, peer.params[0], peer.bse[0]
    )
