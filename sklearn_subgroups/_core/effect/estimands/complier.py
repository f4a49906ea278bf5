"""The effect among those who take the treatment because they are assigned to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...target import COMPLIER, Measure, Target
from ...typing import Floats
from .base import Kind, measure
from .means import MeanDifference, difference_in_means

if TYPE_CHECKING:
    from ..results import EffectEstimate
    from ..sample import Sample

MIN_TAKE_UP = 1e-9
NO_TAKE_UP = "no more of the treated than of the controls received the treatment"


@measure(COMPLIER, Kind("complier effect", "by {size} among compliers"))
@dataclass(frozen=True, eq=False)
class ComplierEffect(MeanDifference):
    """Δoutcome/Δreceived. Its columns are the residual and who received the treatment."""

    overall_effect: float = 0.0
    outcome_scale: float = 1.0

    is_shift = False

    @np.errstate(divide="ignore", invalid="ignore")
    def anchored(self, sample: Sample) -> ComplierEffect:
        totals = sample.totals(self)
        effect = np.nan_to_num(difference_in_means(totals, 1)[0] / self.take_up(totals))[0]
        scale = float(np.std(sample.working_outcome - sample.prediction)) if len(sample) else 0.0
        return replace(self, overall_effect=float(effect), outcome_scale=scale or 1.0)

    @property
    def assignment(self) -> MeanDifference:
        """The effect of being assigned to treatment, from the same sums."""
        constants = {field.name: getattr(self, field.name) for field in fields(MeanDifference)}
        return replace(MeanDifference(**constants), measure=Measure())

    def columns(self, target: Target, responses: list[Floats], prediction: Any) -> list[Floats]:
        return [*super().columns(target, responses, prediction), target.columns["received"]]

    def take_up(self, totals: Floats) -> Floats:
        """Return Δreceived for each subgroup; NaN unless it is above 0."""
        take_up = difference_in_means(totals, 0, 1)[0]
        return np.where(take_up > MIN_TAKE_UP, take_up, np.nan)

    def contrast(self, totals: Floats) -> tuple[Floats, Floats]:
        """Linearise at everyone's effect, so that a test of equality survives weak take-up."""
        excess, gradient = self._excess_over(totals, self.overall_effect)
        return self.overall_effect + excess, gradient

    def own_gradient(self, totals: Floats, shift: float = 0.0) -> Floats:
        """Return the gradient at each subgroup's own effect, less ``shift``."""
        return self._excess_over(totals, self.contrast(totals)[0][:, None] - shift)[1]

    def fieller_terms(self, totals: Floats, variance: Callable[[Floats], Floats]) -> Floats:
        """Return a, b and c: if the effect is x below its estimate, the variance is a + 2bx + cx².

        ``variance`` gives that of a gradient.
        """
        step = self.outcome_scale
        a, moved = (variance(self.own_gradient(totals, shift)) for shift in (0, step))
        c = variance(difference_in_means(totals, 0, 1 / self.take_up(totals)[:, None])[1])
        return np.array([a, (moved - a - c * step**2) / (2 * step), c])

    def _excess_over(self, totals: Floats, effect: Any) -> tuple[Floats, Floats]:
        """Return Δ(outcome − effect·received)/take-up and its gradient, with the take-up held."""
        take_up = self.take_up(totals)[:, None]
        return difference_in_means(totals, 1 / take_up, -effect / take_up)

    def expected(self, sample: Sample) -> Floats:
        received = sample.target.columns["received"]
        return sample.prediction + self.overall_effect * (received - received.mean())

    def details(self, totals: Floats) -> Floats:
        return np.column_stack([difference_in_means(totals, *mix)[0] for mix in ((1,), (0, 1))])

    def describe(self, estimate: EffectEstimate, rise: float, details: Any) -> EffectEstimate:
        assignment_effect, take_up = details.tolist()
        described = self.assignment.describe(estimate, assignment_effect, None)
        return replace(
            described,
            reason=described.reason or (NO_TAKE_UP if np.isnan(rise) else None),
            assignment_effect=float(np.clip(assignment_effect, -self.limit, self.limit)),
            take_up=take_up,
        )
