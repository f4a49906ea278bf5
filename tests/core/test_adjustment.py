from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_subgroups import make_target
from sklearn_subgroups._core.features import Table, code_table
from sklearn_subgroups._core.holdout import SampleSplitter
from sklearn_subgroups._core.nuisance import Covariates, Learner, Training
from sklearn_subgroups.metrics import subgroup_effect
from tests.helpers import checked


def hold_out(rows, target, test_size, model, rng):
    return SampleSplitter(rows, target, Learner(model)).hold_out(test_size, rng)


def covariates(X, stratum=None):
    table = Table(X)
    return Covariates(table, None, code_table(table, np.random.default_rng(0)), stratum)


def predict_halves(X, outcome, model="auto", stratum=None, weight=None):
    """Out-of-fold predictions for the first half of the rows, then fresh ones for the second."""
    rows, n = covariates(X, stratum), len(outcome) // 2
    known = np.arange(len(outcome)) < n
    weight = np.ones(n) if weight is None else weight[:n]
    training = Training(rows.take(known), outcome[:n], np.arange(n) % 5, weight)
    rng = np.random.default_rng(0)
    return np.concatenate(Learner(model).cross_fit(training, rows.take(~known), rng))


@pytest.mark.parametrize("seed", range(10))
def test_auto_learns_a_three_level_step_from_100_rows(seed):
    rng = np.random.default_rng(seed)
    X = 3 * rng.random((200, 1))
    level = np.array([0, 10, 100])[X[:, 0].astype(int)]
    error = predict_halves(X, level + rng.normal(size=200)) - level
    assert np.median(abs(error)) < 1


def test_auto_learns_lines_categories_gaps_and_strata():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=6000), "b": rng.choice(list("pqrs"), 6000)})
    X["c"] = np.where(rng.random(6000) < 0.3, np.nan, rng.random(6000))
    stratum = rng.integers(300, size=6000)
    truth = 2 * X["a"] + 3 * (X["b"] == "q") * X["c"].isna() + rng.normal(size=300)[stratum]
    predicted = predict_halves(X, truth.to_numpy() + rng.normal(size=6000), stratum=stratum)
    assert np.mean((predicted - truth) ** 2) < 0.25  # the strata alone have variance 1


def test_auto_is_about_as_good_as_scikit_learns_boosting():
    rng = np.random.default_rng(0)
    X = rng.random((4000, 10))
    truth = 5 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 10 * (X[:, 2] - 0.5) ** 2 + 5 * X[:, 3]
    outcome = truth + rng.normal(size=4000)
    peer = HistGradientBoostingRegressor().fit(X[:2000], outcome[:2000]).predict(X[2000:])
    ours = predict_halves(X, outcome)[2000:]
    assert np.mean((ours - truth[2000:]) ** 2) < np.mean((peer - truth[2000:]) ** 2)


def test_auto_falls_back_to_a_constant_unless_it_predicts_better():
    n_constant = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X, outcome = rng.random((600, 5)), rng.normal(size=600)
        predicted = predict_halves(X, outcome)
        n_constant += np.ptp(predicted) == 0
        assert np.mean((outcome - predicted)[:300] ** 2) <= outcome[:300].var() + 1e-12
    assert n_constant >= 10


def test_auto_learns_from_a_sample_of_many_rows():
    rng = np.random.default_rng(0)
    X = rng.random((240_000, 2))
    truth = 3.0 * (X[:, 0] > X[:, 1])
    assert np.mean((predict_halves(X, truth + rng.normal(size=240_000)) - truth) ** 2) < 0.1


class Spy(RegressorMixin, BaseEstimator):
    """Column 0 is a row number. Fails if asked to predict a row that it was fitted on."""

    fits: ClassVar = []

    def fit(self, X, y, sample_weight=None):
        self.seen_ = set(X[:, 0])
        self.fits.append((X, sample_weight))
        return self

    def predict(self, X):
        assert not self.seen_ & set(X[:, 0])
        return np.zeros(len(X))


def test_a_model_sees_strata_and_weights_but_no_row_that_it_predicts():
    rng = np.random.default_rng(0)
    stratum = np.arange(400) % 2
    treated = rng.permutation(400) < 100
    target = checked(make_target(rng.normal(size=400), treated, stratum=stratum))
    Spy.fits.clear()
    search, held_out = hold_out(
        covariates(np.arange(400)[:, None], stratum), target, 0.5, Spy(), rng
    )
    assert len(Spy.fits) == 5
    expected = np.zeros(400)
    expected[~held_out.mask] = search.target.design.inverse_propensity**2
    for X, weight in Spy.fits:
        rows = X[:, 0].astype(int)
        assert not held_out.mask[rows].any()
        assert (X[:, 1] == stratum[rows]).all() or (X[:, 2] == stratum[rows]).all()
        np.testing.assert_allclose(weight, expected[rows] / expected[rows].mean())


@pytest.mark.parametrize("model", [None, "auto", Ridge()])
def test_the_centre_leans_towards_the_smaller_arm(model):
    rng = np.random.default_rng(0)
    treated = rng.permutation(4000) < 800
    target = checked(make_target(100 + 10 * treated + rng.normal(size=4000), treated))
    search, _ = hold_out(covariates(rng.random((4000, 1))), target, 0.5, model, rng)
    assert np.mean(search.sample.adjustment) == pytest.approx(0.8 * 110 + 0.2 * 100, abs=0.2)
    assert search.sample.effect_scores().mean() == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize(
    "model",
    [
        LinearRegression(),
        KNeighborsRegressor(),
        ExtraTreesRegressor(10, min_samples_leaf=5),
        make_pipeline(StandardScaler(), Ridge()),
        make_pipeline(make_column_transformer((OneHotEncoder(), ["text"])), Ridge()),
        LogisticRegression(),
        HistGradientBoostingRegressor(max_iter=30, categorical_features=["text"]),
    ],
)
@pytest.mark.parametrize("routing", [False, True])
def test_any_model_works_on_text_and_gaps_and_is_seeded(as_frame, model, routing):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"text": rng.choice(list("ab"), 400), "gaps": rng.choice([np.nan, 0, 1, np.inf], 400)}
    )
    truth = np.where(X["text"] == "a", 0.9, 0.1)
    outcome, weight = 1.0 * (rng.random(400) < truth), rng.uniform(1, 2, 400)
    with config_context(enable_metadata_routing=routing):
        first, second = (
            predict_halves(as_frame(X), outcome, model, weight=weight) for _ in range(2)
        )
    assert np.mean((first - truth) ** 2) < 0.04
    np.testing.assert_array_equal(first, second)
    assert not hasattr(model, "n_features_in_")


def test_a_model_that_predicts_nan_is_named():
    class Broken(Ridge):
        def predict(self, X):
            return np.full(len(X), np.nan)

    with pytest.raises(ValueError, match="outcome_model=Broken returned NaN"):
        predict_halves(np.arange(50)[:, None], np.arange(50.0) % 7, Broken())


def test_auto_seldom_fits_the_noise_of_a_few_clusters():
    n_constant, cluster = 0, np.repeat(np.arange(24), 30)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X, outcome = (
            rng.random((24, 3))[cluster],
            rng.normal(size=24)[cluster] + rng.normal(size=720),
        )
        target = checked(make_target(outcome, cluster % 2, cluster=cluster))
        search, _ = hold_out(replace(covariates(X), cluster=cluster), target, 0.5, "auto", rng)
        n_constant += np.ptp(search.sample.adjustment) == 0
    assert n_constant >= 34


@pytest.mark.parametrize("has_clusters", [False, True])
def test_many_levels_adjust_as_their_dummies_do(has_clusters):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": rng.integers(30, size=3000).astype(str), "x": rng.normal(size=3000)})
    cluster = np.arange(3000) // 2
    outcome = X["site"].astype(int) + X["x"] + rng.normal(size=3000)
    y = make_target(outcome, cluster % 2, cluster=cluster if has_clusters else None)
    found, expected = (
        subgroup_effect(y, X=own, waive="all").overall for own in (X, pd.get_dummies(X))
    )
    assert found.ci == pytest.approx(expected.ci, rel=1e-8)
    assert found.standard_error < subgroup_effect(y).overall.standard_error / 4
