import io
import os
import pickle
import pickletools
from pathlib import Path

import joblib
import pytest
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor

from build_tools.save_models import check
from sklearn_subgroups import SignificanceTreeClassifier
from sklearn_subgroups._core.persistence import FORMAT_VERSION
from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial

X, Y, _ = mixed_trial()
SAVED = Path(__file__).parents[1] / "saved"
# `make test-versions` adds the models that its other environments saved.
FILES = sorted(SAVED.glob("*/*.joblib")) + sorted(
    Path(os.environ.get("MORE_SAVED_MODELS", SAVED / "none")).glob("*/*.joblib")
)
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=name_of)


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_a_saved_model_still_gives_its_answers(file):
    check(file)


def test_the_current_format_has_a_saved_model_of_every_estimator():
    saved = {type(joblib.load(file)) for file in SAVED.glob(f"format_{FORMAT_VERSION}/*.joblib")}
    assert saved == set(map(type, ESTIMATORS))


@each_estimator
def test_a_default_model_pickles_nothing_of_other_libraries_but_arrays(estimator):
    operations = pickletools.genops(pickle.dumps(clone(estimator).fit(X, Y), protocol=2))
    names = {argument for op, argument, _ in operations if op.name == "GLOBAL"}
    others = {name for name in names if not name.startswith(("numpy", "_codecs", "__builtin"))}
    public = {f"{type(e).__module__} {name_of(e)}" for e in ESTIMATORS} | {"sklearn_subgroups Rule"}
    assert others <= public


def test_a_saved_tree_is_small():
    file = io.BytesIO()
    joblib.dump(SignificanceTreeClassifier(random_state=0).fit(*mixed_trial(20_000)[:2]), file)
    assert len(file.getvalue()) < 2 * 20_000 + 20_000  # two masks, and little else


def test_no_fitted_outcome_model_is_kept():
    tree = SignificanceTreeClassifier(outcome_model=RandomForestRegressor(5)).fit(X, Y)
    assert b"n_outputs_" not in pickle.dumps(tree)


@each_estimator
def test_a_newer_format_is_refused(estimator):
    state = estimator.__getstate__() | {"_format_version": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match=rf"format version {FORMAT_VERSION + 1}.*Upgrade"):
        clone(estimator).__setstate__(state)
