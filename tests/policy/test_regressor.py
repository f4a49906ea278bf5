"""``EffectRegressor``: near the truth under every design, and at home in scikit-learn."""

import io
import json
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from build_tools.accuracy.designs import OWN, generator_of
from build_tools.accuracy.learners import squared_error
from sklearn_subgroups import EffectRegressor, GATESBands, InputError, make_target
from tests.helpers import designs, mixed_trial

X, Y, HELPED = mixed_trial()
RNG, N = np.random.default_rng(0), 6000
U, ARM, NOISE = RNG.random((N, 4)), RNG.random(N) < 0.5, RNG.normal(size=N)
HIGH, OTHER = U[:, 0] > 0.5, U[:, 1] > 0.5


def fit(X=X, y=Y, **options):
    return EffectRegressor(**{"random_state": 0} | options).fit(X, y)


def error(model, truth, X=U):
    return np.sqrt(np.mean(np.square(model.predict(X) - truth)))


# ---- Accuracy

# The squared errors of EconML's causal forest, × 1,000.
FOREST = dict(zip(OWN, (11.5, 35.9, 51.6, 57, 90, 30.4, 25.9, 37.1, 36.5, 12.4), strict=True))


def test_its_error_is_far_below_a_causal_forests():
    ratios = [
        1000
        * np.mean([squared_error("ours", design.draw(generator_of(name, k)), k) for k in range(5)])
        / FOREST[name]
        for name, design in OWN.items()
    ]
    assert np.exp(np.mean(np.log(ratios))) < 0.55


def invented(draw, n_runs=40):
    """The variance of the predictions under one effect for all, over that of the overall effect."""
    variances = []
    for seed in range(n_runs):
        X, y = draw(np.random.default_rng(seed))
        model = fit(X, y, waive="all")
        variances.append((model.predict(X).var(), model.overall_.standard_error**2))
    return np.divide(*np.mean(variances, axis=0))


def plain(rng, noise=np.random.Generator.normal, share=0.5):
    arm = rng.random(1000) < share
    return rng.random((1000, 6)), make_target(0.3 * arm + noise(rng, size=1000), arm)


def in_clusters(rng):
    cluster = np.arange(2000) // 50
    X = np.column_stack([rng.random((40, 3))[cluster], cluster % 7, rng.random((2000, 2))])
    arm = (rng.permutation(40) < 20)[cluster]
    outcome = 0.3 * arm + rng.normal(size=40)[cluster] + rng.normal(size=2000)
    return X, make_target(outcome, arm, cluster=cluster)


NULLS = {
    "normal": plain,
    "long tails": lambda rng: plain(rng, lambda rng, size: rng.lognormal(0, 2, size)),
    "5% treated": lambda rng: plain(rng, share=0.05),
    "clusters": in_clusters,
}


@pytest.mark.parametrize("draw", NULLS.values(), ids=NULLS)
def test_it_invents_little_where_the_effect_is_the_same_for_all(draw):
    assert invented(draw) < 1


def test_two_columns_that_matter_only_together_are_found():
    truth = np.where(HIGH == OTHER, 0.5, -0.5)
    assert error(fit(U, make_target(ARM * truth + NOISE, ARM)), truth) < 0.15


def test_a_little_of_many_columns_is_found():
    X = np.random.default_rng(1).normal(size=(N, 30))
    truth = 0.05 * X.sum(axis=1)
    model = fit(X, make_target(ARM * truth + NOISE, ARM))
    assert error(model, truth, X) < 0.6 * truth.std()
    assert model.terms_["term"][0] == "a little of many columns"


# ---- Designs and measures


@pytest.mark.parametrize(("name", "y"), list(designs()))
def test_every_design_gives_a_clear_effect(name, y):
    X = np.random.default_rng(1).random((len(y), 3))
    truth = 8.0 * y["outcome"].std() * (X[:, 0] > 0.5)
    model = fit(X, y.assign(outcome=y["outcome"] + truth * y["treatment"]), waive="all")
    assert error(model, truth, X) < 0.4 * truth.std()


def test_unequal_propensities_that_follow_the_outcome_bias_nothing():
    propensity = np.where(OTHER, 0.85, 0.2)
    arm = np.random.default_rng(1).random(N) < propensity
    y = make_target(5 * OTHER + arm * HIGH + NOISE, arm, propensity=propensity)
    assert error(fit(U, y), HIGH) < 0.12
    assert error(fit(U, y, outcome_model=None), HIGH) < 0.35


def test_a_cohort_needs_a_propensity_model():
    arm = np.random.default_rng(1).random(N) < 0.2 + 0.6 * U[:, 1]
    y = make_target(3 * U[:, 1] + arm * HIGH + NOISE, arm)
    with pytest.raises(InputError):
        fit(U, y)
    model = fit(U, y, propensity_model=LogisticRegression())
    assert error(model, HIGH) < 0.12
    assert model.score(U, y) > 0.02
    assert "no hidden bias" in " ".join(str(model.summary()).split())


def test_compliers_effect_is_not_bent_by_their_share():
    took = ARM & (np.random.default_rng(1).random(N) < np.where(OTHER, 0.9, 0.4))
    truth = 1 + 2.0 * HIGH
    assert error(fit(U, make_target(took * truth + NOISE, ARM, received=took)), truth) < 0.25


def test_a_metrics_effect_is_not_bent_by_a_change_in_its_denominator():
    rng = np.random.default_rng(1)
    views = rng.poisson(np.where(ARM, 12, 4))
    clicks = rng.binomial(views, np.where(OTHER, 0.6, 0.1) + 0.1 * HIGH * ARM)
    assert (
        error(fit(U, make_target(clicks, ARM, denominator=views), waive="all"), 0.1 * HIGH) < 0.02
    )


def test_weights_decide_whose_effect_it_is():
    is_heavy = np.random.default_rng(1).random(N) < 0.5
    y = make_target(ARM * 2.0 * is_heavy + NOISE, ARM, weight=1 + 2 * is_heavy)
    assert error(fit(U, y), 1.5) < 0.1


@pytest.mark.parametrize("measure", ["auto", "survival"])
def test_times_give_restricted_means_or_survival(measure):
    rng, hazard = np.random.default_rng(1), np.where(HIGH, 0.3, 1.0)
    time, end = rng.exponential(1 / np.where(ARM, hazard, 1)), rng.uniform(0.5, 4, N)
    model = fit(
        U, make_target(np.minimum(time, end), ARM, event=time < end), measure=measure, horizon=2
    )
    left = np.exp(-2 * hazard)
    truth = left - np.exp(-2) if measure == "survival" else (1 - left) / hazard - 1 + np.exp(-2)
    assert error(model, truth) < 0.3 * truth.std()
    assert model.predict(U).mean() == pytest.approx(model.overall_.effect, rel=0.01)


def test_dropout_that_depends_on_the_arm_is_not_taken_for_a_difference():
    rng = np.random.default_rng(1)
    time, end = rng.exponential(np.where(HIGH, 0.2, 1)), np.where(ARM, rng.uniform(0, 1.3, N), 3)
    model = fit(U, make_target(np.minimum(time, end), ARM, event=time < end), horizon=1)
    assert error(model, 0) < 0.015


def test_with_no_compliers_there_is_nothing_to_model():
    y = make_target(ARM + np.sin(np.arange(N)), ARM, received=np.arange(N) % 4 < 3 - ARM)
    with pytest.raises(InputError, match=r"no effect on compliers.*Leave 'received' out"):
        fit(U, y, waive="all")


def test_effect_scores_need_no_arms():
    assert error(fit(U, pd.DataFrame({"effect_score": HIGH + 2 * NOISE})), HIGH) < 0.12


def test_each_of_several_arms_has_a_column():
    arm = np.random.default_rng(1).choice(["none", "a", "b", "c"], N)
    outcome = (arm == "a") * HIGH - (arm == "b") * 2.0 * OTHER + 9 * (arm == "c") + NOISE
    y = make_target(outcome, arm, treated=["a", "b"], control="none")
    model = fit(U, y)
    assert model.arms_ == ["a", "b"]
    assert error(model, np.column_stack([HIGH, -2.0 * OTHER])) < 0.17
    assert model.terms_.groupby("arm")["term"].first().str[:2].tolist() == ["x0", "x1"]
    assert model.score(U, y) > 0.05
    with pytest.raises(InputError, match="'c'"):
        model.score(U, make_target(outcome, arm, treated=["a", "c"], control="none"))


@pytest.mark.parametrize("measure", ["ratio", "hazard_ratio"])
def test_a_ratio_is_refused(measure):
    with pytest.raises(InputError, match=r"measure=.*'difference', 'rmst', 'survival'"):
        fit(measure=measure)


# ---- Ordinary data

DAYS = pd.Series(pd.Timestamp("2024-01-01") + pd.to_timedelta((100 * U[:, 0]).astype(int), "D"))
GRADES = pd.Categorical.from_codes((4 * U[:, 0]).astype(int), list("dcba"), ordered=True)
COLUMNS = {
    "a is (not )?missing": np.where(HIGH, np.nan, U[:, 2]),
    "a (>=|<) 2024-02-20": DAYS,
    "a is '(yes|no)'": np.where(HIGH, "yes", "no"),
    "a is [01]": 1 * HIGH,
    r"a (>|<=) 49\.5": (100 * U[:, 0]).astype(int),
    r"a is in \{'(d', 'c|b', 'a)'\}": GRADES,
    r"a (>|<=) ": np.where(HIGH, np.inf, -np.inf),
}


@pytest.mark.parametrize(("words", "column"), COLUMNS.items())
def test_every_kind_of_column_is_used_and_named(words, column):
    X = pd.DataFrame({"a": column, "b": U[:, 1]})
    model = fit(X, make_target(2 * ARM * HIGH + NOISE, ARM))
    assert error(model, 2 * HIGH, X) < 0.12
    first = model.terms_.iloc[[0]]
    assert first["term"].str.match(words).item()
    assert abs(first["size"].item()) == pytest.approx(2, abs=0.2)
    assert first["probability"].item() > 0.5
    np.testing.assert_allclose(model.feature_importances_, [1, 0], atol=0.15)


def test_an_unseen_level_is_missing_and_an_unseen_gap_is_in_between():
    model, new = fit(), X.head(50).assign(region="north")
    unseen = model.predict(new.assign(region="moon"))
    np.testing.assert_array_equal(unseen, model.predict(new.assign(region=None)))
    assert (np.abs(model.predict(new.assign(age=np.nan)) - 1) < 1.4).all()


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-9), (0, -1), (0, 1e90)])
def test_the_outcomes_origin_and_unit_do_not_matter(shift, scale):
    moved = fit(y=Y.assign(outcome=shift + scale * Y["outcome"]))
    np.testing.assert_allclose(moved.predict(X) / scale, fit().predict(X), atol=1e-4)


@pytest.mark.parametrize("outcome", [np.ones(200), 3.0 * (np.arange(200) % 2) + 1])
@pytest.mark.parametrize("X", [U[:200], np.zeros((200, 2)), np.full((200, 1), np.nan)])
def test_with_nothing_to_learn_it_predicts_the_difference(X, outcome):
    y = pd.DataFrame({"outcome": outcome, "treatment": np.arange(200) % 2})
    model = fit(X, y, waive="all")
    np.testing.assert_allclose(model.predict(X), outcome[1] - outcome[0], atol=1e-9)
    assert model.terms_.empty
    assert "No term" in str(model.summary())


def test_an_exact_effect_is_fitted_exactly():
    X = np.column_stack([HIGH, OTHER])
    assert error(fit(X, make_target(OTHER + 2.0 * ARM * HIGH, ARM)), 2 * HIGH, X) < 0.02


def test_the_input_is_not_changed(as_frame):
    before = X.copy(), Y.copy()
    np.testing.assert_array_equal(fit(as_frame(X), as_frame(Y)).predict(X), fit().predict(X))
    pd.testing.assert_frame_equal(X, before[0])
    pd.testing.assert_frame_equal(Y, before[1])


# ---- The interface


def test_the_result_follows_the_seed_and_not_the_threads():
    expected = fit().predict(X)
    np.testing.assert_array_equal(fit(n_jobs=2).predict(X), expected)
    assert 0 < error(fit(random_state=1), expected, X) < 0.15


def test_score_is_the_share_of_the_squared_error_that_is_saved():
    y = make_target(2 * (ARM - 0.5) * (HIGH - 0.5) + NOISE, ARM)
    model = fit(U[::2], y[::2])
    # The effect's variance is 1, and the scores' noise has 4.
    assert model.score(U[1::2], y[1::2]) == pytest.approx(1 / 5, abs=0.03)
    assert model.score(U[1::2, ::-1], y[1::2]) < 0
    with pytest.raises(InputError, match="sample_weight"):
        model.score(U, y, sample_weight=np.ones(N))


@pytest.mark.parametrize("routing", [False, True])
def test_in_a_search_and_a_pipeline(routing):
    y = make_target(20 * U[:1000, 2] + ARM[:1000] * HIGH[:1000] + NOISE[:1000], ARM[:1000])
    pipeline = make_pipeline(FunctionTransformer(), EffectRegressor(random_state=0))
    search = GridSearchCV(pipeline, {"effectregressor__outcome_model": [None, Ridge()]}, cv=2)
    with config_context(enable_metadata_routing=routing):
        assert search.set_params(error_score="raise").fit(U[:1000], y).best_index_ == 1
        effects = cross_val_predict(search.best_estimator_, U[:1000], y, cv=2)
    assert np.corrcoef(effects, HIGH[:1000])[0, 1] > 0.8


@pytest.mark.parametrize("sign", [1, -1])
def test_it_ranks_for_the_bands(sign):
    alternative, y = "greater" if sign > 0 else "less", Y.assign(outcome=sign * Y["outcome"])
    for ranker in (None, EffectRegressor()):
        bands = GATESBands(ranker, alternative=alternative, random_state=0).fit(X, y)
        assert HELPED[bands.selected_].mean() > 0.9


def test_a_saved_model_is_small_and_plain():
    X, y, _ = mixed_trial(20_000)
    model, file = fit(X, y), io.BytesIO()
    joblib.dump(model, file)
    assert len(file.getvalue()) < 60_000
    assert b"_scanner" not in pickle.dumps(model)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    assert not hasattr(clone(model), "terms_")


def test_the_summary_claims_nothing_and_names_who_can():
    summary = fit().summary()
    assert summary.status == "not_confirmed"
    assert "carries no guarantee" in summary.verdict
    assert all(name in str(summary) for name in ("SubgroupExplorer", "GATESBands", "age", "region"))
    assert json.loads(json.dumps(summary.to_dict()))["guarantee"] is None
