"""The saved form of a fitted estimator.

A file names the estimator's class and otherwise holds only builtins and arrays. Our result
classes are written as tagged dictionaries, so they can move between modules without breaking
old files.
"""

import dataclasses
from typing import Any, TypeVar

from sklearn.utils import Bunch

# Raise this when a saved attribute changes meaning, and migrate older states in `load_state`.
FORMAT_VERSION = 1
VERSION_KEY = "_format_version"
RECORD_KEY = "__record__"

T = TypeVar("T", bound=type)
RECORDS: dict[str, type] = {"Bunch": Bunch}


def record(cls: T) -> T:
    """Let a dataclass be saved. Its name and its fields' names become part of the format."""
    if RECORDS.setdefault(cls.__name__, cls).__module__ != cls.__module__:
        raise TypeError(f"Two saved classes are named {cls.__name__}.")
    return cls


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
    if type(value) is Bunch:
        return {RECORD_KEY: "Bunch", **{name: _dump(item) for name, item in value.items()}}
    if type(value) in (list, tuple):
        return type(value)(map(_dump, value))
    return value


def _load(value: Any) -> Any:
    if type(value) is dict and RECORD_KEY in value:
        fields = {name: _load(item) for name, item in value.items() if name != RECORD_KEY}
        return RECORDS[value[RECORD_KEY]](**fields)
    if type(value) in (list, tuple):
        return type(value)(map(_load, value))
    return value
