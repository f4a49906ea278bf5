"""What a forest plot lists, for drawing and as a table."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pandas as pd

from .._core.text.measure_words import column_figures
from .._core.text.wording import p_phrase
from ..explore._result import Comparison
from ._style import label

LABEL_WIDTH, MAX_LINES = 32, 4
FIGURES = (
    *("n_treated", "events_treated", "n_control", "events_control", "effect"),
    *("raw_standard_error", "pointwise_lower", "pointwise_upper"),
    *("standard_error", "lower", "upper", "p_value", "shrunken", "reason"),
)


@dataclass(frozen=True)
class Line:
    """A subgroup; or, with no ``row``, a heading and its note."""

    text: str
    row: Any = None
    cells: tuple[str, ...] = ()  # each arm's counts, the estimate, and the simultaneous interval
    note: str = ""
    is_found: bool = False
    factor: Any = None  # for a heading: its row of `factors_`

    @property
    def wrapped(self) -> str:
        return label(self.text, LABEL_WIDTH + (14 if self.row is None else 0), MAX_LINES)

    @property
    def height(self) -> float:
        """The height that it takes, in lines of text."""
        return 0.8 * self.wrapped.count("\n") + (1.35 if self.row is None else 1.05)


def forest_lines(comparison: Comparison, alpha: float, error: float = math.nan) -> list[Line]:
    """Return the overall effect, the planned subgroups, and what the search found.

    ``error`` says how far to round the figures.
    """
    rows, labels = list(comparison.findings.subgroups.itertuples()), comparison.counts.labels

    def line(text: str, row: Any, is_found: bool = False) -> Line:
        return Line(text, row, _cells(row, error), is_found=is_found)

    # Not `overall.ci`, which allows for any other arms and outcomes.
    lower, upper = comparison.overall.interval(alpha)
    lines = [line("Overall", rows[0]._replace(pointwise_lower=lower, pointwise_upper=upper))]
    factors = {factor.factor: factor for factor in comparison.findings.factors.itertuples()}
    planned = (rows[k] for k in comparison.planned)
    for name, group in groupby(planned, lambda row: row.name if row.name in factors else None):
        if name is None:
            lines += [Line("Planned"), *(line(row.name, row) for row in group)]
        else:
            lines.append(
                Line(labels.title(name), note=_tests(factors[name], alpha), factor=factors[name])
            )
            lines += [line(_level(row), row) for row in group]
    if found := [k for k in comparison.notable(alpha) if k not in comparison.planned]:
        p_value = comparison.findings.heterogeneity_p_value
        note = f"any difference: {p_phrase(p_value, alpha)}"
        if p_value <= alpha and not any(rows[k].difference_p_value <= alpha for k in found):
            note = "not shown to differ"  # that p-value is a planned subgroup's, or a trend's
        lines.append(Line("Found by the search", note=note))
        lines += [line(rows[k].rule, rows[k], is_found=True) for k in found]
    return lines


def forest_table(comparison: Comparison, alpha: float) -> pd.DataFrame:
    """Return the same lines with their figures unrounded, and each one's heading beside it."""
    records, heading = [], Line("")
    for line in forest_lines(comparison, alpha):
        if line.row is None:
            heading = line
            continue
        figures = {name: getattr(line.row, name) for name in FIGURES if hasattr(line.row, name)}
        tests = {
            "interaction_p_value": getattr(heading.factor, "p_value", math.nan),
            "trend_p_value": getattr(heading.factor, "trend_p_value", math.nan),
        }
        records.append({"factor": heading.text, "subgroup": line.text, **figures, **tests})
    measure = comparison.overall.measure
    return pd.DataFrame(records).assign(measure=measure, model=comparison.model or "")


def _cells(row: Any, error: float) -> tuple[str, ...]:
    counts = (
        (f"{int(getattr(row, f'events_{arm}')):,}/" if hasattr(row, "events_treated") else "")
        + f"{getattr(row, f'n_{arm}'):,}"
        for arm in ("treated", "control")
    )
    effect, ordinary = column_figures(row.effect, row.pointwise_lower, row.pointwise_upper, error)
    simultaneous = "" if row.reason else column_figures(row.effect, row.lower, row.upper, error)[1]
    return *counts, ordinary if effect == "-" else f"{effect} ({ordinary})", simultaneous


def _tests(factor: Any, alpha: float) -> str:
    if math.isnan(factor.p_value):
        return ""
    trend = getattr(factor, "trend_p_value", math.nan)
    has_trend = factor.df > 1 and not math.isnan(trend)
    text = f"interaction {p_phrase(factor.p_value, alpha)}"
    return f"{text}, trend {p_phrase(trend, alpha)}" if has_trend else text


def _level(row: Any) -> str:
    """Return a subgroup's rule without the name of its column, to stand under that heading."""
    text = row.rule.removeprefix(f"{row.name}: ").removeprefix(f"{row.name} ").removeprefix("is ")
    if len(text) > 2 and text[0] == text[-1] == "'":
        return text[1:-1]
    return text.replace(f" <= {row.name} < ", " to < ").replace("<=", "≤", 1).replace(">=", "≥", 1)
