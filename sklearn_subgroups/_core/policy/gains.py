"""A target of any measure, as a plain outcome in which more is better."""

from dataclasses import replace

import numpy as np

from ..effect import Curve
from ..effect.estimands.curves import default_horizon
from ..target import Measure, Target
from ..typing import Floats

# A gain must add up over the rows, so it is a difference.
MEASURES = ("auto", "difference", "rmst", "survival")
# A policy says who is offered the treatment, so who then takes it has no part.
OF_MEASURES = ("event", "denominator", "received")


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
        outcome = _pseudo_values(with_horizon(target))
    elif (denominator := target.columns.get("denominator")) is not None:
        # What the outcome has beyond control's ratio, for each unit of control's denominator.
        weight = own_arm_weights(target) * ~target.treated
        total, size = weight @ outcome, weight @ denominator or np.inf
        outcome = (outcome - total / size * denominator) * (weight.sum() / size)
    columns = {name: values for name, values in target.columns.items() if name not in OF_MEASURES}
    return replace(target.with_outcomes(direction * outcome), columns=columns, measure=Measure())


def own_arm_weights(target: Target) -> Floats:
    """Return each row's sampling weight, over the chance of the arm that it got."""
    design = target.design
    chance = np.take_along_axis(design.propensities, design.arm[:, None].astype(np.intp), 1)
    return target.columns.get("weight", 1.0) / chance[:, 0]


def _pseudo_values(target: Target) -> Floats:
    """Each arm has a curve of its own, so that censoring may depend on the arm."""
    measure, arm, weight = target.measure, target.design.arm, own_arm_weights(target)
    values = np.empty(len(target))
    for rows in (arm == code for code in np.unique(arm)):
        curve = Curve.of(target.outcome[rows], target.columns["event"][rows], weight[rows])
        values[rows] = curve.pseudo_values(measure.horizon or 0.0, measure.name == "rmst")
    return values
