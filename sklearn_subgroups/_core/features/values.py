"""What a column holds: numbers, dates or levels.

Fitted estimators and exported rules both read new data through these functions, which is what
makes them select the same rows.
"""

import datetime
import re
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..errors import InputError, InputTypeError, warn
from ..frames import holds_numbers
from ..text.wording import plain
from ..typing import Floats, Ints

NUMBER, DATE, NOMINAL, ORDERED = "number", "date", "nominal", "ordered"
Level = str | int | float | bool

OBJECT_KINDS = {
    "boolean": ORDERED,
    "date": DATE,
    "datetime": DATE,
    "datetime64": DATE,
    "decimal": NUMBER,
    "empty": NUMBER,
    "floating": NUMBER,
    "integer": NUMBER,
    "integer-na": NUMBER,
    "mixed-integer-float": NUMBER,
    "string": NOMINAL,
}


def infer_kind(column: pd.Series) -> str:
    """Return how to read a column: as ``NUMBER``, ``DATE``, ``NOMINAL`` or ``ORDERED``."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return ORDERED if dtype.ordered else NOMINAL
    if isinstance(dtype, pd.PeriodDtype):
        return DATE
    if dtype.kind == "c":
        raise InputError(f"Complex data not supported: column {column.name!r}. Use its real part.")
    if dtype.kind == "m":
        raise InputTypeError(
            f"Column {column.name!r} holds durations ({dtype}), and a rule on them would have no "
            "unit. Convert them to numbers, for example with .dt.days or .dt.total_seconds()."
        )
    if dtype.kind in "biufM":
        return {"b": ORDERED, "M": DATE}.get(dtype.kind, NUMBER)
    if not isinstance(dtype, np.dtype) and pd.api.types.is_string_dtype(dtype):
        return NOMINAL
    present = column.dropna().astype(object)
    kind = OBJECT_KINDS.get(infer_dtype(present))
    return kind or (NUMBER if all(map(_is_number, present)) else NOMINAL)


def read_numbers(column: pd.Series) -> np.ndarray:
    """Return the column's numbers, with NaN for missing; with no copy where numpy holds them."""
    if holds_numbers(column):
        return column.to_numpy()
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    present = column.notna().to_numpy()
    values = column.to_numpy(dtype=object)[present]
    if OBJECT_KINDS.get(infer_dtype(values)) != NUMBER:
        _check_all(column, values, _is_number, "numbers", "pd.to_numeric")
    numbers = np.full(len(column), np.nan)
    numbers[present] = values.astype(np.float64)
    return numbers


def read_dates(column: pd.Series, timezone: str | None) -> Floats:
    """Return microseconds since 1970 on the wall clock of ``timezone``, with NaN for missing."""
    dates = _as_timestamps(column)
    if dates.dt.tz is not None:
        if timezone is None:
            warn(
                f"Column {column.name!r} has the time zone {dates.dt.tz}, and had none in "
                "training. It is read on that zone's clock: convert it if another was meant.",
                code="time_zone",
            )
        dates = dates.dt.tz_convert(timezone or dates.dt.tz).dt.tz_localize(None)
    ticks = dates.to_numpy().astype("datetime64[us]")
    return np.where(np.isnat(ticks), np.nan, ticks.view(np.int64))


def resolution(ticks: Floats) -> float:
    """Return the longest unit of time that divides all the ``ticks``, in microseconds.

    It is a day, a second, a millisecond or a microsecond.
    """
    return next(unit for unit in (86_400e6, 1e6, 1e3, 1.0) if not (ticks % unit > 0).any())


def timezone_name(column: pd.Series) -> str | None:
    """Return the dates' time zone; UTC if it has no name that could be stored."""
    zone = _as_timestamps(column).dt.tz
    if zone is None:
        return None
    # dateutil's zones print as the path of their file.
    name = re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", r"\1", str(zone))
    try:
        pd.Timestamp(0, tz=name)
    except (KeyError, OSError, ValueError):
        return "UTC"
    return name


def read_levels(column: pd.Series, ordered: bool) -> tuple[Ints, list[Level]]:
    """Return each row's position among the levels (−1 for missing), and the levels.

    Levels are JSON values of one type: a column that mixes types is read as text. Nominal levels
    are sorted, so that a categorical's own order or codes never matter.
    """
    codes, values = _distinct(column)
    levels = [plain(value) for value in values]
    if not _one_json_type(levels):
        levels = [_text(value) for value in values]
    keeps_order = ordered and isinstance(column.dtype, pd.CategoricalDtype)
    distinct = list(dict.fromkeys(levels)) if keeps_order else sorted(set(levels))
    position = {level: i for i, level in enumerate(distinct)}
    return _recode(codes, [position[level] for level in levels]), distinct


def match_levels(column: pd.Series, levels: Sequence[Level]) -> Ints:
    """Return each row's position among ``levels``, by value; −1 for missing and for unknown."""
    codes, values = _distinct(column)
    if {*map(type, levels), *map(type, values)} == {str}:  # the usual case, and far quicker
        of_text = dict(zip(levels, range(len(levels)), strict=True))
        return _recode(codes, [of_text.get(value, -1) for value in values])
    position: dict[Any, int] = {_text(level): i for i, level in enumerate(levels)}
    index = {level: i for i, level in enumerate(levels)}
    position |= {value: index[level] for value, level in with_singles(levels).items()}
    found = [position.get(plain(value), position.get(_text(value), -1)) for value in values]
    return _recode(codes, found)


@np.errstate(over="ignore")
def with_singles(levels: Sequence[Any]) -> dict[Any, Any]:
    """Return a map to the levels from their values, and from fractions' float32 roundings."""
    found = {level: level for level in levels}
    for level in levels:
        if isinstance(level, float) and level % 1 > 0:
            found.setdefault(float(np.float32(level)), level)
    return found


def _distinct(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Return each row's position among the distinct values (−1 for missing), and those values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), column.cat.categories.tolist()
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # lists and dictionaries cannot be hashed
        codes, values = pd.factorize(column.map(str, na_action="ignore"))
    return codes, values.tolist()


def _recode(codes: Ints, table: Sequence[int]) -> Ints:
    # Code −1 reads the entry that is added at the end.
    return np.array([*table, -1], dtype=np.int32)[codes]


def _text(value: Any) -> str:
    """Return the text by which a value is matched to a level."""
    # Whole numbers turn into floats next to a missing value, and must still match.
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, bytes):  # as pandas reads SAS files
        return value.decode(errors="backslashreplace")
    if isinstance(value, pd.Interval):
        opening = "[" if value.closed_left else "("
        closing = "]" if value.closed_right else ")"
        return f"{opening}{_text(value.left)}, {_text(value.right)}{closing}"
    return str(value)


def _one_json_type(levels: Sequence[Any]) -> bool:
    """Return whether the levels are all text, all booleans, or all numbers within ±2⁶³."""
    types = set(map(type, levels))
    if types <= {int, float}:
        return all(abs(level) < 2**63 for level in levels)
    return types in ({str}, {bool})


def _is_number(value: Any) -> bool:
    is_numeric = isinstance(value, (Number, np.bool_))
    return is_numeric and not isinstance(value, (complex, np.timedelta64))


def _is_date(value: Any) -> bool:
    return isinstance(value, (datetime.date, np.datetime64))


def _as_timestamps(column: pd.Series) -> pd.Series:
    """Return dates of any type as a datetime64 column. Mixed time zones are taken to UTC."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.start_time
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        return column
    values = column.to_numpy(dtype=object, na_value=None)
    present = values[column.notna().to_numpy()]
    _check_all(column, present, _is_date, "dates", "pd.to_datetime")
    zones = {str(getattr(value, "tzinfo", None)) for value in present}
    if zones <= {"None"}:  # pandas 2 would stop at the year 2262
        return pd.Series(np.array(values, dtype="datetime64[us]"))
    return pd.Series(pd.to_datetime(values, utc=len(zones) > 1))


def _check_all(column: pd.Series, values: np.ndarray, test: Any, wanted: str, remedy: str) -> None:
    """Refuse the first value that fails ``test``, as not what the column held in training."""
    for value in values:
        if not test(value):
            raise InputError(
                f"Column {column.name!r} held {wanted} in training, and now holds "
                f"{plain(value)!r}. Convert it first, for example with {remedy}."
            )
