"""Each measure of effect in words."""

import math
from collections.abc import Iterator

import pandas as pd

from ..effect import EffectEstimate
from ..experiment import SampleCounts
from ..target import COMPLIER, Measure
from .wording import figure, listing

# What `mean_treated` and `mean_control` are.
MEANS = {"hazard_ratio": "restricted mean", "rmst": "restricted mean", "survival": "survival"}
MEANS |= {"incidence": "incidence"}


def direction_verb(direction: int, measure: Measure | None = None) -> str:
    if measure is not None and measure.kind.is_of_times:
        return "lengthens" if direction > 0 else "shortens"
    return "raises" if direction > 0 else "lowers"


def shown(value: float, measure: Measure, error: float) -> str:
    """Return an effect or a bound as text, rounded by its standard error.

    For a ratio, ``error`` is the standard error of its logarithm.
    """
    if value == math.inf:
        return "infinite"
    return figure(value, error * value if measure.is_ratio else error)


def interval_text(lower: float, upper: float, measure: Measure, error: float) -> str:
    """Return an interval as text, such as ``'0.1 to 0.5'``. ``error`` is as for ``shown``."""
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


def column_error(rows: pd.DataFrame, name: str, measure: Measure) -> float:
    """Return the error by which to round a column of estimates, so that all have its decimals."""
    # Papers give ratios to two decimals, or more if they are known well.
    errors = rows["standard_error"] * (3 * rows[name] if measure.is_ratio else 1)
    error = float(errors.median()) if errors.notna().any() else math.nan
    return min(error, 0.5) if measure.is_ratio else error


def column_figures(estimate: float, lower: float, upper: float, error: float) -> tuple[str, str]:
    """Return an estimate and its interval as text, rounded by a ``column_error``."""
    return shown(estimate, Measure(), error), interval_text(lower, upper, Measure(), error)


def size_phrase(effect: float, measure: Measure, error: float) -> str:
    """Return the words for an effect's size that follow a verb, such as ``'by 0.31'``."""
    if measure.is_ratio and effect in (0, math.inf):
        return f"so far that its {measure.kind.title} has only a bound"
    return measure.kind.size.format(
        size=figure(abs(effect), error),
        effect=shown(effect, measure, error),
        percent=f"{figure(100 * abs(effect - 1), 100 * error * abs(effect))}%",
        horizon=horizon_text(measure),
    )


def claim_of(estimate: EffectEstimate, counts: SampleCounts) -> str:
    """Return an estimate as a clause, such as ``'the treatment raises the outcome by 0.31'``."""
    verb = direction_verb(1 if estimate.rise_z > 0 else -1, estimate.scale)
    size = size_phrase(estimate.effect, estimate.scale, estimate.standard_error)
    return f"{counts.treatment_name} {verb} {counts.outcome_name} {size}"


def horizon_text(measure: Measure) -> str:
    return "" if measure.horizon is None else f"{measure.horizon:,.6g}"


def effect_name(measure: Measure, outcome: str) -> str:
    """Return the estimand's name, such as ``"hazard ratio for 'time'"``."""
    at = {"rmst": " up to ", "survival": " at ", "incidence": " by "}.get(measure.name)
    link = "on" if measure.name in ("difference", COMPLIER) else "for"
    return f"{measure.kind.title} {link} {outcome}" + (at + horizon_text(measure) if at else "")


def gap_name(measure: Measure) -> str:
    """Return the name of the contrast between the subgroup's effect and the others'."""
    return "inside over outside" if measure.is_ratio else "inside less outside"


def mean_name(counts: SampleCounts) -> str:
    """Return the name of what ``mean_treated`` and ``mean_control`` hold for this measure."""
    if counts.measure.kind.is_of_ranks or counts.measure.is_of_rates:
        return "rate" if counts.measure.is_of_rates else "chance of the higher outcome"
    return MEANS.get(counts.measure.name, "metric" if counts.has_denominator else "mean")


def describe_arms(estimate: EffectEstimate, counts: SampleCounts) -> str:
    """Return what the two arms show before any adjustment, and what else goes with the measure."""
    measure, sentences = estimate.scale, []
    is_cause_specific = estimate.competing is not None and measure.is_ratio
    # The effect's error, in the units of an arm's mean, says how far to round the means.
    error = estimate.standard_error * (abs(estimate.mean_control) if measure.is_ratio else 1)
    error *= estimate.take_up or 1
    treated, control = figure(estimate.mean_treated, error), figure(estimate.mean_control, error)
    if estimate.events_treated is not None and estimate.events_control is not None:
        events = _describe_events(
            estimate, estimate.events_treated, estimate.events_control, counts
        )
        sentences.append(events)
    if estimate.risk_ratio is not None and estimate.number_needed_to_treat is not None:
        ratio, needed = estimate.risk_ratio, estimate.number_needed_to_treat
        parts = [f"the risk ratio is {ratio:.3g}"] if math.isfinite(ratio) else []
        # It has no interval of its own, so without a clear effect it would overstate one.
        if math.isfinite(needed) and not estimate.ci[0] <= measure.null <= estimate.ci[1]:
            gap = estimate.mean_treated - estimate.mean_control
            rises = (estimate.effect if measure.name == "difference" else gap) > 0
            when = "" if math.isclose(abs(gap) * needed, 1, rel_tol=1e-6) else "once adjusted, "
            act = "treating" if estimate.take_up is None else "offering treatment to"
            parts.append(
                f"{when}{act} {figure(needed)} gives one event {'more' if rises else 'fewer'} (the "
                "number needed to treat)"
            )
        sentences += [f"So {', and '.join(parts)}."] if parts else []
    elif measure.kind.is_of_ranks and "-" not in (treated, control):
        sentences.append(
            f"Before any adjustment, a treated outcome is above a control's in "
            f"{estimate.mean_treated:.1%} of pairs, with ties counted as half."
        )
    elif "-" not in (treated, control) and not (counts.has_start or is_cause_specific):
        name = mean_name(counts)
        before = "Before any adjustment" if counts.overlap is None else "With the weights alone"
        up_to = f" {'up to' if name == 'restricted mean' else 'at'} {horizon_text(measure)}"
        sentences.append(
            f"{before}, the treated {name}{up_to if measure.horizon else ''} is "
            f"{treated} and the controls' {control}."
        )
    if estimate.median_treated is not None and estimate.median_control is not None:
        first, second = (
            "not reached" if math.isinf(median) else f"{median:,.4g}"
            for median in (estimate.median_treated, estimate.median_control)
        )
        sentences.append(f"The treated median is {first} and the controls' {second}.")
        if counts.n_strata or counts.uses_propensity:
            sentences.append("Those are weighted by the design, unlike plain Kaplan–Meier curves.")
    has_lift = estimate.reason is None and not (estimate.is_infinite or estimate.is_of_rates)
    if estimate.lift is not None and has_lift:
        lift = figure(100 * estimate.lift, 100 * estimate.standard_error * estimate.effect)
        sentences.append(f"The lift is {lift}%.")
    return " ".join([*sentences, *_describe_take_up(estimate, error)])


def _describe_events(
    estimate: EffectEstimate, in_treated: int, in_control: int, counts: SampleCounts
) -> str:
    """Return the sentence that counts each arm's events, with its risk if it has one."""
    arms = (
        (in_treated, estimate.n_treated, estimate.mean_treated),
        (in_control, estimate.n_control, estimate.mean_control),
    )
    weighted = "" if all(abs(k - n * risk) < 1e-6 for k, n, risk in arms) else ", weighted"
    first, second = (f"{k:,} of {n:,}" for k, n, _ in arms)
    if estimate.is_of_rates or (counts.has_start and counts.n_clusters):  # people have several
        return f"The treated had {in_treated:,} events, and the controls {in_control:,}."
    risks = ["" if estimate.risk_ratio is None else f" ({risk:.1%}{weighted})" for *_, risk in arms]
    unit = counts.labels.unit
    return f"There were events in {first} treated {unit}{risks[0]} and {second} controls{risks[1]}."


def _describe_take_up(estimate: EffectEstimate, error: float) -> Iterator[str]:
    """Yield the sentences on a complier effect's parts: the intention to treat, and the take-up."""
    if estimate.take_up is None or estimate.assignment_effect is None:
        return
    yield (
        f"Being assigned to treatment has an effect of {figure(estimate.assignment_effect, error)}"
        f", and changes the share who receive it by {estimate.take_up:.1%} (the take-up)."
    )
    if abs(estimate.assignment_effect) > 1.001 * abs(estimate.effect * estimate.take_up) > 0:
        yield (
            "That is more than the compliers alone could give, so their effect is shown at its "
            "limit. Either chance is at work, or assignment also acts in some other way."
        )
    if estimate.reason is None and not all(map(math.isfinite, estimate.interval())):
        yield "So little take-up leaves the compliers' effect unbounded."


def describe_assumptions(counts: SampleCounts) -> str:
    """Return the sentences on what the measure needs, beyond randomisation."""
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
    if counts.has_start:
        sentences.append(
            "Each row is at risk from its start, which must be unrelated to the event. No outcome "
            "model adjusts these estimates."
        )
    if counts.labels.levels and (levels := counts.labels.levels[0]):
        sentences.append(f"From the lowest up, the scale is {listing(levels, 12)}.")
    if counts.measure.name == COMPLIER:
        sentences.append(
            "Compliers take the treatment only if assigned to it. Their effect assumes that "
            "assignment acts only through the treatment (exclusion), and that nobody does the "
            "opposite of their assignment (monotonicity)."
        )
    return " ".join(sentences)
