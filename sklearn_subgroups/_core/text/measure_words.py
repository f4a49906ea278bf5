"""Each measure of effect in words."""

import math

from ..effect import EffectEstimate
from ..experiment import SampleCounts
from ..target import COMPLIER, Measure
from .wording import figure

# What `mean_treated` and `mean_control` are.
MEANS = {"hazard_ratio": "restricted mean", "rmst": "restricted mean", "survival": "survival"}


def direction_verb(direction: int, measure: Measure | None = None) -> str:
    if measure is not None and measure.kind.is_of_times:
        return "lengthens" if direction > 0 else "shortens"
    return "raises" if direction > 0 else "lowers"


def shown(value: float, measure: Measure, error: float) -> str:
    """An effect or a bound, rounded by its error. That of a ratio is the logarithm's."""
    return figure(value, error * value if measure.is_ratio else error)


def interval_text(lower: float, upper: float, measure: Measure, error: float) -> str:
    if math.isnan(lower):
        return "no test"
    if lower == -math.inf and upper == math.inf:
        return "unbounded"
    if measure.is_ratio:
        error *= math.sqrt(lower * upper) if 0 < lower * upper < math.inf else 1
    low, high = figure(lower, error), figure(upper, error)
    if lower == -math.inf or upper == math.inf:
        return f"{low} or more" if upper == math.inf else f"{high} or less"
    return f"{low} to {high}"


def size_phrase(effect: float, measure: Measure, error: float) -> str:
    return measure.kind.size.format(
        size=figure(abs(effect), error),
        effect=shown(effect, measure, error),
        percent=f"{figure(100 * abs(effect - 1), 100 * error * abs(effect))}%",
        horizon=horizon_text(measure),
    )


def claim_of(estimate: EffectEstimate, counts: SampleCounts) -> str:
    """``'the treatment raises the outcome by 0.31'``."""
    verb = direction_verb(1 if estimate.rise_z > 0 else -1, estimate.scale)
    size = size_phrase(estimate.effect, estimate.scale, estimate.standard_error)
    return f"{counts.treatment_name} {verb} {counts.outcome_name} {size}"


def horizon_text(measure: Measure) -> str:
    return "" if measure.horizon is None else f"{measure.horizon:,.6g}"


def effect_name(measure: Measure, outcome: str) -> str:
    """``"hazard ratio for 'time'"``."""
    at = {"rmst": " up to ", "survival": " at "}.get(measure.name)
    link = "on" if measure.name in ("difference", COMPLIER) else "for"
    return f"{measure.kind.title} {link} {outcome}" + (at + horizon_text(measure) if at else "")


def gap_name(measure: Measure) -> str:
    return "inside over outside" if measure.is_ratio else "inside less outside"


def mean_name(counts: SampleCounts) -> str:
    return MEANS.get(counts.measure.name, "metric" if counts.has_denominator else "mean")


def describe_arms(estimate: EffectEstimate, counts: SampleCounts) -> str:
    """What the two arms show before any adjustment, and what else goes with the measure."""
    own, measure, sentences = estimate, estimate.scale, []
    means = (own.mean_treated, own.mean_control)
    error = own.standard_error
    error *= 1 if not measure.is_ratio else abs(own.mean_control)
    error *= own.take_up or 1
    treated, control = (figure(mean, error) for mean in means)
    if own.events_treated is not None and own.events_control is not None:
        pairs = ((own.events_treated, own.n_treated), (own.events_control, own.n_control))
        first, second = (f"{k:,} of {n:,}" for k, n in pairs)
        is_plain = all(abs(k - n * m) < 1e-6 for (k, n), m in zip(pairs, means, strict=True))
        shares = [
            "" if own.risk_ratio is None else f" ({mean:.1%}{'' if is_plain else ', weighted'})"
            for mean in means
        ]
        sentences.append(
            f"There were events in {first} treated rows{shares[0]} and {second} "
            f"controls{shares[1]}."
        )
    if own.risk_ratio is not None and own.number_needed_to_treat is not None:
        ratio, needed = own.risk_ratio, own.number_needed_to_treat
        parts = [f"the risk ratio is {ratio:.3g}"] if math.isfinite(ratio) else []
        if math.isfinite(needed):
            gap = means[0] - means[1]
            rises = (own.effect if measure.name == "difference" else gap) > 0
            when = "" if math.isclose(abs(gap) * needed, 1, rel_tol=1e-6) else "once adjusted, "
            act = "treating" if own.take_up is None else "offering treatment to"
            parts.append(
                f"{when}{act} {figure(needed)} gives one event {'more' if rises else 'fewer'} (the "
                "number needed to treat)"
            )
        sentences += [f"So {', and '.join(parts)}."] if parts else []
    elif "-" not in (treated, control):
        name = mean_name(counts)
        up_to = f" {'at' if name == 'survival' else 'up to'} {horizon_text(measure)}"
        sentences.append(
            f"Before any adjustment, the treated {name}{up_to if measure.horizon else ''} is "
            f"{treated} and the controls' {control}."
        )
    if own.median_treated is not None and own.median_control is not None:
        first, second = (
            "not reached" if math.isinf(median) else f"{median:,.4g}"
            for median in (own.median_treated, own.median_control)
        )
        sentences.append(f"The treated median is {first} and the controls' {second}.")
    if own.lift is not None and own.reason is None:
        sentences.append(
            f"The lift is {figure(100 * own.lift, 100 * own.standard_error * own.effect)}%."
        )
    if own.take_up is not None and own.assignment_effect is not None:
        sentences.append(
            f"Being assigned to treatment has an effect of {figure(own.assignment_effect, error)}, "
            f"and changes the share who receive it by {own.take_up:.1%} (the take-up)."
        )
        if abs(own.assignment_effect) > 1.001 * abs(own.effect * own.take_up) > 0:
            sentences.append(
                "That is more than the compliers alone could give, so their effect is shown at its "
                "limit. Either chance is at work, or assignment also acts in some other way."
            )
        if own.reason is None and not all(map(math.isfinite, own.interval())):
            sentences.append("So little take-up leaves the compliers' effect unbounded.")
    return " ".join(sentences)


def describe_assumptions(counts: SampleCounts) -> str:
    """What the measure needs, beyond randomisation."""
    sentences = ["Rows count by their sampling weights."] if counts.is_weighted else []
    if counts.has_denominator:
        sentences.append("The metric is the sum of the outcome over the sum of its denominator.")
    if counts.measure.kind.is_of_times:
        sentences.append(
            "Within each arm and subgroup, the end of follow-up (censoring) must be unrelated to "
            "the event."
        )
    if counts.measure.name == "hazard_ratio":
        sentences.append("A hazard ratio below 1 means longer times; it is an average over time.")
    if counts.measure.name == COMPLIER:
        sentences.append(
            "Compliers take the treatment only if assigned to it. Their effect assumes that "
            "assignment acts only through the treatment (exclusion), and that nobody does the "
            "opposite of their assignment (monotonicity)."
        )
    return " ".join(sentences)
