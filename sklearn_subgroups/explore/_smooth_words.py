"""Trends, the diffuse test and the effect model, in words."""

from typing import Any

import pandas as pd

from .._core.text.measure_words import column_error, column_figures
from .._core.text.summary import Block, Grid
from .._core.text.wording import listing, p_phrase
from ._result import Comparison

MAX_TRENDS, MAX_MODIFIERS = 5, 3
# A column is named if it has this share of the importance of the first.
MIN_IMPORTANCE = 0.1
SHRUNKEN = (
    "A shrunken estimate is the effect model's mean in the subgroup. It is usually nearer the "
    "truth than the plain one, but it has no interval, and it can understate a real difference."
)


def confirmed_trends(comparison: Comparison, alpha: float) -> pd.DataFrame:
    """Return them with the clearest first."""
    trends = comparison.findings.trends
    confirmed = trends[trends["p_value"] <= alpha]
    z = (
        comparison.counts.measure.rise(confirmed["slope"].astype(float))
        / confirmed["standard_error"]
    )
    return confirmed.loc[z.abs().sort_values(ascending=False, kind="stable").index]


def smooth_claim(comparison: Comparison, alpha: float) -> str:
    """Return what follows "the effect", if only a trend or the diffuse test is confirmed."""
    trends = confirmed_trends(comparison, alpha)
    if trends.empty:
        return f"differs along many columns, led by {listing(comparison.findings.leading)}"
    first: Any = trends.iloc[0]
    verb = "rises" if first.slope > comparison.counts.measure.null else "falls"
    return f"{verb} with {first.feature!r}"


def describe_trends(comparison: Comparison, alpha: float) -> list[Block]:
    findings, measure, blocks = comparison.findings, comparison.counts.measure, list[Block]()
    if len(trends := confirmed_trends(comparison, alpha)):
        change = "ratio of ratios" if measure.is_ratio else "change"
        error, cells = column_error(trends, "slope", measure), []
        for row in trends.head(MAX_TRENDS).itertuples():
            figures = column_figures(row.slope, row.lower, row.upper, error)
            cells.append([row.feature, *figures, p_phrase(row.p_value, alpha)[2:].lstrip("= ")])
        blocks += [
            f"The {measure.kind.title} has a trend along these columns. The {change} is that of a "
            "straight line in the ranks, from the lowest to the highest.",
            Grid([["", change, "simultaneous interval", "p"], *cells]),
        ]
    if findings.diffuse_p_value <= alpha and not findings.differences and trends.empty:
        blocks.append(
            f"The {measure.kind.title} {smooth_claim(comparison, alpha)} "
            f"({p_phrase(findings.diffuse_p_value, alpha)}). No single one is confirmed."
        )
    return blocks


def describe_modifiers(comparison: Comparison, alpha: float) -> str:
    """Name the model's leading columns, if there is a difference for them to explain."""
    modifiers = comparison.findings.modifiers
    if modifiers.empty or not comparison.differs(alpha) or not modifiers["importance"].any():
        return ""
    leading = modifiers[modifiers["importance"] >= MIN_IMPORTANCE * modifiers["importance"].max()]
    names = listing(leading["feature"].head(MAX_MODIFIERS))
    return f"The effect model, which confirms nothing, gives most weight to {names}."
