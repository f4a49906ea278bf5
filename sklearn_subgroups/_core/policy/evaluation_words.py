"""A score's evaluation in words."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..effect import EffectEstimate
from ..experiment import SampleCounts
from ..target import Measure
from ..text.cohort_words import NOT_RANDOMISED
from ..text.measure_words import interval_text
from ..text.narration import describe_data
from ..text.summary import Answer, Grid, Section, Summary
from ..text.wording import figure, p_phrase, percent

if TYPE_CHECKING:
    from .evaluation import ScoreEvaluation

N_PROFILED = 6
TITLES = {
    "qini": "Qini",
    "autoc": "AUTOC",
    "calibration": "slope on the score (BLP)",
    "overall": "overall effect",
    "qini_difference": "Qini, less the other's",
    "autoc_difference": "AUTOC, less the other's",
}
MEANING = (
    "The Qini is the area between the gain from treating the top share and the gain from treating "
    "as many at random. The AUTOC gives more weight to the very top. The slope is 1 if the score "
    "predicts the effect on the right scale. Each test stands alone: the verdict is the Qini's."
)
FRESH = (
    "These tests hold only if the score was not learned from these rows' outcomes. A score that is "
    "not confirmed may still be of some use, and one that is may not pay for the treatment."
)


def gain_name(counts: SampleCounts, direction: int) -> str:
    """Return what a gain is, as in ``"rise in 'spend'"``."""
    measure, name = counts.measure, counts.outcome_name
    if measure.kind.is_of_times:
        kind = "restricted mean up to" if measure.name == "rmst" else "share left at"
        name = f"the {kind} {measure.horizon:g}"
    ratio = "the ratio of " if counts.has_denominator else ""
    return f"{'rise' if direction > 0 else 'fall'} in {ratio}{name}"


def estimate_cells(estimate: EffectEstimate, alpha: float) -> list[str]:
    """Return an estimate, its two-sided interval and its p-value, for a table."""
    error, p_value = estimate.standard_error, p_phrase(estimate.p_value, alpha)
    return [
        figure(estimate.effect, error),
        interval_text(*estimate.interval(alpha), Measure(), error),
        "" if estimate.reason else p_value.removeprefix("p ").removeprefix("= "),
    ]


def summarise(found: ScoreEvaluation) -> Summary:
    alpha, counts = found.alpha, found.counts
    estimates = {name: e for name in TITLES if (e := getattr(found, name)) is not None}
    answers = [_ranks(found), *_beats_other(found)]
    heading = ["estimate", f"{percent(1 - alpha)} interval", "p"]
    figures = Grid(
        [["", *heading], *([TITLES[k], *estimate_cells(e, alpha)] for k, e in estimates.items())]
    )
    units = f"An effect is the {gain_name(counts, found.direction)}."
    sections = [
        Section("The score as a whole", [units, figures, MEANING], is_finding=True),
        Section("By group of scores, the lowest first", [_groups(found)], is_finding=True),
        Section("Who is at the top, and at the bottom", _profile(found.profile), is_finding=True),
        Section("What is not claimed", [FRESH]),
        Section("Data", [describe_data(counts, found.is_randomised)]),
    ]
    facts: dict[str, Any] = {
        "significant": _side(found.qini, alpha) > 0,
        "p_value": found.qini.p_value,
        "alpha": alpha,
        **{name: estimate.to_dict() for name, estimate in estimates.items()},
        **{
            name: getattr(found, name).to_dict("records") for name in ("groups", "profile", "curve")
        },
    }
    table = pd.DataFrame(
        [(e.effect, e.standard_error, *e.ci, e.p_value) for e in estimates.values()],
        index=list(estimates),
        columns=["estimate", "standard_error", "lower", "upper", "p_value"],
    )
    return Summary(" ".join(answer.text for answer in answers), sections, table, facts, answers)


def _side(estimate: EffectEstimate, alpha: float) -> int:
    return 0 if estimate.p_value > alpha else 1 if estimate.effect > 0 else -1


def _in_brackets(name: str, estimate: EffectEstimate, alpha: float) -> str:
    if estimate.reason is not None:
        return f"there is no test, as {estimate.reason}"
    size, interval, _ = estimate_cells(estimate, alpha)
    test = p_phrase(estimate.p_value, alpha)
    return f"{name} {size}; {percent(1 - alpha)} interval {interval}; two-sided {test}"


def _ranks(found: ScoreEvaluation) -> Answer:
    claim, style = {
        1: ("Ranking confirmed: those with higher scores gain more", "confirmed"),
        0: ("Ranking not confirmed: the score is not shown to beat chance", "unconfirmed"),
        -1: ("Ranking not confirmed: those with higher scores clearly gain less", "harm"),
    }[_side(found.qini, found.alpha)]
    text = f"{claim} ({_in_brackets('Qini', found.qini, found.alpha)})."
    text += "" if found.is_randomised else f" {NOT_RANDOMISED}"
    return Answer("Is this score any good?", text, style)


def _beats_other(found: ScoreEvaluation) -> list[Answer]:
    if (gap := found.qini_difference) is None:
        return []
    side = _side(gap, found.alpha)
    claim = {
        1: "It ranks better than",
        0: "It is not shown to differ from",
        -1: "It ranks worse than",
    }
    text = f"{claim[side]} the other score ({_in_brackets('a gap in Qini of', gap, found.alpha)})."
    return [Answer("Does it beat the other?", text, "neutral" if side else "unconfirmed")]


def _groups(found: ScoreEvaluation) -> Grid:
    error, rows = float(found.groups["standard_error"].fillna(0).median()), []
    spread = found.groups["score"].std() / 3
    for row in found.groups.itertuples():
        interval = interval_text(row.lower, row.upper, Measure(), error)
        figures = figure(row.score, spread), figure(row.effect, error), interval
        rows.append([str(row.group), f"{row.n:,}", *figures])
    interval = f"{percent(1 - found.alpha)} interval"
    return Grid([["group", "rows", "mean score", "effect", interval], *rows])


def _profile(profile: pd.DataFrame) -> list[Any]:
    if profile.empty:
        return []
    rows = [
        [row.feature, figure(row.top), figure(row.bottom)]
        for row in profile.head(N_PROFILED).itertuples()
    ]
    return ["These means and shares differ most.", Grid([["", "top", "bottom"], *rows])]
