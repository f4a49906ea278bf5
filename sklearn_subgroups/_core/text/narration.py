"""The parts that the estimators' summaries share, so that they speak alike."""

import math
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from ..effect import PARTS, EffectEstimate, SubgroupEffect
from ..experiment import SampleCounts
from ..rules import Rule
from .cohort_words import NOT_RANDOMISED, describe_overlap
from .measure_words import describe_assumptions, gap_name, interval_text, shown
from .overall import competing_harm, describe_overall, with_overall
from .summary import Block, Grid, Section, Summary, Verbatim, Verdict
from .wording import count, figure, percent, rough_percent

MORE_POWER = (
    "What might help: more rows, or features that predict the outcome, such as its value before "
    "treatment. Trying seeds or settings until one confirms voids the guarantee."
)
NOT_DISPROVED = "That the treatment does nothing: an effect can be real and still go unconfirmed."
CLEAR_Z, LONG_TAIL_SKEWNESS = 3, 0.2
ROW_TITLES = ("inside the subgroup", "outside it")


def describe_rule(rule: Rule, n_selected: int, counts: SampleCounts) -> list[Block]:
    """Return the blocks that say who is in the subgroup: how many, and by which rule."""
    if rule.is_everyone or rule.is_nobody:
        return ["Everyone." if rule.is_everyone else "Nobody."]
    return [f"{share_of_rows(n_selected, counts)}:", rule_lines(rule)]


def rule_lines(rule: Rule) -> Verbatim:
    first, *others = rule.lines()
    return Verbatim([f"   {first}", *(f"or {line}" for line in others)] if others else [first])


def share_of_rows(n_selected: int, counts: SampleCounts) -> str:
    n_rows = counts.n_treated + counts.n_control
    rows = count(n_rows, "row") + (" in the two arms" if counts.has_arms else "")
    return f"{n_selected:,} of the {rows} ({rough_percent(n_selected / n_rows)})"


def effect_grid(
    effect: SubgroupEffect, whole: str = "overall", titles: tuple[str, str] = ROW_TITLES
) -> Grid:
    """Return the table of effects with two-sided intervals.

    ``titles`` name the lines for inside and outside, and ``whole`` the line for all rows. That is
    the only line if either side is empty.
    """
    measure = effect.overall.scale
    has_events = effect.overall.events_treated is not None
    # Effect scores have no arms' means.
    has_means = not (effect.overall.n and math.isnan(effect.overall.mean_treated))
    by_arm = ["events"] if has_events else []
    by_arm += (
        ["mean"]
        if has_means and measure.name != "hazard_ratio" and not measure.kind.is_of_ranks
        else []
    )
    header = [f"{arm} {name}" for name in by_arm for arm in ("treated", "control")]
    rows = [["", "rows", *header, measure.kind.title, f"{percent(1 - effect.alpha)} interval"]]
    is_split = effect.inside.n > 0 and effect.outside.n > 0
    for part, title in zip(PARTS, (*titles, gap_name(measure), whole), strict=True):
        if not (is_split or part == "overall"):
            continue
        estimate: EffectEstimate = getattr(effect, part)
        error = estimate.standard_error
        scaled = error * (abs(estimate.mean_control) if measure.is_ratio else estimate.take_up or 1)
        cells = {
            "events": [f"{estimate.events_treated or 0:,}", f"{estimate.events_control or 0:,}"],
            "mean": [figure(estimate.mean_treated, scaled), figure(estimate.mean_control, scaled)],
        }
        counted = [f"{estimate.n:,}", *(cell for name in by_arm for cell in cells[name])]
        if part == "difference":  # a contrast has no rows of its own
            counted = [""] * len(counted)
        interval = interval_text(*estimate.interval(effect.alpha), measure, error)
        rows.append([title, *counted, shown(estimate.effect, measure, error), interval])
    return Grid(rows)


def long_tail_note(estimate: EffectEstimate) -> str:
    """Return a caution if a few large values carry the estimate, or "".

    Equal means with different long tails defeat every test of means. 0/1 outcomes have none.
    """
    if estimate.events_treated is not None or not abs(estimate.skewness) > LONG_TAIL_SKEWNESS:
        return ""
    return (
        f"A few large values carry this estimate (its skewness is {estimate.skewness:.2f}), so a "
        "test of means can confirm too often. A cap on the outcome, fixed beforehand, would help; "
        "so would the measure 'win_odds', which uses only ranks, or TESSScanner, whose test is "
        "exact."
    )


def describe_difference(effect: SubgroupEffect) -> str:
    """Return the text on whether the subgroup differs from the rest, which no verdict claims."""
    opening = (
        "That the subgroup differs from the rest: an effect that is the same for all would be "
        "confirmed too."
    )
    if effect.difference.reason is not None:
        return opening
    low, high = effect.difference.interval(effect.alpha)
    measure = effect.difference.scale
    gap, null = gap_name(measure), measure.null
    if low <= null <= high:
        return f"{opening} The interval for {gap} includes {null:g}, so no difference is shown."
    side = "higher" if low > null else "lower"
    return (
        f"{opening} A separate test, {gap}, does point to a {side} {measure.kind.title} inside: "
        f"its interval excludes {null:g}."
    )


def what_might_help(effect: SubgroupEffect, direction: int) -> str:
    """Return advice after a failure to confirm. More rows cannot cure an effect the other way."""
    overall = effect.overall
    if overall.reason is None and overall.rise_z * direction < -CLEAR_Z:
        size = shown(overall.effect, overall.scale, overall.standard_error)
        return (
            f"Only a {'rise' if direction > 0 else 'fall'} counted as a gain, and the overall "
            f"{overall.scale.kind.title}, {size}, clearly points the other way."
        )
    return MORE_POWER


def describe_data(counts: SampleCounts, is_randomised: bool = True) -> str:
    """Return the text on who was compared, under which design, and who was left out."""
    design = [
        f"{wording} {count(number, *nouns)}"
        for number, wording, nouns in (
            (counts.n_clusters, "as", ("whole cluster",)),
            (counts.n_matched_sets, "within", ("matched set",)),
            (0 if counts.n_matched_sets else counts.n_strata, "within", ("stratum", "strata")),
        )
        if number
    ]
    if counts.uses_propensity:
        design.append("with the given propensities")
    compared = (
        f"{counts.n_treated:,} treated and {counts.n_control:,} control {counts.labels.unit}, "
        f"taken to be randomised {', '.join(design) or 'one by one'}."
    )
    clusters = f" in {count(counts.n_clusters, 'cluster')}" if counts.n_clusters else ""
    if not counts.has_arms:
        compared = f"{count(counts.n_treated, 'effect score')}{clusters}, taken to be unbiased."
    elif not is_randomised or counts.overlap:
        compared = (
            f"{counts.n_treated:,} treated and {counts.n_control:,} control rows{clusters}, not "
            f"randomised. {'Matched sets' if counts.n_matched_sets else 'Doubly robust scores'} "
            "allow for the features."
        )
    sentences = compared, *describe_left_out(counts), describe_assumptions(counts)
    return " ".join(filter(None, [*sentences, describe_overlap(counts)]))


def describe_seed(counts: SampleCounts) -> str:
    if counts.seed is None:
        return ""
    return (
        f"Folds and splits were drawn with random_state={counts.seed}. They also depend on the "
        "order of the rows."
    )


def describe_left_out(counts: SampleCounts) -> list[str]:
    """Return sentences on the rows that take no part, and on gaps that were filled."""
    # A target that was sliced, or built by hand, does not say why a row takes no part.
    other = "in another arm" + (", or with no label" if counts.labels.treated is None else "")
    lacking = "of the two arms, in strata or sets with only one arm"
    if len(counts.labels.arms) > 2:
        lacking = "of those, in strata or sets that lack an arm"
    left_out = [
        f"{counts.labels.count(number)} {why}"
        for number, why in (
            (counts.n_other_arm, other),
            (counts.n_unlabelled, "with a missing arm or design label"),
            (counts.labels.n_unmatched, "left unmatched"),
            (counts.n_no_outcome, "with a missing outcome"),
            (counts.n_one_armed, lacking),
        )
        if number
    ]
    sentences = [f"Taking no part: {'; '.join(left_out)}."] if left_out else []
    return sentences + (["A missing outcome counts as 0."] if counts.labels.is_missing_zero else [])


def build_summary(
    result: Any,
    counts: SampleCounts,
    rule: Rule | None,
    *,
    verdict: Verdict,
    who: Section,
    why_not: list[Block],
    how_much: Section,
    how_sure: list[Block],
    not_claimed: list[Block] | None,
    facts: dict[str, Any],
    data: list[Block] | None = None,
    table: pd.DataFrame | None = None,
    is_randomised: bool = True,
    has_hurdle: bool = False,
) -> Summary:
    """Return a summary with the sections that all have, in their one order.

    Its dictionary has ``shared_facts`` before the estimator's ``facts``. ``has_hurdle`` says that
    the verdict is about beating a cost, a margin or a baseline.
    """
    alpha = result.effect.alpha
    sections = [
        Section("Overall", describe_overall(counts, alpha, is_randomised), is_finding=True),
        *(replace(s, is_finding=True) for s in (who, Section("Why not", why_not), how_much)),
        Section("How sure", how_sure),
        Section("What is not claimed", [NOT_DISPROVED] if not_claimed is None else not_claimed),
        Section("Data", [*(data or [describe_data(counts, is_randomised)]), describe_seed(counts)]),
    ]
    facts = shared_facts(result, counts, rule) | facts
    if table is None:
        table = result.effect.to_frame().assign(in_sample=facts["in_sample"])
    headline = with_overall(verdict, counts, alpha, result.alternative, is_randomised, has_hurdle)
    caution = competing_harm(counts, alpha, result.effect.inside)
    notes = caution, "" if counts.overlap is None else NOT_RANDOMISED
    return Summary(" ".join(filter(None, [headline, *notes])), sections, table, facts)


def shared_facts(result: Any, counts: SampleCounts, rule: Rule | None) -> dict[str, Any]:
    """Return the keys that every summary's ``to_dict`` has."""
    return {
        "significant": result.is_confirmed,
        "p_value": getattr(result, "p_value", None),
        "alpha": result.effect.alpha,
        "alternative": result.alternative,
        "guarantee": guarantee_name(getattr(result, "is_exact", False)),
        "rule": rule and rule.to_dict(),
        "rule_text": rule and str(rule),
        "n_selected": result.n_selected,
        "effects": result.effect.to_dict(),
        "in_sample": True,
        **sample_facts(counts),
    }


def sample_facts(counts: SampleCounts) -> dict[str, Any]:
    sample = asdict(replace(counts, overall=None, overlap=None))
    del sample["overall"], sample["measure"], sample["design_warnings"], sample["waived"]
    del sample["overlap"]
    return {
        **({} if counts.overlap is None else {"overlap": counts.overlap.to_dict()}),
        "overall": counts.overall and counts.overall.to_dict(),
        "measure": counts.measure.name,
        "horizon": counts.measure.horizon,
        "seed": sample.pop("seed"),
        "labels": sample.pop("labels"),
        "data": sample,
    }


def guarantee_name(is_exact: bool) -> str:
    return "exact" if is_exact else "approximate"
