"""``propensity_model`` in the estimators that weigh all their rows."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression

from sklearn_subgroups import (
    DesignError,
    EffectRegressor,
    GATESBands,
    HonestSelector,
    InputError,
    PolicyLearner,
    SubgroupExplorer,
    make_target,
)
from sklearn_subgroups.report import build_report
from tests.estimators import name_of

RNG, N = np.random.default_rng(0), 4000
X = pd.DataFrame(RNG.normal(size=(N, 3)), columns=["need", "age", "other"])
X["barred"] = RNG.random(N) < 0.1
ARM, HELPED = (RNG.logistic(size=N) < X["need"]) & ~X["barred"], X["age"] > 0
BASE = 2 * X["need"] + RNG.normal(size=N)
Y = make_target(BASE + np.where(HELPED, 2, -1) * ARM, ARM)
KINDS = (SubgroupExplorer, GATESBands, PolicyLearner, EffectRegressor)
TAKERS = [kind(propensity_model="auto", random_state=0) for kind in KINDS]


@pytest.mark.parametrize("estimator", TAKERS, ids=name_of)
def test_the_bias_is_taken_out_and_the_summary_says_what_is_assumed(estimator):
    fitted = clone(estimator).fit(X, Y)
    assert fitted.overall_.effect == pytest.approx(0.5, abs=0.15)
    assert np.corrcoef(fitted.predict(X), HELPED)[0, 1] > 0.5
    text, facts = " ".join(str(fitted.summary()).split()), fitted.summary().to_dict()
    n_aside = sum(json.loads(json.dumps(facts))["overlap"]["n_set_aside"].values())
    assert X["barred"].sum() * 0.8 < n_aside == N - fitted.overall_.n
    for phrase in ("Set aside: ", "barred", "hidden bias", "MatchedSubgroupSelector"):
        assert phrase in text
    assert "another arm" not in text
    if hasattr(fitted, "significant_"):
        assert "hidden bias" in fitted.summary().verdict
        page = build_report(fitted, X, Y)
        assert "Estimated chance of treatment" in page
        assert "in standard deviations" in page


@pytest.mark.parametrize("estimator", TAKERS[:3], ids=name_of)
def test_a_score_allows_for_the_confounders_too(estimator):
    fitted = clone(estimator).fit(X, Y)
    assert fitted.score(X, Y) > 5
    assert abs(fitted.score(X, make_target(BASE, ARM))) < 3


@pytest.mark.parametrize(
    "models", [("auto", DummyRegressor()), (DummyClassifier(), LinearRegression())], ids=str
)
def test_either_model_alone_takes_out_the_bias(models):
    explorer = SubgroupExplorer(propensity_model=models[0], outcome_model=models[1], max_depth=0)
    effect = (
        explorer.set_params(random_state=0).fit(X, make_target(BASE + ARM, ARM)).overall_.effect
    )
    assert abs(effect - 1) < 0.1 * (BASE[ARM].mean() - BASE[~ARM].mean())


def test_who_is_set_aside_does_not_depend_on_the_outcomes():
    first, second = (clone(TAKERS[0]).fit(X, y) for y in (Y, make_target(-BASE, ARM)))
    assert first.summary().to_dict()["overlap"] == second.summary().to_dict()["overlap"]


def test_a_failed_balance_check_offers_it():
    with pytest.raises(DesignError, match="propensity_model='auto'"):
        SubgroupExplorer().fit(X, Y)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (make_target(BASE, X["need"] + X["age"] > 0), {}, r"overlap too little.* such as rows \d"),
        (Y.assign(weight=1), {}, "'weight'"),
        (Y.assign(cluster=np.arange(N)), {}, "'cluster'"),
        (Y.assign(propensity=0.5), {}, "chances are known"),
        (make_target(BASE, ARM * (1 + HELPED), treated=[1, 2]), {}, "one treated arm"),
        (Y, {"measure": "win_odds"}, "plain difference"),
        (Y, {"outcome_model": None}, "outcome_model"),
        (Y, {"propensity_model": "logistic"}, "'auto', or a classifier"),
    ],
)
def test_what_it_cannot_take_is_named(y, options, message):
    with pytest.raises(InputError, match=message):
        clone(TAKERS[0]).set_params(**options).fit(X, y)


def test_a_split_needs_a_classifier():
    with pytest.raises(InputError, match="Pass a classifier"):
        HonestSelector(TAKERS[0]).fit(X, Y)
