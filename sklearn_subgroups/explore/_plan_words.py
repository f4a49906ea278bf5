"""The words for what a protocol plans: its factors, its risk groups, and its model's checks."""

import math

from .._core.target import Measure
from .._core.text.measure_words import effect_name, interval_text, shown
from .._core.text.overall import how_sure
from .._core.text.summary import Block, Grid
from .._core.text.wording import listing, p_phrase, percent
from ._result import Comparison

AT_EQUAL_RISK = (
    "Such ratios are compared among those at the same predicted risk, since mixing "
    "unequal risks alone can part them."
)


def describe_companions(comparison: Comparison, alpha: float) -> list[Block]:
    """Return the sentences that follow the overall effect."""
    companions, sentences = comparison.findings.companions, []
    if (plain := companions.unadjusted) is not None and plain.reason is None:
        sentences.append(
            "That estimate is adjusted for predicted risk, which narrows the same estimand. "
            f"Unadjusted, it is {shown(plain.effect, plain.scale, plain.standard_error)} "
            f"({how_sure(plain, alpha)})."
        )
    instead, p_value = companions.restricted_mean, companions.proportional_hazards_p_value
    if p_value is not None and p_value <= alpha:
        test = p_phrase(p_value, alpha)
        sentences.append(
            f"The hazards are not proportional ({test}), so the ratio changes with time."
        )
        if instead is not None and instead.reason is None:
            sentences.append(
                f"The {effect_name(instead.scale, comparison.counts.outcome_name)} needs no such "
                f"assumption: unadjusted, it is "
                f"{shown(instead.effect, instead.scale, instead.standard_error)} "
                f"({how_sure(instead, alpha)})."
            )
    return [" ".join(sentences)]


def describe_factors(comparison: Comparison, alpha: float) -> list[Block]:
    tests, notes, halved = [], [], []
    for row in comparison.findings.factors.to_dict("records"):
        text = p_phrase(row["p_value"], alpha) if row["df"] else "no test"
        # Format 2 has only the first four columns. With two levels, the trend is the same test.
        if row["df"] > 1 and not math.isnan(trend := row.get("trend_p_value", math.nan)):
            text += f" (for a trend, {p_phrase(trend, alpha)})"
        tests.append(f"{row['factor']!r}, {text}")
        if row.get("left_out"):
            notes.append(f"The test of {row['factor']!r} leaves out: {row['left_out']}.")
        halved += [row["factor"]] if row.get("is_cut_at_median") else []
    if not tests:
        return []
    notes += (
        [f"Cut at the median, as no cut point was given: {listing(halved, 99)}."] if halved else []
    )
    opening = "Tests that a factor's levels have one effect, each taken alone"
    return [" ".join([f"{opening}: {'; '.join(tests)}.", *notes])]


def describe_risk_groups(comparison: Comparison, alpha: float) -> list[Block]:
    if (groups := comparison.findings.companions.risk_groups) is None:
        return []
    scales = ("absolute", "relative")
    measures = [Measure(groups[f"{scale}_measure"].iloc[0]) for scale in scales]
    interval = f"{percent(1 - alpha)} interval"
    cells = [["", *(title for measure in measures for title in (measure.kind.title, interval))]]
    for row in groups.to_dict("records"):
        cells.append([row["group"]])
        for scale, measure in zip(scales, measures, strict=True):
            error = row[f"{scale}_standard_error"]
            bounds = (row[f"{scale}_lower"], row[f"{scale}_upper"])
            cells[-1] += [shown(row[scale], measure, error), interval_text(*bounds, measure, error)]
    text = (
        "The risk model is cross-fitted, and blind to the arms. Here are its groups' absolute and "
        "relative effects, with ordinary intervals:"
    )
    return [text, Grid(cells)]


def describe_other_scale(comparison: Comparison, alpha: float) -> str:
    """Return how the listed differences of a 0/1 outcome look on the other scale."""
    if not (estimates := comparison.findings.companions.other_scale):
        return ""
    tests = [
        "no test" if estimate.reason else p_phrase(estimate.p_value, alpha)
        for estimate in estimates
    ]
    name = "risk ratio" if estimates[0].scale.is_ratio else "risk difference"
    return (
        "Where risks differ, an effect that is the same on one scale must differ on the other. "
        f"Under the {name}, the same comparisons give {', '.join(tests)}, with no allowance for "
        "the search."
    )
