"""The values of the flags that name columns: lists, and ``COLUMN=VALUE``."""

import re
from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from .._core.errors import InputError
from .._core.text.wording import listing
from .files import find_name, fold


def split_names(given: Sequence[str], names: Sequence[str]) -> list[str]:
    """Return the given names, cut at commas unless one of the file's ``names`` has them."""
    known = set(map(fold, names))
    parts = [[item] if fold(item) in known else item.split(",") for item in given]
    return [name for part in parts for name in part if name.strip()]


def find_names(options: Namespace, option: str, names: Sequence[str]) -> list[str]:
    """Return the file's names for the columns that an option lists, each once."""
    if option == "planned":
        return list(find_planned(options, names))
    given = split_names(np.ravel(getattr(options, option, None) or []).tolist(), names)
    flag = getattr(options, f"{option}_flag", f"--{option}")  # another flag may have filled it
    return list(dict.fromkeys(find_name(name, names, flag) for name in given))


def find_planned(options: Namespace, names: Sequence[str]) -> dict[str, list[str] | None]:
    """Return the columns of ``--planned``, each with the cuts or levels of ``COL=A,B``, or None."""
    planned: dict[str, list[str] | None] = {}
    for item in getattr(options, "planned", ()):
        column, sign, values = (
            (item, "", "") if fold(item) in map(fold, names) else item.partition("=")
        )
        for name in split_names([column], names):
            planned[last := find_name(name, names, "--planned")] = None
        if sign and column.strip():
            planned[last] = [value.strip() for value in values.split(",")]
    return planned


def by_outcome(flag: str, items: Sequence[str] | None, outcomes: list[str]) -> dict[str, str]:
    """Return a flag's value for each outcome that has one.

    ``OUTCOME=VALUE`` is for one outcome, and a bare value for all the others.
    """
    shared, specific = {}, {}
    for item in items or ():
        name, _, value = item.rpartition("=")
        if name and fold(name) not in map(fold, outcomes):
            raise InputError(f"{flag} {item!r} names no outcome. They are {listing(outcomes)}.")
        if name:
            specific[find_name(name, outcomes, flag)] = value
        else:
            shared = dict.fromkeys(outcomes, value)
    return shared | specific


def is_constant(text: str) -> bool:
    """Return whether a ``COL|NUMBER`` flag holds a number, such as 0.5, -2 or 1e-3."""
    return bool(re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text))


def missing_codes_of(options: Namespace, names: list[str]) -> dict[str, Sequence[str]]:
    """Return the ``--missing-codes`` of each column. A code with no column is for all."""
    codes: dict[str, list[str]] = {}
    for item in options.missing_codes:
        name, _, values = item.rpartition("=")
        columns = [find_name(name, names, "--missing-codes")] if name else names
        for column in columns:
            codes.setdefault(column, []).extend(filter(None, values.split(",")))
    return dict(codes)
