"""The saved form of a fitted estimator.

A file names the estimator's class and otherwise holds only builtins and arrays. Our result
classes are written as tagged dictionaries, so they can move between modules without breaking
old files.
"""

import dataclasses
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

# Raise this when a saved attribute changes meaning, and migrate older states in `load_state`.
FORMAT_VERSION = 1
VERSION_KEY = "_format_version"
RECORD_KEY = "__record__"

T = TypeVar("T", bound=type)
RECORDS: dict[str, type] = {"Bunch": Bunch}
FRAME = "DataFrame"


def record(cls: T) -> T:
    """Let a dataclass be saved. Its name and its fields' names become part of the format."""
    if RECORDS.setdefault(cls.__name__, cls).__module__ != cls.__module__:
        raise TypeError(f"Two saved classes are named {cls.__name__}.")
    return cls


class SavedAsArrays:
    """Gives a scikit-learn estimator this saved form. It comes before ``BaseEstimator``."""

    def __getstate__(self) -> dict[str, Any]:
        return dump_state(super().__getstate__())  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(load_state(state, type(self).__name__))  # type: ignore[misc]


def dump_state(attributes: dict[str, Any]) -> dict[str, Any]:
    """An estimator's attributes in their saved form."""
    return {name: _dump(value) for name, value in attributes.items()} | {
        VERSION_KEY: FORMAT_VERSION
    }


def load_state(state: dict[str, Any], owner: str) -> dict[str, Any]:
    """An estimator's attributes from their saved form."""
    check_version(state.get(VERSION_KEY), FORMAT_VERSION, f"This saved {owner}")
    return {name: _load(value) for name, value in state.items() if name != VERSION_KEY}


def check_version(version: Any, newest: int, subject: str) -> None:
    """Refuse a format that this release cannot know."""
    if not isinstance(version, int) or version < 1:
        raise ValueError(
            f"{subject} has the format version {version!r}, so sklearn_subgroups did not write "
            "it. Save it again from the fitted estimator."
        )
    if version > newest:
        raise ValueError(
            f"{subject} has format version {version}, which is newer than the {newest} that this "
            "release reads. Upgrade sklearn_subgroups to open it."
        )


def _dump(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and type(value) in RECORDS.values():
        fields = {
            field.name: _dump(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
        return {RECORD_KEY: type(value).__name__, **fields}
    if type(value) is pd.DataFrame:  # pandas does not promise to read its own old pickles
        columns = {name: _dump_column(column) for name, column in value.items()}
        index = {"data": _dump_column(value.index), "name": value.index.name}
        return {RECORD_KEY: FRAME, "columns": columns, "index": index}
    if type(value) is Bunch:
        return {RECORD_KEY: "Bunch", **{name: _dump(item) for name, item in value.items()}}
    if type(value) in (list, tuple):
        return type(value)(map(_dump, value))
    return value


def _dump_column(column: Any) -> Any:
    is_plain = isinstance(column.dtype, np.dtype) and column.dtype != object
    return column.to_numpy() if is_plain else column.tolist()


def _load(value: Any) -> Any:
    if type(value) is dict and value.get(RECORD_KEY) == FRAME:
        return pd.DataFrame(value["columns"], index=pd.Index(**value["index"]))
    if type(value) is dict and RECORD_KEY in value:
        fields = {name: _load(item) for name, item in value.items() if name != RECORD_KEY}
        return RECORDS[value[RECORD_KEY]](**fields)
    if type(value) in (list, tuple):
        return type(value)(map(_load, value))
    return value
