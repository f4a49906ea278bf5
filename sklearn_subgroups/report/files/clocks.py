"""Dates and durations in Stata, SAS and SPSS: numbers, whose display format gives their meaning."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

DAY = 86_400


class Clock(NamedTuple):
    formats: str  # a pattern for their names
    unit: float | str  # in seconds; or a period of the calendar
    epoch: str | None = None  # a duration or a time of day has none


WIDTH = r"\d*\.?\d*"
PERIODS = {"week": 52, "month": 12, "quarter": 4, "half": 2}  # in one of Stata's years
CLOCKS = {
    "Stata": [
        Clock(r"%-?t[cC](?:[Hh]{2}|MM|SS|[ap]m|[AP]M|\.s+|[:_.])+", 0.001),
        Clock(r"%-?t[cC].*", 0.001, "1960"),
        Clock(r"%-?t?d.*", DAY, "1960"),
        *(Clock(rf"%-?t{period[0]}.*", period, "1960") for period in PERIODS),
    ],
    "SAS": [
        Clock(rf"(?:TIME(?:AMPM)?|TOD|HHMM|HOUR|MMSS|NLTIM(?:E|AP)|\w\w?8601(?:T.|LZ)){WIDTH}", 1),
        Clock(
            r"(?:DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*|EURDFDT"
            rf"|\w\w?8601(?:D[NTXZ]|LX)){WIDTH}",
            1,
            "1960",
        ),
        Clock(
            r"(?:(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|DATE|DAY|DOWNAME|JUL(?:DAY|IAN)"
            r"|MON(?:NAME|TH|YY)|QTRR?|WEEK(?:DAT[EX]|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]"
            rf"|MINGUO|NENGO|NLDATE\w*|EURDF\w+|\w\w?8601DA){WIDTH}",
            DAY,
            "1960",
        ),
    ],
    "SPSS": [
        Clock(rf"[DM]?TIME{WIDTH}", 1),
        Clock(rf"(?:[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR){WIDTH}", 1, "1582-10-14"),
    ],
}


def find_clock(program: str, display: str | None) -> Clock | None:
    """Return what a column's numbers count, or None if they are plain numbers."""
    display = (display or "") if program == "Stata" else (display or "").upper()
    return next((c for c in CLOCKS[program] if re.fullmatch(c.formats, display)), None)


def read_clock(numbers: pd.Series, clock: Clock) -> pd.Series:
    """Return dates; or hours, for a clock with no epoch. A period is its first day."""
    counts = numbers.to_numpy(np.float64, na_value=np.nan)
    if not isinstance(clock.unit, str):
        if clock.epoch is None:
            return pd.Series(counts * clock.unit / 3600)
        return pd.Series(np.datetime64(clock.epoch, "us") + _span(counts * clock.unit * 1e3, "ms"))
    years, periods = np.divmod(counts, per_year := PERIODS[clock.unit])
    months = 12 * years + (0 if clock.unit == "week" else periods * 12 / per_year)
    days = 7 * periods * (clock.unit == "week")
    first = (np.datetime64(clock.epoch, "M") + _span(months, "M")).astype("datetime64[us]")
    return pd.Series(first + _span(days, "D"))


def _span(counts: np.ndarray, unit: str) -> np.ndarray:
    return np.round(counts).astype(f"timedelta64[{unit}]")
