import dataclasses
import inspect
import io
import json
import os
import pickle
import pickletools
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor

from build_tools.saved.answers import differences
from build_tools.saved.data import make_rows
from sklearn_subgroups import Rule, SignificanceTreeClassifier
from sklearn_subgroups._core.persistence import FORMAT_VERSION, RECORDS, record
from sklearn_subgroups.report.__main__ import main
from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial

X, Y, _ = mixed_trial()
SAVED = Path(__file__).parents[1] / "saved"
# `make test-versions` adds the models that its other environments saved.
FILES = sorted(SAVED.glob("*/*.joblib")) + sorted(
    Path(os.environ.get("MORE_SAVED_MODELS", SAVED / "none")).glob("*/*.joblib")
)
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=name_of)


def short(file):
    return f"{file.parent.name}/{file.stem}"


@pytest.mark.parametrize("file", FILES, ids=short)
def test_a_saved_model_still_gives_its_answers(file):
    assert differences(joblib.load(file), file) == []


@pytest.mark.parametrize("file", sorted(SAVED.glob("*/*.json")), ids=short)
def test_the_predictions_and_rules_that_were_written_out_still_hold(file):
    expected, X = json.loads(file.read_text()), make_rows(60)
    model = joblib.load(file.with_suffix(".joblib"))
    np.testing.assert_allclose(model.decision_function(X), expected["decision_function"], 1e-9)
    assert model.predict(X).tolist() == expected["predict"]
    if expected["rule"] is not None:
        assert Rule.from_dict(expected["rule"]).mask(X).tolist() == expected["predict"]


@pytest.mark.parametrize("name", ["result.json", "model.joblib"])
@pytest.mark.parametrize("folder", sorted(SAVED.glob("*/command")), ids=short)
def test_the_command_marks_the_same_rows_from_what_it_saved(folder, name, tmp_path):
    files = [str(path) for path in (folder / name, folder / "trial.csv", tmp_path / "marked.csv")]
    assert main(["predict", *files[:2], "--output", files[2]]) == 0
    assert Path(files[2]).read_text() == (folder / "marked.csv").read_text()


def test_the_check_sees_one_wrong_figure():
    file = SAVED / "format_1" / "tree.joblib"
    tree = joblib.load(file)
    effect = tree.holdout_effect_
    outside = dataclasses.replace(effect.outside, df=effect.outside.df + 1e-3)
    tree.holdout_effect_ = dataclasses.replace(effect, outside=outside)
    (difference,) = differences(tree, file)
    assert difference.startswith("tree.attributes.holdout_effect_.outside.df is")


def records_in(value):
    if isinstance(value, (list, tuple, dict)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from records_in(item)
    elif hasattr(value, "__dict__") and not isinstance(value, type):
        yield type(value)
        yield from records_in(vars(value))


def test_the_current_format_has_a_saved_example_of_every_estimator_and_record():
    files = SAVED.glob(f"format_{FORMAT_VERSION}/*.joblib")
    saved = set(records_in([joblib.load(file) for file in files]))
    records = set(filter(dataclasses.is_dataclass, RECORDS.values()))
    assert (records | set(map(type, ESTIMATORS))) - saved == set()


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


@pytest.mark.parametrize(("former", "expected"), [({}, "new"), ({"dummy": "old"}, "old")])
@pytest.mark.parametrize("name", ["tree", "scan", "honest_forest", "matcher"])
def test_a_saved_model_survives_a_new_parameter(monkeypatch, name, former, expected):
    file = SAVED / "format_1" / f"{name}.joblib"
    kind = type(joblib.load(file))
    original, signature = kind.__init__, inspect.signature(kind.__init__)

    def init(self, *args, dummy="new", **options):
        original(self, *args, **options)
        self.dummy = dummy

    dummy = inspect.Parameter("dummy", inspect.Parameter.KEYWORD_ONLY, default="new")
    init.__signature__ = signature.replace(parameters=[*signature.parameters.values(), dummy])
    monkeypatch.setattr(kind, "__init__", init)
    monkeypatch.setattr(kind, "_former_behaviour", former)
    model = joblib.load(file)
    assert clone(model).get_params()["dummy"] == expected
    assert differences(model, file) == []


def test_a_saved_record_survives_a_new_name_for_itself_and_a_field(monkeypatch):
    for name in ("ColumnRanker", "Renamed"):
        monkeypatch.setitem(RECORDS, name, None)
        del RECORDS[name]

    @record("ColumnRanker", name="title")
    @dataclasses.dataclass
    class Renamed:
        title: str
        position: int
        added: str = "default"

    bands = joblib.load(SAVED / "format_1" / "bands_column.joblib")
    assert bands.ranker_ == Renamed("member", 3, "default")
    assert pickle.loads(pickle.dumps(bands)).ranker_ == bands.ranker_
