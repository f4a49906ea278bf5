"""From arrays of estimates to the ``EffectEstimate`` that a user reads."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtr

from ..text.wording import count
from .estimands import Estimand
from .estimates import MIN_UNITS_PER_ARM, ONE_UNIT, Arms, Estimates
from .results import EffectEstimate, SubgroupEffect
from .score_test import ScoreTest

NO_VARIATION = "the outcome does not vary"


@np.errstate(divide="ignore", invalid="ignore")
def describe(
    estimand: Estimand, arms: Arms, estimates: Estimates, unit: str, varies: bool = True
) -> EffectEstimate:
    """Return what one subgroup's arms show, with the reason if they allow no test.

    ``arms`` and ``estimates`` are that subgroup's alone, and ``unit`` is what its ``n_units``
    count.
    """
    n_control, n_treated = map(int, arms.n_rows)
    events = list(map(int, arms.n_events)) if estimand.shows_events else [None, None]
    reason = why_no_test(arms, unit, estimand.is_weighted) or (None if varies else NO_VARIATION)
    estimate = EffectEstimate(
        n=n_control + n_treated,
        n_treated=n_treated,
        n_control=n_control,
        mean_treated=float(arms.means[1]),
        mean_control=float(arms.means[0]),
        reason=reason or _reason_of(estimates),
        measure=estimand.measure.name,
        horizon=estimand.measure.horizon,
        events_treated=events[1],
        events_control=events[0],
        model=estimand.model,
        is_of_rates=estimand.measure.is_of_rates,
    )
    rise = math.nan if estimates.slack else float(estimates.effect)
    return estimand.describe(estimate, rise, arms.details)


def _reason_of(estimates: Estimates) -> str | None:
    return None if estimates.reason is None else str(estimates.reason)


def why_no_test(arms: Arms, unit: str, is_weighted: bool) -> str | None:
    if not arms.n_rows.any():
        return "there are no rows to compare"
    *n_control, n_treated = map(int, np.nan_to_num(arms.n_units))
    if min([*n_control, n_treated]) >= MIN_UNITS_PER_ARM:
        is_carried = arms.sizes.min() < ONE_UNIT
        return f"one {unit} carries all the weight of its arm" if is_carried else None
    if not n_control:  # a user's effect scores
        return f"there are {count(n_treated, unit)}, and a test needs {MIN_UNITS_PER_ARM}"
    found = f"{n_treated:,} treated and {count(n_control[0], f'control {unit}')}"
    found += " of a weight above 0" if is_weighted else ""
    return f"there are {found}, and a test needs {MIN_UNITS_PER_ARM} in each arm"


def add_test(
    described: EffectEstimate,
    estimand: Estimand,
    estimates: Estimates,
    alpha: float,
    alternative: str,
    is_difference: bool = False,
) -> EffectEstimate:
    """Return the described subgroup with its effect, its test and its interval.

    ``estimates`` are that subgroup's alone. The p-value is the larger of the t test's and the score
    test's, and the interval holds every effect that either accepts.
    """
    limit, scale = estimand.limit * (2 if is_difference else 1), described.scale
    rise, error, df = float(estimates.effect), float(estimates.error), float(estimates.df)
    rise = math.nan if estimates.slack else rise
    possible = float(np.clip(rise, -limit, limit))  # an adjustment can carry it further
    described = replace(described, effect=float(scale.show(possible)))
    if described.reason is not None or math.isnan(error):
        flat = f"{NO_VARIATION} once the design is taken into account"
        return replace(described, reason=described.reason or flat)

    terms = [rise] if estimates.score_test is None else estimates.score_test.tolist()
    is_of_no_effect = not (estimand.is_shift or is_difference)
    score_test = replace(ScoreTest(*terms), limit=limit, is_of_no_effect=is_of_no_effect)
    if estimand.is_binary and estimand.has_arms and limit == 1 and estimates.score_test is not None:
        treated = (described.n_treated, described.mean_treated)
        control = (described.n_control, described.mean_control)
        score_test = replace(score_test, risks=(*treated, *control))
    z = possible / error if estimates.z is None or np.isnan(estimates.z) else float(estimates.z)
    up, down = (np.fmax(stdtr(df, -side * z), ndtr(-side * score_test.z)) for side in (1, -1))
    p_values = {"greater": up, "less": down, "two-sided": min(2 * up, 2 * down, 1)}
    pooled, fieller = estimates.pooled, estimates.fieller
    has_fieller = fieller is not None and not np.isnan(fieller).any()
    tested = replace(
        described,
        standard_error=error if math.isfinite(rise) else math.nan,
        df=df,
        z=scale.sign * z,
        p_value=float(p_values[alternative]),
        skewness=math.nan if estimates.skewness is None else float(estimates.skewness),
        score_test=score_test,
        fieller=ScoreTest(rise, error**2, *np.asarray(fieller).tolist()) if has_fieller else None,
        pooled=tuple(pooled.tolist()) if pooled is not None and pooled[0] else None,
    )
    return replace(tested, ci=tested.interval(alpha, alternative))


def compare_sides(
    sides: list[EffectEstimate],
    estimand: Estimand,
    difference: Estimates,
    alpha: float,
    alternative: str,
) -> SubgroupEffect:
    """Return the effects inside, outside and overall, with the test of inside less outside."""
    inside, outside, overall = sides
    reasons = (
        f"{name}, {side.reason or f'the {side.scale.kind.title} is {side.effect:g}'}"
        for name, side in (("inside", inside), ("outside", outside))
        if side.reason or (side.is_infinite and np.isnan(difference.error))
    )
    described = EffectEstimate(
        overall.n,
        overall.n_treated,
        overall.n_control,
        inside.mean_treated - outside.mean_treated,
        inside.mean_control - outside.mean_control,
        reason=next(reasons, None) or _reason_of(difference),
        measure=overall.measure,
        horizon=overall.horizon,
        is_of_rates=overall.is_of_rates,
    )
    tested = add_test(described, estimand, difference, alpha, alternative, is_difference=True)
    return SubgroupEffect(inside, outside, tested, overall, alpha, alternative, 0, 0)
