"""Small helpers that keep messages and summaries readable."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

NUMBER = re.compile(r"((?:(?<![\w.])-)?\d+(?:\.\d+)?)")


def plain(value: Any) -> Any:
    """Return a numpy scalar as the Python value that a user would type."""
    return value.item() if isinstance(value, np.generic) else value


def count(number: int, noun: str, plural: str | None = None) -> str:
    """Return the number with its noun: ``count(1200, "row")`` is ``'1,200 rows'``."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listing(values: Iterable[Any], limit: int = 8) -> str:
    """Return the first few values, quoted."""
    values = list(values)
    shown = ", ".join(repr(plain(value)) for value in values[:limit])
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit:,} more"


def percent(share: float) -> str:
    """Return a share in percent, with no more digits than it needs."""
    return f"{100 * share:.{13 if 0.9999 < share < 1 else 6}g}%"


def rough_percent(share: float) -> str:
    """Return a share in whole percent, unless that would make it look like none or all."""
    near_an_end = 0 < share < 0.01 or 0.99 < share < 1
    return f"{share:.2%}" if near_an_end else f"{share:.0%}"


def figure(value: float, error: float = math.nan) -> str:
    """Return a number, rounded to the second digit of its standard error."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if not 0 < error < 1e15:
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.3g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.3g}" if decimals > 7 else f"{value:,.{decimals}f}"


def day_text(microseconds: float) -> str:
    """Return the day of a moment that is counted from 1970, as in ``'2024-01-31'``."""
    return str(np.datetime64(int(microseconds), "us").astype("datetime64[D]"))


def sided_p_phrase(p_value: float, alpha: float | None, alternative: str) -> str:
    """Return the p-value with its sides, as in ``'one-sided p = 0.012'``."""
    return f"{'two' if alternative == 'two-sided' else 'one'}-sided {p_phrase(p_value, alpha)}"


def p_phrase(p_value: float, alpha: float | None = None) -> str:
    """Return text such as ``'p = 0.012'``, with the digits to show its side of ``alpha``."""
    if p_value < 1e-4 and (alpha is None or alpha >= 1e-4):
        return "p < 0.0001"
    digits = 2
    while alpha is not None and (float(f"{p_value:.{digits}g}") <= alpha) != (p_value <= alpha):
        digits += 1
    return f"p = {p_value:.{digits}g}"


def cost_phrase(cost: float | str) -> str:
    return f"its cost in {cost!r}" if isinstance(cost, str) else f"its cost of {cost:g}"


def natural_key(text: str) -> tuple[list[Any], int, list[Any]]:
    """Sort numbers within text by size, with "<65" before "65-80", and that before ">80"."""
    bound = re.match(r"(?i)\s*(?:([<≤]=?|under|below)|([>≥]=?|over|above))?\s*", text)
    assert bound is not None
    parts = NUMBER.split(text[bound.end() :].casefold())
    side = -1 if bound[1] else 1 if bound[2] else 0
    key: list[Any] = [float(part) if k % 2 else part for k, part in enumerate(parts)]
    return key[:2], side, key[2:]
