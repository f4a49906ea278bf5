"""All that a saved object tells its user, and the check that it still tells the same."""

import dataclasses
import gzip
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from sklearn_subgroups import MatchedSubgroupSelector, Rule
from sklearn_subgroups.report import build_report

from .data import make_rows, make_twins

METHODS = ("predict", "decision_function", "predict_weight", "predict_level", "apply", "mask")
METHODS += ("predict_arm",)
# `score` is a fresh test. Without pairs, two sound variances of k units can differ by k/(k − 1).
TOLERANCE, UNPAIRED_SCORE_TOLERANCE = 1e-9, 0.01

DECIMAL = re.compile(r"-?\d+\.\d+")


def describe(model: Any) -> dict[str, Any]:
    X = make_rows(60)
    answers = {name: getattr(model, name)(X) for name in METHODS if hasattr(model, name)}
    answers["attributes"] = _public(model)
    if hasattr(model, "summary"):
        summary = model.summary()
        # The words may improve; the verdict may not change.
        answers["summary"] = summary.to_dict() | {"verdict": summary.verdict.partition(":")[0]}
        answers["frame"] = summary.to_frame()
    if hasattr(model, "worst_case"):
        answers["worst_case"] = model.worst_case(0.3, alternative="greater")
    if hasattr(model, "overall"):
        answers["interval"] = model.overall.interval(0.01)
    if hasattr(model, "sensitivity"):
        answers["sensitivity"] = model.sensitivity()
    if hasattr(model, "get_params"):
        answers["parameters"] = model.get_params()
        answers["clone"] = clone(model).get_params()
        answers["repr"] = _as_set(re.findall(r"\w+\(|\w+=[\w.']+", repr(model)))
    if hasattr(model, "score") and hasattr(model, "classes_"):
        cells = re.findall(r"<td>([^<]*\d[^<]*)</td>", build_report(model))
        answers["report"] = _as_set(cells)
        facts = model.summary().to_dict()
        if (
            facts.get("measure", "difference") != "difference"
            or len(facts["labels"].get("arms", ())) > 2
        ):
            return _plain(answers)  # the twins have a plain outcome and two arms
        if not isinstance(model, MatchedSubgroupSelector):  # which would match afresh, at random
            answers["unpaired_score"] = model.score(*make_twins(in_pairs=False))
        if getattr(model, "propensity_model", None) is None:
            answers["score"] = model.score(*make_twins(in_pairs=True))
    return _plain(answers)


def answers_path(file: Path) -> Path:
    return file.with_suffix(".answers.json.gz")


def write_answers(file: Path) -> None:
    text = json.dumps(describe(joblib.load(file)))
    with answers_path(file).open("xb") as out:
        out.write(gzip.compress(text.encode(), mtime=0))


def differences(model: Any, file: Path) -> list[str]:
    """Where ``model`` departs from the answers saved beside ``file``. It may tell more."""
    expected = json.loads(gzip.decompress(answers_path(file).read_bytes()))
    # A user's screening model is refitted, and in format 1 its rounding errors broke ties. So the
    # code that saved this table gives another on another processor.
    if getattr(model, "screening_model", None) is not None and file.parent.name == "format_1":
        expected["sensitivity"] = {"1.0": expected["sensitivity"]["1.0"]}
    # A rule's wording may improve too. Its JSON, which is compared, may not change.
    expected.get("summary", {}).pop("rule_text", None)
    found = describe(model)
    for cell in expected.get("report", {}).keys() - found.get("report", {}).keys():
        found["report"][cell] = any(_is_rounded_alike(cell, other) for other in found["report"])
    return list(_compare(found, expected, file.stem))


def _is_rounded_alike(first: str, second: str) -> bool:
    """Whether two cells of a page have the same figures, though to other decimals."""
    if DECIMAL.sub("", first) != DECIMAL.sub("", second):
        return False
    for pair in zip(DECIMAL.findall(first), DECIMAL.findall(second), strict=False):
        halves = sum(0.5 / 10 ** len(figure.partition(".")[2]) for figure in pair)
        if abs(float(pair[0]) - float(pair[1])) > halves:
            return False
    return True


def _compare(found: Any, expected: Any, path: str) -> Iterator[str]:
    if isinstance(expected, dict) and isinstance(found, dict):
        for key, item in expected.items():
            yield from _compare(found.get(key, "(absent)"), item, f"{path}.{key}")
    elif isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        for position, pair in enumerate(zip(found, expected, strict=True)):
            yield from _compare(*pair, f"{path}[{position}]")
    elif not _is_same(found, expected, path):
        yield f"{path} is {found!r}, and was {expected!r}"


def _is_same(found: Any, expected: Any, path: str) -> bool:
    if not (isinstance(found, float) and isinstance(expected, float)):
        return type(found) is type(expected) and found == expected
    tolerance = UNPAIRED_SCORE_TOLERANCE if path.endswith(".unpaired_score") else TOLERANCE
    return math.isclose(found, expected, rel_tol=tolerance, abs_tol=1e-12)


def _as_set(items: list[str]) -> dict[str, bool]:
    return dict.fromkeys(items, True)


def _public(model: Any) -> Any:
    if isinstance(model, Rule) or dataclasses.is_dataclass(model):
        return model
    names = [name for name in dir(model) if name.endswith("_") and not name.startswith("_")]
    return {name: getattr(model, name) for name in names if hasattr(model, name)}


def _plain(value: Any) -> Any:
    if isinstance(value, Rule):
        return {"json": value.to_dict(), "mask": value.mask(make_rows(60)).tolist()}
    if isinstance(value, pd.DataFrame):
        return _plain({str(name): list(column) for name, column in value.reset_index().items()})
    if isinstance(value, BaseEstimator):
        return {"class": type(value).__name__, "attributes": _plain(_public(value))}
    if dataclasses.is_dataclass(value):
        # A built-in ranker is public only through its predict.
        is_ranker = hasattr(value, "predict")
        return _plain(value.predict(make_rows(60)) if is_ranker else vars(value))
    if isinstance(value, dict):
        value = {str(key): item for key, item in value.items()}  # as JSON has them
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, np.ndarray)):
        return [_plain(item) for item in value]
    if value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return None  # pandas versions disagree on which of the two a gap is
    return value.item() if isinstance(value, np.generic) else value
