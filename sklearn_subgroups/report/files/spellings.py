"""The ways in which people write numbers, dates, yes and no, and nothing."""

import re
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._core.typing import Floats

MISSING = frozenset({"", ".", "na", "n/a", "n.a", "#n/a", "nan", "nat", "null", "<na>", "\\n"})
# Among words, these could be real answers.
MISSING_AMONG_NUMBERS = MISSING | {"none", "missing", "unknown", "nil", "?", "-", "--", "–", "—"}
TRUTHS = dict.fromkeys(("yes", "y", "true", "t", "1"), 1.0) | dict.fromkeys(
    ("no", "n", "false", "f", "0"), 0.0
)

UNITS = "$€£¥%"
NUMBER = {
    mark: re.compile(
        rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[+-]?\d+)?|inf(?:inity)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}
TIME = r"(?:[ T,]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?P<zone>z|utc|[+-]\d\d:?\d\d)?)?"
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
YEAR_FIRST = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?" + TIME, re.IGNORECASE)
YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(?:\d\d){1,2}" + TIME, re.IGNORECASE)
NAMED_MONTH = re.compile(
    rf"(?:\d\d?\.?[ -]?{MONTH}[ -]?|{MONTH} \d\d?,? )(?:\d\d){{1,2}}{TIME}", re.IGNORECASE
)


def read_number(text: str, mark: str) -> float:
    """With ``mark`` as the decimal sign; NaN if the text is no such number."""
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


def match_date(text: str) -> re.Match[str] | None:
    return YEAR_FIRST.fullmatch(text) or YEAR_LAST.fullmatch(text) or NAMED_MONTH.fullmatch(text)


def day_order(texts: Sequence[str]) -> tuple[list[str], list[str], list[str]]:
    """The dates that must have the day first, that must have the month first, and the open ones."""
    day_first, month_first, unclear = [], [], []
    for text in texts:
        if found := YEAR_LAST.fullmatch(text):
            first, second = int(found[1]), int(found[3])
            if first > 12 or (found[2] == "." and second <= 12):
                day_first.append(text)
            elif second > 12:
                month_first.append(text)
            elif first != second:
                unclear.append(text)
    return day_first, month_first, unclear


def read_dates(texts: Sequence[str], is_day_first: bool) -> pd.Series:
    """NaT for what is no date. If any has a time zone, all are taken to UTC."""
    matches = [match_date(text) for text in texts]
    has_zone = any(found and found["zone"] for found in matches)
    dates = pd.Series(pd.NaT, range(len(texts)), "datetime64[us, UTC]")
    for is_year_last in (False, True):
        rows = [i for i, m in enumerate(matches) if m and (m.re is YEAR_LAST) == is_year_last]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            dates.iloc[rows] = pd.to_datetime(
                [texts[row] for row in rows],
                format="mixed",
                dayfirst=is_day_first and is_year_last,
                errors="coerce",
                utc=True,
            ).as_unit("us")
    return dates if has_zone else dates.dt.tz_localize(None)
