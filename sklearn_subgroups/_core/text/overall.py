"""The effect on all rows, which every summary gives first."""

from ..effect import EffectEstimate
from ..estimator.parameters import DIRECTIONS
from ..experiment import SampleCounts
from .measure_words import claim_of, describe_arms, effect_name, interval_text, shown
from .summary import Block, Verdict
from .wording import percent, sided_p_phrase


def clear_direction(overall: EffectEstimate | None, alpha: float) -> int:
    """Return +1 or −1 if the two-sided test confirms a rise or a fall, else 0."""
    if overall is None or overall.p_value > alpha:
        return 0
    return 1 if overall.rise_z > 0 else -1


def with_overall(
    verdict: Verdict,
    counts: SampleCounts,
    alpha: float,
    alternative: str,
    is_randomised: bool,
    has_hurdle: bool,
) -> str:
    """Return the first line, which must not hide a clear overall effect.

    Nor may it lead with that effect, if the question was whether a hurdle such as a cost is beaten.
    """
    if not (claim := _clear_claim(counts, alpha, is_randomised)):
        return str(verdict)
    if contrary := contrary_overall(counts, alpha, alternative, is_randomised):
        return f"{verdict} {contrary}"
    if verdict.is_confirmed:
        return str(verdict)
    if has_hurdle:
        return f"{verdict} That aside, {claim}"
    search = verdict.claim[0].upper() + verdict.claim[1:]
    return f"{verdict.opening} by the search, but clear overall: {claim} {search}"


def contrary_overall(
    counts: SampleCounts, alpha: float, alternative: str, is_randomised: bool
) -> str:
    """Return a sentence if the overall effect is clear, and is not the one that was sought."""
    if clear_direction(counts.overall, alpha) * DIRECTIONS[alternative] >= 0:
        return ""
    claim = _clear_claim(counts, alpha, is_randomised)
    return f"The overall effect clearly points the other way: {claim}"


def _clear_claim(counts: SampleCounts, alpha: float, is_randomised: bool) -> str:
    if (overall := counts.overall) is None or not clear_direction(overall, alpha):
        return ""
    return (
        claim_of(overall, counts)
        + ("" if is_randomised else ", if there is no hidden bias")
        + f" ({sided_p_phrase(overall.p_value, alpha, 'two-sided')})."
    )


def describe_overall(counts: SampleCounts, alpha: float, is_randomised: bool) -> list[Block]:
    if (overall := counts.overall) is None:
        return []
    rows = f"all {counts.labels.count(overall.n)}" + (
        "" if is_randomised else " that could be compared"
    )
    if overall.reason is not None:
        return [f"On {rows}, there is no test: {overall.reason}."]
    model = "" if overall.model is None or overall.is_infinite else f"That is by {overall.model}. "
    text = (
        f"On {rows}, the {effect_name(overall.scale, counts.outcome_name)} is "
        f"{shown(overall.effect, overall.scale, overall.standard_error)} "
        f"({how_sure(overall, alpha)}). {model}{describe_arms(overall, counts)}"
    ).rstrip()
    return [
        " ".join(
            filter(
                None,
                [
                    text,
                    "" if is_randomised else "That assumes no hidden bias.",
                    describe_competing(overall, alpha),
                ],
            )
        )
    ]


def describe_competing(estimate: EffectEstimate, alpha: float) -> str:
    """Return the sentence on the competing event's own effect, if there is such an event."""
    if (other := estimate.competing) is None:
        return ""
    events = (
        f"The competing event came in {other.events_treated:,} treated and "
        f"{other.events_control:,} controls"
    )
    if other.reason is not None:
        return f"{events}; it has no test, as {other.reason}."
    size = shown(other.effect, other.scale, other.standard_error)
    return f"{events}; its {other.scale.kind.title} is {size} ({how_sure(other, alpha)})."


def competing_harm(counts: SampleCounts, alpha: float, inside: EffectEstimate | None = None) -> str:
    """Return a caution if the treatment clearly brings the competing event on.

    That may be overall, or only ``inside`` the subgroup, where it could be the whole gain.
    """
    for estimate, where in ((counts.overall, ""), (inside, " in the subgroup")):
        if (other := estimate and estimate.competing) and clear_direction(other, alpha) < 0:
            size = shown(other.effect, other.scale, other.standard_error)
            return (
                f"But {counts.treatment_name} makes the competing event more common{where} "
                f"({other.scale.kind.title} {size}; {how_sure(other, alpha)}), which can pass for "
                "a gain."
            )
    return ""


def how_sure(overall: EffectEstimate, alpha: float, follows_claim: bool = False) -> str:
    """Return the interval and the two-sided p-value as text.

    A claim gives a fall by its size, so an interval that follows it is of that size too.
    """
    lower, upper = overall.ci
    if follows_claim and "{size}" in overall.scale.kind.size and overall.effect < 0:
        lower, upper = -upper, -lower
    interval = interval_text(lower, upper, overall.scale, overall.standard_error)
    p_value = sided_p_phrase(overall.p_value, alpha, "two-sided")
    return f"{percent(1 - alpha)} interval {interval}; {p_value}"
