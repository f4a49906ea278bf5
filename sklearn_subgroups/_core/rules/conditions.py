"""A condition on one column: which rows meet it, and how to write it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..features import DATE, Feature, Level, match_levels, read_dates, read_numbers
from ..typing import Bools

MAX_LEVELS_IN_LINE, MAX_LEVELS_TO_LIST = 8, 20


@dataclass(frozen=True)
class Interval:
    """``lower < value <= upper``. An infinite bound is no bound, so ±inf can meet it."""

    kind: ClassVar[str] = "number"
    signs: ClassVar[tuple[str, str]] = (">", "<=")

    column: str
    position: int
    lower: float = -math.inf
    upper: float = math.inf
    missing: bool = False  # whether a missing value meets the condition

    @property
    def has_values(self) -> bool:
        return self.lower < self.upper

    @property
    def has_all_values(self) -> bool:
        return self.lower == -math.inf and self.upper == math.inf

    @property
    def reading(self) -> Hashable:
        """A key that is equal for conditions that read a column alike, and so can be merged."""
        return self.kind, getattr(self, "timezone", None)

    def read(self, column: pd.Series) -> np.ndarray:
        """Return the column as ``holds`` takes it, for any condition with this ``reading``."""
        # Always in float64, as a database would: numpy would round the bound to float32 instead.
        return read_numbers(column).astype(np.float64, copy=False)

    def holds(self, values: np.ndarray) -> Bools:
        """Return which of the ``values``, as ``read`` gives them, meet the condition."""
        if not self.has_values:
            return np.isnan(values) & self.missing
        inside = self._within(values)
        return inside | np.isnan(values) if self.missing else inside

    def intersect(self, other: Any) -> Interval:
        return self.between(
            max(self.lower, other.lower),
            min(self.upper, other.upper),
            self.missing and other.missing,
        )

    def unite(self, other: Any) -> Interval | None:
        """Return the condition that either one meets, or None if a gap lies between them."""
        both = self.has_values and other.has_values
        if both and max(self.lower, other.lower) > min(self.upper, other.upper):
            return None
        return self.between(
            min(self.lower, other.lower),
            max(self.upper, other.upper),
            self.missing or other.missing,
        )

    def looser(self) -> Iterator[Interval]:
        """Yield the simpler conditions that dropping one of two bounds leaves."""
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            yield replace(self, lower=-math.inf)
            yield replace(self, upper=math.inf)

    def text(self) -> str:
        name = self.column
        if not self.has_values:
            return f"{name} is missing"
        if self.has_all_values:
            return f"{name} is not missing"
        bounds = self.written()
        text = f"{name} {bounds[-1][0]} {bounds[-1][1]}"
        if len(bounds) == 2:
            text = f"{bounds[0][1]} {bounds[0][0].replace('>', '<')} {text}"
        return f"({text} or missing)" if self.missing else text

    def to_dict(self) -> dict[str, Any]:
        return {
            "column": self.column,
            "position": self.position,
            "kind": self.kind,
            **{sign: self._to_json(bound) for sign, bound in self.bounds()},
            "present": self.has_values,
            "missing": self.missing,
        }

    def between(self, lower: float, upper: float, missing: bool) -> Interval:
        """Return a condition of the same kind, on the same column, with these bounds."""
        if lower >= upper:  # one form for "no value", so that equal conditions compare equal
            lower, upper = math.inf, -math.inf
        # Not `replace`, which is several times slower; a deep tree makes thousands.
        fields: dict[str, Any] = vars(self) | {"lower": lower, "upper": upper, "missing": missing}
        return type(self)(**fields)

    def bounds(self) -> list[tuple[str, float]]:
        """Return the sign and the value of each finite bound, the lower one first."""
        pairs = zip(self.signs, (self.lower, self.upper), strict=True)
        return [(sign, bound) for sign, bound in pairs if math.isfinite(bound)]

    def written(self) -> list[tuple[str, str]]:
        """Return the sign and the text of each finite bound, the lower one first."""
        return [(sign, self._format(bound)) for sign, bound in self.bounds()]

    def _within(self, values: np.ndarray) -> Bools:
        inside = values <= self.upper
        return inside if self.lower == -math.inf else inside & (values > self.lower)

    def _format(self, bound: float) -> str:
        if not 2**53 <= abs(bound) < 2**63:
            return repr(float(bound)).removesuffix(".0")
        # Integers are rounded before they are compared. This is the last that meets the bound.
        step = 1 if self.signs[0] == ">" else -1
        halfway = (int(bound) + int(math.nextafter(bound, step * math.inf))) // 2
        return str(halfway if float(halfway) == bound else halfway - step)

    def _to_json(self, bound: float) -> Any:
        return float(bound)


@dataclass(frozen=True)
class AtLeast(Interval):
    """``lower <= value < upper``."""

    kind: ClassVar[str] = "number_from"
    signs: ClassVar[tuple[str, str]] = (">=", "<")

    def _within(self, values: np.ndarray) -> Bools:
        inside = values >= self.lower
        return inside if self.upper == math.inf else inside & (values < self.upper)


@dataclass(frozen=True)
class DateRange(AtLeast):
    """``lower <= moment < upper``, in microseconds since 1970 on the clock of ``timezone``.

    Closed on the left, so that a day stays whole whether or not it is stored with a time.
    """

    kind: ClassVar[str] = "date"

    timezone: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"timezone": self.timezone}

    def read(self, column: pd.Series) -> np.ndarray:
        return read_dates(column, self.timezone)

    def _format(self, bound: float) -> str:
        return self.write(bound) + (f" {self.timezone}" if self.timezone else "")

    def _to_json(self, bound: float) -> Any:
        return self.write(bound)

    @staticmethod
    def write(bound: float) -> str:
        """Return microseconds since 1970 as an ISO date, with the time unless it is midnight."""
        text = str(np.datetime64(int(bound), "us")).replace("T", " ")
        return text.removesuffix(".000000").removesuffix(" 00:00:00")


@dataclass(frozen=True)
class Levels:
    """The value is one of ``levels``. A value that is not ``known`` counts as missing."""

    kind: ClassVar[str] = "category"

    column: str
    position: int
    levels: tuple[Level, ...]  # in the order of `known`
    known: tuple[Level, ...]
    missing: bool = False

    @property
    def has_values(self) -> bool:
        return bool(self.levels)

    @property
    def has_all_values(self) -> bool:
        return len(self.levels) == len(self.known)

    @property
    def reading(self) -> Hashable:
        return self.kind, self.known

    def read(self, column: pd.Series) -> np.ndarray:
        """Return each row's position among ``known``, with −1 for missing and for unknown."""
        return match_levels(column, self.known)

    def holds(self, values: np.ndarray) -> Bools:
        return np.array([*map(set(self.levels).__contains__, self.known), self.missing])[values]

    def intersect(self, other: Any) -> Levels:
        return self.among(set(self.levels) & set(other.levels), self.missing and other.missing)

    def unite(self, other: Any) -> Levels:
        return self.among(set(self.levels) | set(other.levels), self.missing or other.missing)

    def looser(self) -> Iterator[Levels]:
        return iter(())

    def text(self) -> str:
        name, others = self.column, self.others()
        if not self.missing:
            if len(others) == 1 < len(self.levels):
                return f"{name} is not {_one_of(others)}"
            if len(self.levels) <= max(MAX_LEVELS_IN_LINE, len(others)):
                return f"{name} is {_one_of(self.levels)}"
            if not others:
                return f"{name} is not missing"
            return f"{name} is neither missing nor {_one_of(others)}"
        # Rare levels of a long list are pooled with the missing ones, so name what is out.
        if len(self.known) > MAX_LEVELS_TO_LIST or len(self.levels) > len(others):
            return f"({name} is missing or not {_one_of(others)})"
        if not self.levels:
            return f"{name} is missing"
        return f"({name} is {_one_of(self.levels)} or missing)"

    def to_dict(self) -> dict[str, Any]:
        return {
            "column": self.column,
            "position": self.position,
            "kind": self.kind,
            "levels": list(self.levels),
            "known": list(self.known),
            "missing": self.missing,
        }

    def among(self, chosen: set[Level], missing: bool) -> Levels:
        """Return a condition on the same column that the ``chosen`` levels meet."""
        levels = tuple(level for level in self.known if level in chosen)
        return replace(self, levels=levels, missing=missing)

    def others(self) -> tuple[Level, ...]:
        """Return the known levels that do not meet the condition."""
        chosen = set(self.levels)
        return tuple(level for level in self.known if level not in chosen)


Condition = Interval | Levels
Clause = tuple[Condition, ...]  # conditions that must all hold


def any_value(feature: Feature, position: int) -> Interval:
    """Return the condition that every row of a column of numbers or dates meets."""
    if feature.kind == DATE:
        return DateRange(feature.name, position, missing=True, timezone=feature.timezone)
    return Interval(feature.name, position, missing=True)


def is_always_met(condition: Condition) -> bool:
    return condition.has_all_values and condition.missing


def is_never_met(condition: Condition) -> bool:
    return not (condition.has_values or condition.missing)


def _one_of(levels: tuple[Level, ...]) -> str:
    return repr(levels[0]) if len(levels) == 1 else f"in {{{', '.join(map(repr, levels))}}}"
