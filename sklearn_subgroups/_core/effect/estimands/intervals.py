"""The hazard ratio of rows that start late: by late entry, or as one person's later intervals."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...target import Target
from ...typing import Floats
from .curves import Curve
from .means import MeanRatio

if TYPE_CHECKING:
    from ..estimates import Arms
    from ..results import EffectEstimate
    from ..sample import Sample


class EventsOverExpected(MeanRatio):
    """The arms' ratio of events to those expected at the pooled hazard (Peto's).

    It adds up over rows, so it screens the subgroups. Cox's model then gives each estimate.
    """

    marginal_model = "Cox's model with the arm alone"

    @classmethod
    def responses(cls, target: Target) -> list[Floats]:
        weight = target.columns.get("weight", np.ones(len(target)))
        return [target.columns["event"], Curve.of_target(target, weight).expected_events()]

    def working_outcome(self, responses: list[Floats]) -> Floats:
        return responses[1] - responses[0]

    def link(self, value: Floats) -> tuple[Floats, Floats]:
        logarithm, slope = super().link(value)
        return -logarithm, -slope

    def null_gradient(self, totals: Floats) -> Floats:
        return -super().null_gradient(totals)

    def infinite_side(self, arms: Arms) -> Floats:
        return -super().infinite_side(arms)

    def expected(self, sample: Sample) -> Floats | float:
        return sample.prediction

    def describe(self, estimate: EffectEstimate, rise: float, details: Any) -> EffectEstimate:
        if estimate.n and not (estimate.events_treated or estimate.events_control):
            return replace(estimate, reason="there is no event")
        return estimate
