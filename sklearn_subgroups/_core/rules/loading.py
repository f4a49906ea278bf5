"""Read a rule's JSON strictly. Anything doubtful could widen a subgroup in silence."""

import math
import re
import reprlib
import sys
from collections.abc import Callable, Mapping
from itertools import chain
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..errors import InputError
from .conditions import AtLeast, Condition, DateRange, Interval, Levels

KINDS: dict[str, Any] = {cls.kind: cls for cls in (Interval, AtLeast, DateRange, Levels)}
MAX_CONDITIONS = 1_000_000
ISO_TIME = re.compile(r"-?\d{3,5}(-\d\d(-\d\d([ T]\d\d(:\d\d(:\d\d(\.\d{1,6})?)?)?)?)?)?", re.ASCII)


class Fields:
    """A JSON object. Each key is checked as it is taken, and none may be left over."""

    def __init__(self, data: Any, where: str) -> None:
        self.where = where
        if not isinstance(data, Mapping):
            self.refuse(f"it is {_brief(data)}, not an object")
        self.left = dict(data)

    def take(self, key: str, test: Callable[[Any], object], wanted: str) -> Any:
        """Remove and return a key's value. Refuse it if it fails ``test``, as not ``wanted``."""
        if key not in self.left:
            self.refuse(f"{key!r} is absent")
        if not test(value := self.left.pop(key)):
            self.refuse(f"{key!r} is {_brief(value)}, not {wanted}")
        return value

    def truth(self, key: str) -> bool:
        return bool(self.take(key, lambda value: isinstance(value, bool), "true or false"))

    def finish(self) -> None:
        """Refuse any key that has not been taken."""
        if self.left:
            self.refuse(f"it has the keys {_brief(list(self.left))}, which do not belong")

    def refuse(self, fault: str) -> NoReturn:
        raise InputError(
            f"This rule is damaged {self.where}: {fault}. Export it again with rule.to_dict()."
        )


def read_rule(data: Mapping[str, Any], limit: float) -> dict[str, Any]:
    """Return the arguments of ``Rule``. Refuse one with more than ``limit`` conditions."""
    fields = Fields({k: v for k, v in data.items() if k != "format_version"}, "at its top")
    n_columns = fields.take("n_columns", lambda n: _is_index(n, 2**31), "a count")
    named = fields.truth("named")
    clauses = fields.take("any_of", _list_of(_is_list), "a list of lists")
    exceptions: list[Any] = [[]] * len(clauses)
    if data["format_version"] > 1:
        exceptions = fields.take(
            "unless",
            lambda lists: _list_of(_list_of(_is_list))(lists) and len(lists) == len(clauses),
            "a list of clauses for each of 'any_of'",
        )
    fields.finish()
    if (size := sum(len(clause) or 1 for clause in chain(clauses, *exceptions))) > limit:
        fields.refuse(f"it has {size:,} conditions, and the limit is {limit:,}")

    def read(clause: list[Any], where: str) -> list[Condition]:
        return [_read_condition(Fields(item, where), n_columns) for item in clause]

    return {
        "clauses": [read(clause, f"in clause {k}") for k, clause in enumerate(clauses, 1)],
        "exceptions": [
            [read(clause, f"in an exception to clause {k}") for clause in unless]
            for k, unless in enumerate(exceptions, 1)
        ],
        "n_columns": n_columns,
        "named": named,
    }


def _read_condition(fields: Fields, n_columns: int) -> Condition:
    column = fields.take("column", lambda name: isinstance(name, str), "text")
    fields.where += f", at column {_brief(column)}"
    position = fields.take("position", lambda j: _is_index(j, n_columns), f"below {n_columns}")
    kind = KINDS[fields.take("kind", list(KINDS).__contains__, " or ".join(map(repr, KINDS)))]
    missing = fields.truth("missing")
    condition: Condition
    if kind is Levels:
        known, levels = (
            fields.take(key, _list_of(_is_level), "a list of text, numbers or booleans")
            for key in ("known", "levels")
        )
        # A level that someone added by hand is known too.
        everything = Levels(column, position, (), tuple(dict.fromkeys([*known, *levels])))
        condition = everything.among(set(levels), missing)
    else:
        zone = {}
        if kind is DateRange:
            zone["timezone"] = fields.take("timezone", _is_zone, "a time zone or null")
        bounds = _read_bounds(fields, kind) if fields.truth("present") else (math.inf, -math.inf)
        condition = kind(column, position, *bounds, missing, **zone)
    fields.finish()
    return condition


def _read_bounds(fields: Fields, kind: type[Interval]) -> tuple[float, float]:
    def read(sign: str, default: float) -> float:
        if sign not in fields.left:
            return default
        if kind is DateRange:
            return _ticks(fields.take(sign, lambda text: math.isfinite(_ticks(text)), "a date"))
        return float(fields.take(sign, _is_number, "a finite number"))

    lower, upper = map(read, kind.signs, (-math.inf, math.inf))
    if lower >= upper:
        fields.refuse("no value lies between its bounds")
    return lower, upper


def _ticks(text: Any) -> float:
    """Return an ISO time as microseconds since 1970, or NaN for anything else."""
    if not (isinstance(text, str) and ISO_TIME.fullmatch(text.strip())):
        return math.nan
    try:
        return float(np.datetime64(text.strip(), "us").astype(np.int64))
    except ValueError:
        return math.nan


def _is_zone(name: Any) -> bool:
    try:
        return name is None or (isinstance(name, str) and bool(pd.Timestamp(0, tz=name).tz))
    except (LookupError, OSError, TypeError, ValueError):
        return False


def _is_index(value: Any, end: int) -> bool:
    return _is_number(value) and isinstance(value, (int, np.integer)) and bool(0 <= value < end)


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, (int, float, np.integer, np.floating))
    return is_real and not isinstance(value, bool) and abs(value) <= sys.float_info.max


def _is_level(value: Any) -> bool:
    return isinstance(value, (str, bool)) or _is_number(value)


def _is_list(value: Any) -> bool:
    return isinstance(value, (list, tuple))


def _list_of(test: Callable[[Any], bool]) -> Callable[[Any], bool]:
    """Return a test for a list whose items all pass ``test``."""
    return lambda value: _is_list(value) and all(map(test, value))


def _brief(value: Any) -> str:
    try:
        return reprlib.repr(value)
    except ValueError:  # Python declines to write so many digits
        return "a vast number"
