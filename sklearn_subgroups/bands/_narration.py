"""Fitted bands in words."""

import numpy as np

from .._core.experiment import SampleCounts
from .._core.rules import Rule
from .._core.text.covariate_summary import covariate_blocks
from .._core.text.measure_words import direction_verb
from .._core.text.narration import (
    MORE_POWER,
    build_summary,
    effect_grid,
    long_tail_note,
    what_might_help,
)
from .._core.text.summary import Block, Section, Summary, Verdict
from .._core.text.wording import cost_phrase, count, figure, percent, rough_percent, sided_p_phrase
from ._curve import MIN_UNITS_PER_ARM
from ._result import BandResult

SELECTIONS = {
    "max_lower": "the one with the highest certified gain for each row",
    "largest": "the largest",
    "max_gain": "the one with the largest certified total",
}


def summarise(result: BandResult, rule: Rule | None, counts: SampleCounts) -> Summary:
    """Return the summary of fitted bands."""
    cut, frame = result.cut, result.curve_frame()
    who = [] if cut is None else [_who(result, cut), *covariate_blocks(result.covariate_summary)]
    how_much = [_grid(result)] if cut is None else _how_much(result, cut)
    if result.n_unscored:
        how_much.append(f"The score is missing in {count(result.n_unscored, 'row')}, ranked last.")
    chosen = None if cut is None else frame.iloc[cut].to_dict()
    return build_summary(
        result,
        counts,
        rule,
        verdict=_verdict(result, counts),
        who=Section("Who", who),
        why_not=_why_not(result) if cut is None else [],
        how_much=Section("How much", [*how_much, long_tail_note(result.effect.overall)]),
        how_sure=[] if cut is None else _how_sure(result),
        not_claimed=None if cut is None else _not_claimed(result),
        facts={"in_sample": cut is not None, "cut": chosen, "curve": frame.to_dict("list")},
        is_randomised=counts.overlap is None,
        has_hurdle=result.has_cost or result.min_effect > 0,
        table=result.effect.to_frame().assign(in_sample=[cut is not None] * 3 + [False]),
    )


def _verdict(result: BandResult, counts: SampleCounts) -> Verdict:
    verb = direction_verb(result.direction, counts.measure)
    claim = f"{counts.treatment_name} {verb} {counts.outcome_name}"
    hurdles = [f"{result.min_effect:g}"] if result.min_effect != 0 else []
    if result.is_toc:
        claim += ", net of its cost," if result.has_cost else ""
        hurdles.append("it does overall")
    elif result.has_cost:
        hurdles.append(cost_phrase(result.cost))
    claim += f" by more than {' plus '.join(hurdles)}" if hurdles else ""
    p_value = sided_p_phrase(result.p_value, result.effect.alpha, result.alternative)
    if result.cut is None:
        return Verdict(
            False, f"no top share of the score shows that {claim} ({p_value}). Nobody is marked."
        )
    share = rough_percent(result.curve.share[result.cut])
    return Verdict(True, f"in the top {share} by score, on average, {claim} ({p_value}).")


def _who(result: BandResult, cut: int) -> str:
    curve = result.curve
    score = "a score" if result.score_name is None else repr(result.score_name)
    budget = f" within a budget of {percent(result.max_share)}" if result.max_share < 1 else ""
    threshold = float(curve.threshold[cut])
    least = f"about {threshold:.3g}" if result.is_learned else repr(threshold)
    return (
        f"Rows with {score} of at least {least}: {curve.n[cut]:,} of the "
        f"{count(int(curve.n[-1]), 'row')} that evaluated it. Of the certified cuts{budget}, this "
        f"is {SELECTIONS[result.select]}."
    )


def _gain(result: BandResult) -> str:
    """Name what the curve measures, such as "average rise net of cost"."""
    change = "rise" if result.direction > 0 else "fall"
    return (
        f"average {change}"
        + (" in restricted mean" if result.effect.overall.measure == "rmst" else "")
        + (" net of cost" if result.has_cost else "")
        + (" beyond the overall one" if result.is_toc else "")
    )


def _grid(result: BandResult) -> Block:
    return effect_grid(result.effect, "all held-out rows" if result.is_learned else "overall")


def _how_much(result: BandResult, cut: int) -> list[Block]:
    curve = result.curve
    bound = figure(curve.lower[cut], curve.standard_error[cut])
    estimate = figure(curve.effect[cut], curve.standard_error[cut])
    return [
        f"With {percent(1 - result.effect.alpha)} confidence, the group's {_gain(result)} is at "
        f"least {bound}. That is the figure to quote. Its estimate of {estimate}, and all but the "
        "table's last row, are in-sample: the same rows chose the cut, which exaggerates them.",
        _grid(result),
    ]


def _how_sure(result: BandResult) -> list[Block]:
    source = (
        "The score was learned on other rows."
        if result.is_learned
        else "The score is taken as given: it must not have been fitted on these rows' outcomes."
    )
    return [
        f"The band holds at all {count(len(result.curve), 'cut')} at once, in about "
        f"{percent(1 - result.effect.alpha)} of experiments, so the cut may be chosen after "
        f"looking. This is a large-sample guarantee. {source}"
    ]


def _why_not(result: BandResult) -> list[Block]:
    curve = result.curve
    if result.reason is not None:
        return [f"Among the rows that evaluate the score, {result.reason}.", MORE_POWER]
    # The whole sample never beats itself, so it is no candidate for the gain over random.
    is_reference = result.is_toc & (curve.share == 1)
    allowed = np.flatnonzero((curve.share <= result.max_share) & ~is_reference)
    if not len(allowed):
        return [
            f"The smallest group that can be measured is the top {rough_percent(curve.share[0])}, "
            "which leaves no cut to choose. A cut needs a change of score, "
            f"{MIN_UNITS_PER_ARM} units in each arm, an outcome that varies within an arm, and "
            "room under max_cuts and max_share."
        ]
    # The gain over random has its highest bound next to everyone, where there is none to find.
    merit = (curve.effect - result.min_effect) / curve.half_width if result.is_toc else curve.lower
    best = allowed[merit[allowed].argmax()]
    estimate = figure(curve.effect[best], curve.standard_error[best])
    bound = figure(curve.lower[best], curve.standard_error[best])
    shortfall = figure(result.min_effect - curve.lower[best], curve.standard_error[best])
    return [
        f"The best cut, the top {rough_percent(curve.share[best])}, fell short by {shortfall}: its "
        f"{_gain(result)} is estimated at {estimate}, but the band certifies only {bound}, and it "
        f"must exceed {result.min_effect:g}. Nobody is selected.",
        what_might_help(result.effect, result.direction),
    ]


def _not_claimed(result: BandResult) -> list[Block]:
    average = (
        "That each selected row gains, or that the last ones in do: the bound is on the average."
    )
    if result.is_toc:
        return ["That the group gains at all: it only does better than the whole.", average]
    return [
        "That the score ranks well, or that the group differs from the rest: an effect that is the "
        "same for all would be confirmed too. curve='toc' tests that.",
        average,
    ]
