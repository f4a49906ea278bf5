"""Every estimator in scikit-learn's pipelines, searches and inspection tools."""

from dataclasses import is_dataclass

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.compose import make_column_transformer
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.inspection import permutation_importance
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    KFold,
    RandomizedSearchCV,
    cross_val_predict,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from sklearn_subgroups import SignificanceTreeClassifier
from sklearn_subgroups.metrics import policy_value, subgroup_effect, subgroup_scorer
from sklearn_subgroups.model_selection import TreatmentKFold
from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial

X, Y, HELPED = mixed_trial(effect=4)
SEARCHES = [
    lambda estimator, grid: GridSearchCV(estimator, grid, cv=2),
    lambda estimator, grid: RandomizedSearchCV(estimator, grid, n_iter=2, cv=TreatmentKFold(2)),
    lambda estimator, grid: HalvingGridSearchCV(estimator, grid, factor=2, cv=2, random_state=0),
]


@pytest.fixture(params=ESTIMATORS, ids=name_of)
def estimator(request):
    return clone(request.param)


def test_all_nine_are_found():
    assert len(ESTIMATORS) == 9


def test_no_estimator_is_a_dataclass(estimator):
    """Dask would copy and hash it by its parameters alone."""
    assert not is_dataclass(estimator)


def test_a_clone_is_unfitted_and_fits_alike(estimator):
    copy = clone(estimator.fit(X, Y))
    assert not hasattr(copy, "selected_")
    assert str(copy.fit(X, Y).summary()) == str(estimator.summary())


def test_pandas_polars_and_numpy_give_one_answer(estimator, as_frame):
    expected = clone(estimator).fit(X.drop(columns="member").to_numpy(), Y).selected_
    fitted = estimator.fit(as_frame(X.drop(columns="member")), as_frame(Y))
    np.testing.assert_array_equal(fitted.selected_, expected)
    assert expected.any()


def test_less_is_greater_on_the_negated_outcome(estimator):
    negated = Y.assign(outcome=-Y["outcome"])
    less = clone(estimator).set_params(alternative="less").fit(X, negated)
    np.testing.assert_array_equal(less.selected_, estimator.fit(X, Y).selected_)
    np.testing.assert_allclose(less.decision_function(X), estimator.decision_function(X), atol=1e-9)
    assert less.score(X, negated) == pytest.approx(estimator.score(X, Y))
    assert less.significant_


@pytest.mark.parametrize("routing", [False, True])
def test_in_a_pipeline(estimator, routing):
    encoder = make_column_transformer((OneHotEncoder(), ["region"]), remainder="passthrough")
    with config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(encoder, estimator).fit(X, Y)
        assert pipeline.score(X, Y) == subgroup_scorer(pipeline, X, Y) > 8
    assert not is_classifier(pipeline)
    # The explorer marks the largest confirmed total, which with no harm is everyone's.
    marks = pipeline.predict(X)
    if name_of(estimator) == "SubgroupExplorer":
        marks = pipeline.decision_function(X) > np.median(pipeline.decision_function(X))
    assert marks[HELPED].mean() > marks[~HELPED].mean() + 0.3


@pytest.mark.parametrize("make_search", SEARCHES, ids=["grid", "random", "halving"])
def test_in_a_search_with_no_scorer(estimator, make_search, as_frame):
    search = make_search(estimator, {"random_state": [0, 1]}).set_params(error_score="raise")
    assert search.fit(as_frame(X), as_frame(Y)).best_score_ > 3
    assert set(search.predict(as_frame(X))) <= {0, 1}


def test_text_strata_do_not_upset_the_default_splitter():
    y = Y.assign(stratum=np.where(X["member"], "in", "out"))
    search = GridSearchCV(
        SignificanceTreeClassifier(random_state=0), {"max_depth": [0, 2]}, error_score="raise"
    )
    assert search.fit(X, y).best_params_ == {"max_depth": 2}


def test_cross_validation_and_permutation_importance(estimator):
    assert (cross_validate(estimator, X, Y, cv=2, error_score="raise")["test_score"] > 3).all()
    importance = permutation_importance(estimator.fit(X, Y), X, Y, n_repeats=2, random_state=0)
    assert pd.Series(importance.importances_mean, X.columns).idxmax() in ("age", "region")


@pytest.mark.parametrize("in_pipeline", [False, True])
def test_the_keyword_form_is_routed_by_default(estimator, in_pipeline):
    grid = {"last__random_state" if in_pipeline else "random_state": [0]}
    if in_pipeline:
        pytest.importorskip(
            "sklearn", "1.8", reason="its default scorer asks no pipeline for keywords"
        )
        estimator = Pipeline([("first", FunctionTransformer()), ("last", estimator)])
    search = GridSearchCV(estimator, grid, cv=2, error_score="raise")
    expected = search.fit(X, Y).best_score_
    with config_context(enable_metadata_routing=True):
        assert search.fit(X, Y["outcome"], treatment=Y["treatment"]).best_score_ == expected


def test_without_routing_the_error_names_both_remedies(estimator):
    search = GridSearchCV(estimator, {"random_state": [0]}, error_score="raise")
    with pytest.raises(ValueError, match=r"make_target.*enable_metadata_routing=True"):
        search.fit(X, Y["outcome"], treatment=Y["treatment"])


def test_out_of_fold_decisions_take_the_target_as_a_keyword(estimator):
    splits = list(TreatmentKFold(3, random_state=0).split(X, Y))
    margins = cross_val_predict(
        estimator, X, cv=splits, method="decision_function", params={"target": Y}
    )
    marked = cross_val_predict(estimator, X, Y, cv=splits) == 1
    for _, rows in splits:
        assert margins[rows][marked[rows]].min() > margins[rows][~marked[rows]].max(initial=0)


def test_one_armed_folds_name_the_remedy(estimator):
    order = np.argsort(Y["treatment"].to_numpy())
    with pytest.raises(ValueError, match="TreatmentKFold"):
        cross_val_score(estimator, X.iloc[order], Y.iloc[order], cv=KFold(), error_score="raise")


def test_score_is_the_z_of_the_predicted_rows_under_the_design(estimator):
    new_X, new_y, _ = mixed_trial(seed=1)
    if name_of(estimator) == "MatchedSubgroupSelector":
        turn = new_y.groupby("treatment").cumcount()
        new_y = new_y.assign(matched_set=turn.where(turn < 500, -1))
    else:
        new_y = new_y.assign(stratum=new_X["member"])
    expected = subgroup_effect(new_y, estimator.fit(X, Y).predict(new_X)).inside.z
    if name_of(estimator) == "PolicyLearner":  # its z is that of the gain for each row
        expected = policy_value(new_y, estimator.predict(new_X)).z
    assert estimator.score(new_X, new_y) == pytest.approx(expected)
    with pytest.raises(ValueError, match="sample_weight"):
        estimator.score(X, Y, sample_weight=np.ones(len(X)))


def test_progress_bars_follow_the_fit(estimator, capsys):
    callback = pytest.importorskip("sklearn.callback")
    estimator.set_callbacks(callback.ProgressBar()).fit(X, Y)
    assert "100%" in capsys.readouterr().out
