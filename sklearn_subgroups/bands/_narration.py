"""Fitted bands in words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.effect import SubgroupEffect
from .._core.experiment import Census
from .._core.narration import (
    MORE_POWER,
    NOT_DISPROVED,
    arrange_sections,
    data_section,
    direction_verb,
    effect_grid,
    long_tail_note,
    outcome_name,
    shared_facts,
    treatment_name,
    what_might_help,
)
from .._core.parameters import direction_of
from .._core.persistence import record
from .._core.rules import Rule
from .._core.summary import Block, Section, Summary
from .._core.traits import trait_blocks
from .._core.wording import count, figure, p_phrase, percent, rough_percent
from ._curve import MIN_UNITS_PER_ARM, Curve

SELECTIONS = {
    "max_lower": "the one with the highest certified gain for each row",
    "largest": "the largest",
    "max_gain": "the one with the largest certified total",
}


@record()
@dataclass(frozen=True, eq=False)
class BandFinding:
    """What the summary needs, as it was at the fit."""

    curve: Curve
    cut: int | None
    effect: SubgroupEffect  # at the cut, which the same rows chose
    p_value: float
    n_selected: int
    alternative: str
    is_toc: bool
    select: str
    min_effect: float
    max_share: float
    cost: float | str
    score_name: str | None
    is_learned: bool
    reason: str | None  # why there is no curve
    traits: list[tuple[str, str, str]]

    @property
    def direction(self) -> int:
        return direction_of(self.alternative)

    def curve_frame(self) -> pd.DataFrame:
        """The curve on the outcome's own scale."""
        curve = self.curve
        effect = self.direction * curve.effect
        columns = {
            "share": curve.share,
            "n": curve.n,
            "threshold": curve.threshold,
            "effect": effect,
            "standard_error": curve.standard_error,
        }
        for prefix, width in (("", curve.half_width), ("pointwise_", curve.pointwise_half_width)):
            columns[f"{prefix}lower"] = effect - (np.inf if self.alternative == "less" else width)
            columns[f"{prefix}upper"] = effect + (
                np.inf if self.alternative == "greater" else width
            )
        return pd.DataFrame(columns)


def summarise(finding: BandFinding, rule: Rule | None, census: Census) -> Summary:
    cut, frame = finding.cut, finding.curve_frame()
    who = [] if cut is None else [_who(finding, cut), *trait_blocks(finding.traits)]
    how_much = [effect_grid(finding.effect)] if cut is None else _how_much(finding, cut)
    sections = arrange_sections(
        who=Section("Who", who),
        why_not=_why_not(finding) if cut is None else [],
        how_much=Section("How much", [*how_much, long_tail_note(finding.effect.overall)]),
        how_sure=[] if cut is None else _how_sure(finding),
        not_claimed=[NOT_DISPROVED] if cut is None else _not_claimed(finding),
        data=data_section(census),
    )
    facts = shared_facts(
        census,
        significant=cut is not None,
        p_value=finding.p_value,
        alpha=finding.effect.alpha,
        alternative=finding.alternative,
        is_exact=False,
        rule=rule,
        n_selected=finding.n_selected,
        effect=finding.effect,
        in_sample=cut is not None,
    ) | {"cut": None if cut is None else frame.iloc[cut].to_dict(), "curve": frame.to_dict("list")}
    table = finding.effect.to_frame().assign(in_sample=[cut is not None] * 3 + [False])
    return Summary(_verdict(finding, census), sections, table, facts)


def _verdict(finding: BandFinding, census: Census) -> str:
    claim = f"{treatment_name(census)} {direction_verb(finding.direction)} {outcome_name(census)}"
    hurdles = [f"{finding.min_effect:g}"] * (finding.min_effect != 0)
    hurdles += ["its cost"] * (finding.cost != 0) + ["it does overall"] * finding.is_toc
    claim += f" by more than {' plus '.join(hurdles)}" if hurdles else ""
    p_value = p_phrase(finding.p_value, finding.effect.alpha)
    if finding.cut is None:
        return f"Effect not confirmed: no top share of the score shows that {claim} ({p_value})."
    share = rough_percent(finding.curve.share[finding.cut])
    return f"Effect confirmed: in the top {share} by score, on average, {claim} ({p_value})."


def _who(finding: BandFinding, cut: int) -> str:
    curve = finding.curve
    score = "a score" if finding.score_name is None else repr(finding.score_name)
    budget = f" within a budget of {percent(finding.max_share)}" * (finding.max_share < 1)
    threshold = float(curve.threshold[cut])
    least = f"about {threshold:.3g}" if finding.is_learned else repr(threshold)
    return (
        f"Rows with {score} of at least {least}: {curve.n[cut]:,} of the "
        f"{count(int(curve.n[-1]), 'row')} that evaluated it. Of the certified cuts{budget}, this "
        f"is {SELECTIONS[finding.select]}."
    )


def _gain(finding: BandFinding) -> str:
    change = "rise" if finding.direction > 0 else "fall"
    return (
        f"average {change}"
        + " net of cost" * (finding.cost != 0)
        + " beyond the overall one" * finding.is_toc
    )


def _how_much(finding: BandFinding, cut: int) -> list[Block]:
    curve = finding.curve
    bound, estimate = (
        figure(v[cut], curve.standard_error[cut]) for v in (curve.lower, curve.effect)
    )
    return [
        f"With {percent(1 - finding.effect.alpha)} confidence, the group's {_gain(finding)} is at "
        f"least {bound}. That is the figure to quote. Its estimate of {estimate}, and all but the "
        "table's last row, are in-sample: the same rows chose the cut, which exaggerates them.",
        effect_grid(finding.effect),
    ]


def _how_sure(finding: BandFinding) -> list[Block]:
    source = (
        "The score was learned on other rows."
        if finding.is_learned
        else "The score is taken as given: it must not have been fitted on these rows' outcomes."
    )
    return [
        f"The band holds at all {count(len(finding.curve), 'cut')} at once, in about "
        f"{percent(1 - finding.effect.alpha)} of experiments, so the cut may be chosen after "
        f"looking. This is a large-sample guarantee. {source}"
    ]


def _why_not(finding: BandFinding) -> list[Block]:
    curve = finding.curve
    if finding.reason is not None:
        return [f"Among the rows that evaluate the score, {finding.reason}.", MORE_POWER]
    # The whole sample never beats itself, so it is no candidate for the gain over random.
    allowed = np.flatnonzero(
        (curve.share <= finding.max_share) & ~(finding.is_toc & (curve.share == 1))
    )
    if not len(allowed):
        return [
            f"The smallest group that can be measured is the top {rough_percent(curve.share[0])}, "
            "which leaves no cut to choose. A cut needs a change of score, "
            f"{MIN_UNITS_PER_ARM} units in each arm, an outcome that varies within an arm, and "
            "room under max_cuts and max_share."
        ]
    # The gain over random has its highest bound next to everyone, where there is none to find.
    merit = (
        (curve.effect - finding.min_effect) / curve.half_width if finding.is_toc else curve.lower
    )
    best = allowed[merit[allowed].argmax()]
    estimate, bound, shortfall = (
        figure(value, curve.standard_error[best])
        for value in (curve.effect[best], curve.lower[best], finding.min_effect - curve.lower[best])
    )
    return [
        f"The best cut, the top {rough_percent(curve.share[best])}, fell short by {shortfall}: its "
        f"{_gain(finding)} is estimated at {estimate}, but the band certifies only {bound}, and it "
        f"must exceed {finding.min_effect:g}. Nobody is selected.",
        what_might_help(finding.effect, finding.direction),
    ]


def _not_claimed(finding: BandFinding) -> list[Block]:
    average = (
        "That each selected row gains, or that the last ones in do: the bound is on the average."
    )
    if finding.is_toc:
        return ["That the group gains at all: it only does better than the whole.", average]
    return [
        "That the score ranks well, or that the group differs from the rest: an effect that is the "
        "same for all would be confirmed too. curve='toc' tests that.",
        average,
    ]
