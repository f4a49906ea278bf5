"""The ways in which people write numbers, dates, yes and no, and nothing."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np
import pandas as pd
from dateutil.parser import parse, parserinfo

from ..._core.text.spelling import fold
from ..._core.typing import Floats

MISSING = frozenset({"", ".", "na", "n/a", "n.a", "#n/a", "nan", "nat", "null", "<na>", "\\n"})
# Among words, these could be real answers.
BLANKS = MISSING | {"none", "nil", "-", "--", "–", "—"}
MISSING_AMONG_NUMBERS = BLANKS | {"missing", "unknown", "?"}
BOOLEANS = frozenset({"true", "false"})
TRUTHS = dict.fromkeys(("yes", "y", "true", "t", "1"), 1.0)
TRUTHS |= dict.fromkeys(("no", "n", "false", "f", "0"), 0.0)

UNITS = "$€£¥%"
NUMBER = {
    mark: re.compile(
        rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[+-]?\d+)?|inf(?:inity)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}
TIME = r"(?:[ T,:]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d(?::?\d\d)?)?)?"
TIME_OF_DAY = re.compile(r"(\d{1,4}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?", re.IGNORECASE)
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
YEAR_FIRST = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?" + TIME, re.IGNORECASE)
YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(?:\d\d){1,2}" + TIME, re.IGNORECASE)
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T][\d:.+Z-]+)?")
DATE_OR_VERSION = re.compile(r"\d\d?\.\d\.\d\d")
PLAIN_DATE = re.compile(
    r"(\d+)(?:\W(\d+)\W|\W?([a-z]{3})\W?)(\d+)"
    r"(?:[ T,:]+(\d+):(\d+)(?::(\d+))? ?([ap]m)?( ?utc)?)?",
    re.IGNORECASE,
)
CALENDAR = parserinfo()
NAMED_MONTH = re.compile(
    rf"(?:\d\d?\.?[ -]?{MONTH}[ -]?|{MONTH} \d\d?,? )(?:\d\d){{1,2}}{TIME}", re.IGNORECASE
)


def read_number(text: str, mark: str) -> float:
    """Return the number in ``text``, with ``mark`` as the decimal sign; or NaN if it is none."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    sign = 1
    if text.startswith("(") and text.endswith(")"):
        sign, text = -1, text[1:-1]
    elif text.endswith("-"):
        sign, text = -1, text[:-1]
    text = text.strip(UNITS + " ")
    if sign > 0 and text.startswith(("-", "+")):
        sign, text = -1 if text[0] == "-" else 1, text[1:].lstrip(UNITS)
    if not NUMBER[mark].fullmatch(text):
        return np.nan
    return sign * float(re.sub(rf"[^\w+\-{mark}]", "", text).replace(",", "."))


def read_numbers(texts: Sequence[str], mark: str) -> Floats:
    return np.array([read_number(text, mark) for text in texts], dtype=np.float64)


def is_number(text: str) -> bool:
    return any(not np.isnan(read_number(text, mark)) for mark in ".,")


def match_date(text: str) -> re.Match[str] | None:
    return YEAR_FIRST.fullmatch(text) or YEAR_LAST.fullmatch(text) or NAMED_MONTH.fullmatch(text)


def day_order(texts: Sequence[str], dots_tell: bool) -> tuple[list[str], list[str], list[str]]:
    """Return the dates that must have the day first, those with the month first, and the open.

    With ``dots_tell``, a date such as 01.02.2024 has the day first.
    """
    day_first, month_first, unclear = [], [], []
    for text in texts:
        if found := YEAR_LAST.fullmatch(text):
            first, second = int(found[1]), int(found[3])
            if first > 12 or (dots_tell and found[2] == "." and second <= 12):
                day_first.append(text)
            elif second > 12:
                month_first.append(text)
            elif first != second:
                unclear.append(text)
    return day_first, month_first, unclear


def read_dates(texts: Sequence[str], is_day_first: bool) -> pd.Series:
    """Return the texts as dates, with NaT for the rest. If any has a zone, all are put in UTC."""
    moments = [_read_date(text, is_day_first) for text in texts]
    plain = [m and m.replace(tzinfo=None) for m in moments]
    offsets = np.array([(m and m.utcoffset()) or 0 for m in moments], dtype="timedelta64[us]")
    dates = pd.Series(np.array(plain, dtype="datetime64[us]") - offsets)
    return dates.dt.tz_localize("UTC") if any(m and m.tzinfo for m in moments) else dates


def _read_date(text: str, is_day_first: bool) -> datetime | None:
    if found := match_date(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)  # far quicker
        with suppress(ValueError, OverflowError):
            if plain := PLAIN_DATE.fullmatch(text):  # and so is this
                return _read_plain_date(plain, is_day_first)
            return parse(text.upper(), dayfirst=is_day_first and found.re is YEAR_LAST)
    return None


def _read_plain_date(found: re.Match[str], is_day_first: bool) -> datetime:
    first, middle, month_name, last, *time, half_day, zone = found.groups("")
    day, month, year = int(first), CALENDAR.month(month_name) or int(middle), int(last)
    if len(first) == 4:
        day, year = year, day
    elif not (is_day_first or month_name):
        day, month = month, day
    hour, minute, second = (int(part or 0) for part in time)
    if half_day:
        hour = hour % 12 + 12 * (half_day.lower() == "pm")
    year = CALENDAR.convertyear(year, century_specified=4 in (len(first), len(last)))
    return datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc if zone else None)


def read_hour(text: str) -> float:
    """Return a duration, or a time since midnight, in hours; or NaN for other text."""
    if not (found := TIME_OF_DAY.fullmatch(text)):
        return np.nan
    hour = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
    return hour + int(found[2]) / 60 + float(found[3] or 0) / 3600


def read_truth(text: str) -> float:
    """Return 1 for yes, 0 for no and NaN for the rest. A code may lead, as in ``1_yes``."""
    return TRUTHS.get(re.sub(r"^(?:0\W*_?(?=[nf])|1\W*_?(?=[yt]))", "", fold(text)), np.nan)
