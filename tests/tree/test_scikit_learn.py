import io
import json
import pickle
import pickletools
import subprocess
import sys

import joblib
import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from sklearn_subgroups import SignificanceTreeClassifier
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.model_selection import TreatmentKFold
from tests.helpers import mixed_trial

X, Y, HELPED = mixed_trial()


@pytest.fixture
def tree():
    return SignificanceTreeClassifier(random_state=0)


@pytest.mark.parametrize("routing", [False, True])
def test_in_a_pipeline(tree, routing):
    encoder = make_column_transformer((OneHotEncoder(), ["region"]), remainder="passthrough")
    with config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(encoder, tree).fit(X, Y)
        assert pipeline.score(X, Y) > 10
    assert not is_classifier(pipeline)
    assert np.mean(pipeline.predict(X) == HELPED) > 0.85


def test_in_a_grid_search_with_no_scorer(tree, as_frame):
    y = Y.assign(stratum=np.where(X["member"], "in", "out"))
    search = GridSearchCV(tree, {"max_depth": [0, 2]}, error_score="raise")
    assert search.fit(as_frame(X), as_frame(y)).best_params_ == {"max_depth": 2}


def test_the_keyword_form_is_routed_by_default(tree):
    search = GridSearchCV(
        make_pipeline(FunctionTransformer(), tree),
        {"significancetreeclassifier__max_depth": [0, 2]},
        error_score="raise",
    )
    expected = search.fit(X, Y).best_score_
    with config_context(enable_metadata_routing=True):
        assert search.fit(X, Y["outcome"], treatment=Y["treatment"]).best_score_ == expected


def test_without_routing_the_error_names_both_remedies(tree):
    search = GridSearchCV(tree, {"max_depth": [1]}, error_score="raise")
    with pytest.raises(ValueError, match=r"make_target.*enable_metadata_routing=True"):
        search.fit(X, Y["outcome"], treatment=Y["treatment"])


def test_out_of_fold_decisions_take_the_target_as_a_keyword(tree):
    splits = list(TreatmentKFold(3, random_state=0).split(X, Y))
    margins = cross_val_predict(
        tree, X, cv=splits, method="decision_function", params={"target": Y}
    )
    np.testing.assert_array_equal(margins > 0, cross_val_predict(tree, X, Y, cv=splits))


def test_one_armed_folds_name_the_remedy(tree):
    order = np.argsort(Y["treatment"].to_numpy())
    with pytest.raises(ValueError, match="TreatmentKFold"):
        cross_val_score(tree, X.iloc[order], Y.iloc[order], cv=KFold(), error_score="raise")


def test_score_is_the_z_of_the_predicted_rows_under_the_design(tree):
    new_X, new_y, _ = mixed_trial(seed=1)
    new_y = new_y.assign(stratum=new_X["member"])
    expected = subgroup_effect(new_y, tree.fit(X, Y).predict(new_X)).inside.z
    assert tree.score(new_X, new_y) == expected
    with pytest.raises(ValueError, match="sample_weight"):
        tree.score(X, Y, sample_weight=np.ones(len(X)))


def test_progress_bars_follow_the_fit(tree, capsys):
    callback = pytest.importorskip("sklearn.callback")
    tree.set_callbacks(callback.ProgressBar()).fit(X, Y)
    assert "100%" in capsys.readouterr().out


def test_a_saved_tree_works_in_a_new_process(tree, tmp_path):
    joblib.dump((tree.fit(X, Y), X), tmp_path / "tree.joblib")
    script = (
        "import joblib, json, sys; tree, X = joblib.load(sys.argv[1]); "
        "print(json.dumps([tree.decision_function(X).tolist(), tree.predict(X).tolist(), "
        "str(tree.summary())]))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "tree.joblib"])
    expected = [tree.decision_function(X).tolist(), tree.predict(X).tolist(), str(tree.summary())]
    assert json.loads(output) == expected


def test_a_saved_tree_is_small_and_plain(tree):
    X, y, _ = mixed_trial(20_000)
    file = io.BytesIO()
    joblib.dump(tree.fit(X, y), file)
    assert len(file.getvalue()) < 2 * 20_000 + 20_000  # two masks, and little else
    operations = pickletools.genops(pickle.dumps(tree, protocol=2))
    modules = {argument.split()[0] for op, argument, _ in operations if op.name == "GLOBAL"}
    ours = {
        module for module in modules if not module.startswith(("numpy", "_codecs", "__builtin"))
    }
    assert ours == {"sklearn_subgroups", type(tree).__module__}


def test_no_fitted_outcome_model_is_kept(tree):
    tree.set_params(outcome_model=RandomForestRegressor(5)).fit(X, Y)
    assert not hasattr(tree.outcome_model, "estimators_")


def test_a_newer_format_is_refused(tree):
    state = tree.fit(X, Y).__getstate__()
    assert state["_format_version"] == 1
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        SignificanceTreeClassifier().__setstate__(state | {"_format_version": 2})
