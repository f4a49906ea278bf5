"""The saved form of a fitted estimator.

A file names the estimator's class and otherwise holds only builtins and arrays. Our result
classes are written as tagged dictionaries, so they can move between modules without breaking
old files.
"""

import dataclasses
import inspect
import sys
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .errors import FormatVersionError

# Raise this when a file gains something that the last release could not read.
FORMAT_VERSION = 3
VERSION_KEY = "_format_version"
RECORD_KEY = "__record__"

T = TypeVar("T", bound=type)
# By every name that a file may use.
RECORDS: dict[str, type] = {"Bunch": Bunch}
FRAME = "DataFrame"


def record(*former_names: str, **former_fields: str) -> Callable[[T], T]:
    """Let a dataclass be saved.

    After a rename, list what older files say: ``@record("OldClass", old_field="new_field")``. A
    field that is added needs a default, which older files get.
    """

    def register(cls: T) -> T:
        for name in (cls.__name__, *former_names):
            if RECORDS.setdefault(name, cls).__module__ != cls.__module__:
                raise TypeError(f"Two saved classes are named {name}.")
            # A record that was pickled on its own is found by its module and its name.
            setattr(sys.modules[cls.__module__], name, cls)
        cls._former_names = former_fields  # type: ignore[attr-defined]
        cls.__setstate__ = set_renamed  # type: ignore[attr-defined]
        return cls

    return register


def set_renamed(self: Any, state: dict[str, Any]) -> None:
    """Restore a record that was pickled on its own, under its fields' present names."""
    vars(self).update(_load_fields(state, type(self)))


class SavedAsArrays:
    """Gives a scikit-learn estimator this saved form. It comes before ``BaseEstimator``."""

    # Each renamed attribute, by the name that older files have.
    _former_names: ClassVar[dict[str, str]] = {"_finding": "_result", "_census": "_counts"}
    # What older files get for a parameter that they lack, if its default would change their ways.
    _former_behaviour: ClassVar[dict[str, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        attributes: dict[str, Any] = super().__getstate__()  # type: ignore[assignment]
        state = {name: _dump(value) for name, value in attributes.items()}
        return state | {VERSION_KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state.get(VERSION_KEY), FORMAT_VERSION, f"This saved {type(self).__name__}")
        defaults = {
            name: self._former_behaviour.get(name, parameter.default)
            for name, parameter in inspect.signature(type(self)).parameters.items()
            if parameter.default is not parameter.empty
        }
        super().__setstate__(defaults | _load_fields(state, type(self)))  # type: ignore[misc]


def check_version(version: Any, newest: int, subject: str) -> None:
    """Refuse a format that this release cannot know."""
    if type(version) is not int or not 0 < version < 2**31:
        raise FormatVersionError(
            f"{subject} has no valid format version, so sklearn_subgroups did not write "
            "it. Save it again from the fitted estimator."
        )
    if version > newest:
        raise FormatVersionError(
            f"{subject} has format version {version}, which is newer than the {newest} that this "
            "release reads. Upgrade sklearn_subgroups to open it."
        )


def _dump(value: Any) -> Any:
    """Return ``value`` with its records, frames and bunches written as tagged dictionaries."""
    if dataclasses.is_dataclass(value) and type(value) in RECORDS.values():
        names = [field.name for field in dataclasses.fields(value)]
        fields = {name: _dump(getattr(value, name)) for name in names}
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
    """Return the value that ``_dump`` wrote."""
    if type(value) is dict and value.get(RECORD_KEY) == FRAME:
        return pd.DataFrame(value["columns"], index=pd.Index(**value["index"]))
    if type(value) is dict and RECORD_KEY in value:
        cls = RECORDS[value[RECORD_KEY]]
        return cls(**_load_fields(value, cls))
    if type(value) in (list, tuple):
        return type(value)(map(_load, value))
    return value


def _load_fields(saved: dict[str, Any], owner: type) -> dict[str, Any]:
    """Return the saved attributes, loaded, under the names that ``owner`` now has for them."""
    renamed = getattr(owner, "_former_names", {})
    return {
        renamed.get(name, name): _load(value)
        for name, value in saved.items()
        if name not in (RECORD_KEY, VERSION_KEY)
    }
