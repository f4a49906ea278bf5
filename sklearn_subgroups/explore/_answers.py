"""The three plain answers: the overall effect, whether it differs, and who is harmed."""

from dataclasses import replace

import numpy as np

from .._core.rules import Levels, Rule
from .._core.text.measure_words import claim_of, effect_name, interval_text, shown
from .._core.text.overall import clear_direction, competing_harm, how_sure
from .._core.text.summary import Answer
from .._core.text.wording import listing, p_phrase
from ._result import Comparison, Exploration
from ._smooth_words import smooth_claim

CHANGES = {1: "rise", -1: "fall"}
TIMES = {1: "longer time", -1: "shorter time"}
CHANGES_IN_TIME = {1: "lengthening", -1: "shortening"}
NON_INFERIOR = "non-inferior outcome"
MAX_LEVELS = 5
NO_RATIO = "Some subgroups have no ratio, and so no test."


def answer(result: Exploration) -> list[Answer]:
    overall = _overall(result)
    margins = "".join(non_inferiority(comparison, result) for comparison in result.comparisons)
    harm = _harm(result)
    cautions = [competing_harm(c.counts, result.alpha) for c in result.comparisons]
    cautions = list(filter(None, cautions))
    if not cautions and result.effect.inside.n:
        counts = result.comparisons[0].counts
        cautions = list(filter(None, [competing_harm(counts, result.alpha, result.effect.inside)]))
    if cautions:
        harm = replace(harm, text=" ".join([harm.text, *cautions]), style="harm")
    return [replace(overall, text=overall.text + margins), _differs(result), harm]


def doubtful_factors(result: Exploration) -> list[str]:
    """Return the planned factors whose own test rejects, taken alone."""
    factors = result.stack("factors")
    return list(dict.fromkeys(factors["factor"][factors["p_value"] <= result.alpha]))


def can_compare(result: Exploration) -> bool:
    return any(c.findings.subgroups["difference_lower"].notna().any() for c in result.comparisons)


def beyond_margin(comparison: Comparison) -> str:
    if comparison.margin < 0:
        return f" at the margin of {-comparison.margin:g}"
    return f" beyond the margin of {comparison.margin:g}" if comparison.margin else ""


def non_inferiority(comparison: Comparison, result: Exploration) -> str:
    """Return the sentence on whether the overall interval lies on the good side of the margin."""
    if comparison.margin >= 0 or comparison.overall.reason is not None:
        return ""
    measure, gain = comparison.counts.measure, comparison.gain
    is_shown = (gain * measure.rise(np.array(comparison.overall.ci))).min() > -comparison.tolerated
    side = "above" if gain * measure.sign > 0 else "below"
    return (
        f" Non-inferiority{which(comparison, result)} is {'' if is_shown else 'not '}confirmed "
        f"overall: the interval {'lies' if is_shown else 'does not lie'} {side} "
        f"{measure.show(-gain * comparison.tolerated):.6g}."
    )


def short_of_margin(comparison: Comparison) -> str:
    """Return a clause if the overall effect is clear, but not shown to be beyond the margin."""
    overall, measure = comparison.overall, comparison.counts.measure
    least, most = sorted(measure.rise(np.array(overall.ci)))
    rise, fall = measure.margins(comparison.margin)
    if comparison.margin <= 0 or least > rise or most < -fall:
        return ""
    is_within = -fall < least and most < rise
    return f", which is {'not' if is_within else 'not shown to be'}{beyond_margin(comparison)}"


def in_prose(rule: Rule) -> str:
    """Return a rule's text, with any long set of levels cut short. A table has it in full."""
    text = str(rule)
    for condition in rule.conditions:
        if isinstance(condition, Levels):
            for levels in (condition.levels, condition.others()):
                whole = ", ".join(map(repr, levels))
                text = text.replace(f"{{{whole}}}", f"{{{listing(levels, MAX_LEVELS)}}}")
    return text


def who(comparison: Comparison, row: int) -> str:
    if (rule := comparison.findings.rules[row]) is None:
        return f"for {comparison.findings.subgroups['rule'].iloc[row]}"
    return f"where {in_prose(rule)}" if row else "for everyone"


def which(comparison: Comparison, result: Exploration) -> str:
    """Return words that name the comparison, if there are several."""
    if not result.is_several:
        return ""
    return f" in {comparison.names['outcome']!r} under {comparison.names['arm']!r}"


def change_name(comparison: Comparison, direction: int) -> str:
    if comparison.margin < 0 and direction == comparison.gain:
        return NON_INFERIOR
    if comparison.counts.measure.kind.is_of_times:
        return CHANGES_IN_TIME[direction]
    return CHANGES[direction]


def _overall(result: Exploration) -> Answer:
    alpha, question = result.alpha, "What is the overall effect?"
    clear = [found for found in result.comparisons if clear_direction(found.overall, alpha)]
    signs = {comparison.gain * clear_direction(comparison.overall, alpha) for comparison in clear}
    style = "harm" if -1 in signs else "confirmed" if 1 in signs else "neutral"
    if clear:
        claims = "; ".join(
            f"{claim_of(comparison.overall, comparison.counts)} "
            f"({how_sure(comparison.overall, alpha, follows_claim=True)})"
            + short_of_margin(comparison)
            for comparison in clear
        )
        if style == "confirmed" and all(map(short_of_margin, clear)):
            style = "neutral"
        share = f" in {len(clear)} of {len(result.comparisons)} comparisons"
        text = f"Overall effect confirmed{share if result.is_several else ''}: {claims}."
        return Answer(question, text, style)
    comparison = result.comparisons[0]
    if result.is_several:
        text = f"none of the {len(result.comparisons)} comparisons shows one"
    elif comparison.overall.reason is not None:
        text = f"there is no test, as {comparison.overall.reason}"
    else:
        overall = comparison.overall
        name = effect_name(comparison.counts.measure, comparison.counts.outcome_name)
        size = shown(overall.effect, overall.scale, overall.standard_error)
        text = f"the {name} is {size} ({how_sure(overall, alpha)})"
    return Answer(question, f"Overall effect not confirmed: {text}.", "unconfirmed")


def _differs(result: Exploration) -> Answer:
    question, p_value = "Does it differ?", result.heterogeneity_p_value
    if not can_compare(result):
        return Answer(question, "No subgroup could be compared with the rest.", "unconfirmed")
    test = p_phrase(p_value, result.alpha)
    if p_value > result.alpha:
        text = f"No difference between subgroups is confirmed ({test})."
        if factors := doubtful_factors(result):
            text += f" Taken alone, the planned test rejects for {listing(factors)}."
        return Answer(question, text, "unconfirmed")
    first_rows = [
        (comparison, comparison.findings.subgroups.iloc[comparison.findings.differences[0]])
        for comparison in result.comparisons
        if comparison.findings.differences
    ]
    if not first_rows:
        comparison = min(result.comparisons, key=lambda of: of.findings.heterogeneity_p_value)
        text = (
            f"A difference is confirmed ({test}): the {comparison.counts.measure.kind.title}"
            f"{which(comparison, result)} {smooth_claim(comparison, result.alpha)}."
        )
        return Answer(question, text, "neutral")
    comparison, row = min(
        first_rows, key=lambda of: (of[1].tier != "planned", of[1].difference_p_value)
    )
    measure = comparison.counts.measure
    side = "higher" if row.difference_lower > measure.null else "lower"
    test = p_phrase(row.difference_p_value, result.alpha)
    # "Higher" alone misleads where the effect is a fall, which is then smaller.
    inside, overall = (
        shown(of.effect, measure, row.standard_error) for of in (row, comparison.overall)
    )
    figures = f" ({inside}, against {overall} overall)" if np.isfinite(row.effect) else ""
    text = (
        f"A difference between subgroups is confirmed ({test}): the {measure.kind.title}"
        f"{which(comparison, result)} is {side} "
        f"{who(comparison, comparison.findings.differences[0])}{figures}."
    )
    return Answer(question, text, "neutral")


def _confirmed(name: str, comparison: Comparison, position: int, result: Exploration) -> str:
    measure, row = comparison.counts.measure, comparison.findings.subgroups.iloc[position]
    return (
        f"{name}{which(comparison, result)} is confirmed {who(comparison, position)} "
        f"({measure.kind.title} {shown(row.effect, measure, row.standard_error)}; simultaneous "
        f"interval {interval_text(row.lower, row.upper, measure, row.standard_error)})."
    )


def _harm(result: Exploration) -> Answer:
    """Return who is harmed; or, if no way is good, what the overall effect does not say."""
    harms: list[str] = []
    others: list[str] = []
    for comparison in result.comparisons:
        clear = clear_direction(comparison.overall, result.alpha)
        for direction in (-1, 1):
            is_harm, listed = direction == -comparison.gain, comparison.findings.listed(direction)
            if is_harm and direction == clear and not listed and not comparison.margin:
                harms.append(f"The overall effect{which(comparison, result)} is a harm.")
            if not listed or (direction == clear and not is_harm):
                continue
            name = "Harm" if is_harm else f"A {change_name(comparison, direction)}"
            (harms if is_harm else others).append(_confirmed(name, comparison, listed[0], result))
        # A positive margin is a cost, and excuses no harm.
        is_excused = comparison.gain and not comparison.findings.listed(-comparison.gain)
        if is_excused and comparison.margin > 0 and (harmed := comparison.harmed):
            worst = max(harmed, key=comparison.bounds(-comparison.gain).to_numpy().__getitem__)
            sentence = _confirmed("Harm", comparison, worst, result)
            harms.append(f"{sentence} It is not shown to be beyond the margin.")
    first = result.comparisons[0]
    beyond = " beyond the margin" if result.has_margin else ""
    untested = [NO_RATIO] if any(c.findings.no_ratio for c in result.comparisons) else []
    if any(comparison.gain for comparison in result.comparisons):
        tolerated = beyond if any(c.margin < 0 for c in result.comparisons) else ""
        said = harms or [f"No harm{tolerated} is confirmed in any subgroup."]
        good = dict.fromkeys(
            f"A {TIMES[c.gain]} was taken as good."
            for c in result.comparisons
            if c.gain and c.counts.measure.kind.is_of_times
        )
        text = " ".join([*said, *others, *untested, *good])
        return Answer("Is anyone harmed?", text, "harm" if harms else "unconfirmed")
    clear = 0 if result.is_several else clear_direction(first.overall, result.alpha)
    none = (
        change_name(first, -clear) if clear else "further change" if result.is_several else "change"
    )
    text = " ".join([*(others or [f"No {none}{beyond} is confirmed in any subgroup."]), *untested])
    question = "Is anyone harmed? (Which way is good was not given.)"
    return Answer(question, text, "neutral" if others else "unconfirmed")
