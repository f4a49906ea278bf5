"""Trends, the diffuse test, and the effect model's part in the explorer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import chi2, rankdata

from sklearn_subgroups import EffectRegressor, SubgroupExplorer, make_target
from sklearn_subgroups.explore import _source
from sklearn_subgroups.explore._family import DIFFUSE, ONE, TREND
from sklearn_subgroups.explore._max_t import MaxT
from sklearn_subgroups.explore._squares import SumOfSquares
from sklearn_subgroups.explore._tiers import Criteria
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.plotting import FeatureEffectDisplay, ForestDisplay

RNG, N = np.random.default_rng(0), 4000
X = pd.DataFrame(
    {
        "dose": RNG.integers(8, size=N),
        "age": RNG.normal(size=N),
        "site": RNG.choice(list("abc"), N),
        "grade": pd.Categorical.from_codes(RNG.integers(3, size=N), ["low", "mid", "high"], True),
    }
)
ARM, NOISE = RNG.permutation(N) % 2 == 1, RNG.normal(size=N)
OLD = X["age"].to_numpy() > 0


def explore(y, features=X, X=X, **options):
    return SubgroupExplorer(**{"max_depth": 1, "random_state": 0} | options).fit(features, y)


def trial(effect):
    return make_target(ARM * np.asarray(effect) + NOISE, ARM)


def test_a_slope_is_that_of_least_squares_on_the_ranks():
    y = trial(0.1 * X["dose"] - 0.3 * X["grade"].cat.codes)
    trends = explore(y, outcome_model=None).trends_.set_index("feature")
    assert trends.index.tolist() == ["dose", "age", "grade"]
    for name, values in (("dose", X["dose"]), ("age", X["age"]), ("grade", X["grade"].cat.codes)):
        rank = rankdata(values) / N
        rank /= np.ptp(rank)
        design = np.column_stack([np.ones(N), ARM, rank, ARM * rank])
        fit = sm.OLS(y["outcome"].to_numpy(), design).fit(cov_type="HC2")
        assert trends["slope"][name] == pytest.approx(fit.params[3], abs=0.2 * fit.bse[3])
        assert trends["standard_error"][name] == pytest.approx(fit.bse[3], rel=0.12)
    assert (trends["p_value"] <= 0.05).tolist() == [True, False, True]
    assert (trends["lower"] * trends["upper"] > 0).tolist() == [True, False, True]


def test_an_effect_among_the_missing_is_no_slope():
    gaps = X.assign(age=X["age"].where(X["dose"] > 2))
    slope = explore(trial(3 * (X["dose"] <= 2)), gaps).trends_.set_index("feature").loc["age"]
    assert abs(slope["slope"]) < 2 * slope["standard_error"]


def test_a_hazard_ratios_slope_is_a_ratio_of_ratios():
    rng = np.random.default_rng(1)
    time = rng.exponential(np.exp(ARM * (rankdata(X["age"]) / N - 0.5)))
    slope = (
        explore(make_target(time, ARM, event=np.ones(N))).trends_.set_index("feature").loc["age"]
    )
    assert slope["lower"] < np.exp(-1) < slope["upper"] < 0.7


def test_a_sum_of_squares_has_the_tail_of_chi_squared():
    sums = chi2.isf(chances := np.array([0.5, 0.05, 1e-3, 1e-8]), 6)
    np.testing.assert_allclose(SumOfSquares(np.eye(6, 20)).chance(sums), chances, rtol=0.03)


def test_the_tiers_together_err_as_often_as_alpha_and_no_less():
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(8, 64)) + rng.normal(size=64)
    cuts = np.repeat(slopes, 10, axis=0) + 0.7 * rng.normal(size=(80, 64))
    slopes, cuts = (np.float32(t / np.linalg.norm(t, axis=1)[:, None]) for t in (slopes, cuts))
    squares = SumOfSquares(slopes)
    tiers = {DIFFUSE: (1, None), TREND: (8, slopes), ONE: (80, cuts)}
    critical = MaxT.draw(tiers, Criteria(0.05, 1, (0, 0)), 20_000, rng, [squares]).critical_values
    draws = rng.normal(size=(100_000, 64))
    errs = squares.chance(squares.of_draws(draws)) < chi2.sf(critical[DIFFUSE] ** 2, 1)
    for tier, terms in ((TREND, slopes), (ONE, cuts)):
        errs |= np.abs(draws @ terms.T).max(axis=1) > critical[tier]
    assert errs.mean() == pytest.approx(0.05, abs=0.004)


def orthogonal_trial(n_columns, z):
    """Each column's slope has this z, and no more: the noise is made to be unrelated to any cut."""
    X = pd.DataFrame(np.random.default_rng(1).integers(4, size=(N, n_columns))).add_prefix("c")
    cells = pd.get_dummies(X.astype(str)).to_numpy(float) * (ARM - 0.5)[:, None]
    noise = NOISE - cells @ np.linalg.lstsq(cells, NOISE, rcond=None)[0]
    effect = 2 * z / N**0.5 * ((X - 1.5) / 1.118).sum(axis=1).to_numpy()
    return explore(make_target((ARM - 0.5) * effect + noise, ARM), X, outcome_model=None)


def test_a_little_along_many_columns_is_said_so():
    fitted = orthogonal_trial(20, 1.9)
    assert fitted.heterogeneity_p_value_ == fitted.diffuse_p_value_ < 0.01
    assert fitted.differences_.empty
    assert "differs along many columns, led by 'c" in fitted.summary().verdict
    assert "best guide" not in str(fitted.summary())


def test_a_trend_alone_is_said_so():
    fitted = orthogonal_trial(1, 2.55)
    assert fitted.differences_.empty
    assert "the effect rises with 'c0'" in fitted.summary().verdict
    assert np.isnan(fitted.diffuse_p_value_)


def test_a_shrunken_estimate_is_the_models_mean_in_the_subgroup(monkeypatch):
    models, fit_model = [], _source.RowsInMemory.fit_model
    monkeypatch.setattr(
        _source.RowsInMemory, "fit_model", lambda rows: models.append(fit_model(rows)) or models[0]
    )
    fitted = explore(trial(OLD * (X["site"] == "a")), max_depth=2, subgroups=["grade"])
    (model,) = models
    deviations = model.values[:, 0]
    masks = np.array([rule.mask(model.rows.table.data) for rule in fitted.rules_])
    expected = fitted.overall_.effect + masks @ deviations / masks.sum(axis=1)
    np.testing.assert_allclose(fitted.subgroups_["shrunken"], expected, atol=1e-10)
    assert set(fitted.modifiers_["feature"][:2]) == {"age", "site"}
    alone = (
        EffectRegressor(random_state=0)
        .fit(X, trial(OLD * (X["site"] == "a")))
        .predict(model.rows.table.data)
    )
    assert np.corrcoef(alone, deviations)[0, 1] > 0.97


def test_a_flags_trend_is_the_difference_between_its_sides():
    fitted = explore(trial(OLD), features=pd.DataFrame({"old": OLD}), subgroups=["old"])
    gap = subgroup_effect(trial(OLD), OLD).difference
    assert fitted.trends_["slope"][0] == pytest.approx(gap.effect, abs=0.2 * gap.standard_error)


def _compliers(rng, group, arm):
    took = arm & (rng.random(len(arm)) < np.where(group, 0.8, 0.3))
    return make_target(~group * took + rng.normal(size=len(arm)), arm, received=took), (1, 0), {}


def _odds(rng, group, arm):
    y = make_target(rng.logistic(size=len(arm)) < 3 * group + np.log(3) * arm - 2.5, arm)
    return y, (3, 3), {"measure": "odds_ratio"}


def _clicks(rng, group, arm):
    views = 1 + rng.poisson(5 + 2.5 * arm * group)
    return make_target(rng.binomial(views, 0.1 + 0.2 * group), arm, denominator=views), (0, 0), {}


@pytest.mark.parametrize("draw", [_compliers, _odds, _clicks])
def test_shrunken_estimates_hold_where_everyones_effect_is_no_mean_of_the_subgroups(draw):
    rng = np.random.default_rng(0)
    group, arm = rng.random((2, 20_000)) < 0.5
    y, truth, options = draw(rng, group, arm)
    fitted = explore(y, features=pd.DataFrame({"group": group}), subgroups=["group"], **options)
    rows = fitted.subgroups_[1:3]
    assert (np.abs(rows["shrunken"].to_numpy() - truth) < (rows["upper"] - rows["lower"]) / 2).all()


def test_shrinking_takes_the_flattery_out_of_a_false_winner():
    subgroups = explore(trial(0.3), max_depth=2).subgroups_
    winner = subgroups.loc[(subgroups["effect"] / subgroups["standard_error"]).abs().idxmin()]
    assert abs(winner["shrunken"] - 0.3) < abs(winner["effect"] - 0.3) / 3


def ratio_trial(measure, ratio):
    rng, risk = np.random.default_rng(1), np.where(X["dose"] > 3, 3, 1) * np.where(ARM, ratio, 1)
    if measure == "hazard_ratio":
        return make_target(rng.exponential(1 / risk), ARM, event=np.ones(N))
    if measure == "odds_ratio":
        return make_target(rng.random(N) < risk / (2 + risk), ARM)
    return make_target(rng.poisson(risk), ARM)


@pytest.mark.parametrize("outcome_model", ["auto", None])
@pytest.mark.parametrize("measure", ["ratio", "odds_ratio", "hazard_ratio"])
def test_a_ratio_is_shrunk_on_its_own_scale(measure, outcome_model):
    def spread(ratio, column):
        options = {"measure": measure, "outcome_model": outcome_model, "max_depth": 0}
        fitted = explore(ratio_trial(measure, ratio), subgroups=[column], **options)
        return np.log(fitted.subgroups_[["shrunken", "effect"]]).diff().iloc[-1]

    assert abs(spread(2, "dose")["shrunken"]) < 0.08
    # A clear difference is hardly shrunk.
    shrunken, plain = spread(np.where(OLD, 2, 0.8), "age")
    assert shrunken == pytest.approx(plain, rel=0.25)
    assert plain > 0.5


def test_no_test_depends_on_the_model_nor_the_model_on_the_seed():
    y = trial(0.4 * OLD)
    fitted, without = explore(y), explore(y, effect_model=None)
    pd.testing.assert_frame_equal(fitted.subgroups_.assign(shrunken=np.nan), without.subgroups_)
    assert without.modifiers_.empty
    assert "shrunken" not in str(without.summary())
    order = np.random.default_rng(1).permutation(N)
    again = explore(y.iloc[order], X.iloc[order], random_state=1)
    np.testing.assert_allclose(again.subgroups_["shrunken"], fitted.subgroups_["shrunken"])


def test_the_plots_show_the_model():
    fitted = explore(trial(OLD), subgroups=["site"])
    expected = fitted.subgroups_.query("tier == 'planned'")["shrunken"]
    lines = ForestDisplay.from_estimator(fitted).ax_.child_axes[0].lines
    crosses = [line.get_xdata()[0] for line in lines if line.get_marker() == "x"]
    np.testing.assert_allclose(crosses[:3], expected)
    (panel,) = FeatureEffectDisplay.from_estimator(fitted, "age").axes_
    drawn = np.concatenate([np.ravel(line.get_ydata()) for line in panel.lines])
    assert fitted.subgroups_.query("rule.str.startswith('age')")["shrunken"].isin(drawn).all()
