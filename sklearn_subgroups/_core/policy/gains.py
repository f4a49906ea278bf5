"""A target of any measure, as a plain outcome in which more is better."""

from dataclasses import replace

import numpy as np

from ..effect.estimands.curves import default_horizon, pseudo_values_by_arm
from ..target import Measure, Target

# A gain must add up over the rows, so it is a difference.
MEASURES = ("auto", "difference", "rmst", "survival")
# A policy says who is offered the treatment, so who then takes it has no part.
OF_OUTCOME = ("event", "denominator", "received")


def with_horizon(target: Target) -> Target:
    """Return the target with its default horizon, if it is of times and has none."""
    measure = target.measure
    if not measure.kind.is_of_times or measure.horizon:
        return target
    return replace(target, measure=replace(measure, horizon=default_horizon(target)))


def in_gains(target: Target, direction: int) -> Target:
    """Return a target whose difference in means is the gain. Every row must take part."""
    outcome = target.outcome
    if target.measure.kind.is_of_times:
        outcome = pseudo_values_by_arm(with_horizon(target))
    elif (denominator := target.columns.get("denominator")) is not None:
        # What the outcome has beyond control's ratio, for each unit of control's denominator.
        weight = target.own_arm_weights * ~target.treated
        total, size = weight @ outcome, weight @ denominator or np.inf
        outcome = (outcome - total / size * denominator) * (weight.sum() / size)
    columns = {name: values for name, values in target.columns.items() if name not in OF_OUTCOME}
    return replace(target.with_outcomes(direction * outcome), columns=columns, measure=Measure())
