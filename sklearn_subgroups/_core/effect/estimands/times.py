"""Estimands of a time to an event, which follow-up may cut short."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...typing import Bools, Floats
from . import _times
from ._incidence import fit_incidence
from .base import Kind, measure
from .curves import Curve
from .histogram import Bins, Fit, HistogramEstimand

if TYPE_CHECKING:
    from ..estimates import Arms
    from ..results import EffectEstimate


class TimeContrast(HistogramEstimand):
    kernel_measure: ClassVar[int]

    def scores(self, curve: Curve) -> Floats:
        assert self.measure.horizon is not None
        is_area = self.kernel_measure == _times.RESTRICTED_MEAN
        return curve.pseudo_values(self.measure.horizon, is_area)

    def fit(self, bins: Bins, counts: Floats, weights: Floats, max_terms: int) -> Fit:
        horizon = self.measure.horizon or 0.0
        figures, derivatives = _times.fit_times(
            bins.value, bins.kind, counts, weights, self.kernel_measure, horizon, max_terms
        )
        return Fit(figures[:, 0], figures[:, 1:3], figures[:, 3], derivatives, figures[:, 4])

    def details_of_rows(self, curve: Curve, weight: Floats, treated: Bools) -> dict[str, Any]:
        by_arm = {"median_treated": weight * treated, "median_control": weight * ~treated}
        return {
            name: replace(curve, weight=of_arm).median() if of_arm.any() else np.inf
            for name, of_arm in by_arm.items()
        }

    def describe(self, estimate: EffectEstimate, rise: float, details: Any) -> EffectEstimate:
        if estimate.n and not (estimate.events_treated or estimate.events_control):
            return replace(estimate, reason="there is no event")
        if estimate.reason is None and np.isnan(rise):
            return replace(estimate, reason=self._why_no_estimate(estimate))
        return estimate

    def _why_no_estimate(self, estimate: EffectEstimate) -> str:
        return f"follow-up ends before the horizon of {self.measure.horizon:g} in an arm"


@measure(
    "hazard_ratio",
    Kind("hazard ratio", "with a hazard ratio of {effect}", log_sign=-1, is_of_times=True),
)
class HazardRatio(TimeContrast):
    """Cox's, with the arm as its one covariate and Efron's ties."""

    kernel_measure = _times.HAZARD_RATIO
    marginal_model = "Cox's model with the arm alone"

    def infinite_side(self, arms: Arms) -> Floats:
        has_events = arms.n_events > 0.5
        return (1.0 * has_events[:, 0] - has_events[:, 1]) * arms.n_rows.all(axis=1)

    def scores(self, curve: Curve) -> Floats:
        return curve.log_rank_scores()

    def slope_on_prediction(self, information: Floats, weights: Floats) -> Floats:
        return weights[:, 0] * weights[:, 1] / (weights[:, 0] + weights[:, 1]) / information

    def _why_no_estimate(self, estimate: EffectEstimate) -> str:
        return "all of one arm's events come after the other's follow-up has ended"


@measure(
    "rmst",
    Kind(
        "gain in restricted mean", "by {size} in restricted mean up to {horizon}", is_of_times=True
    ),
)
class RestrictedMean(TimeContrast):
    """The difference in the areas under the arms' curves, up to the horizon."""

    kernel_measure = _times.RESTRICTED_MEAN

    @property
    def limit(self) -> float:
        return self.measure.horizon or np.inf


@measure(
    "survival",
    Kind("gain in survival", "by {size} in the share left at {horizon}", is_of_times=True),
)
class SurvivalAt(TimeContrast):
    """The difference in the arms' curves at the horizon."""

    kernel_measure = _times.SURVIVAL

    @property
    def limit(self) -> float:
        return 1.0


@measure(
    "incidence",
    Kind(
        "difference in incidence",
        "with a difference of {effect} in the incidence by {horizon}",
        is_of_times=True,
        is_reversed=True,
    ),
)
class Incidence(SurvivalAt):
    """The difference in the shares who have the event by the horizon, before a competing one."""

    counts_competing = True

    def scores(self, curve: Curve) -> Floats:
        return 1 - curve.incidence_pseudo_values(self.measure.horizon or 0.0)

    def fit(self, bins: Bins, counts: Floats, weights: Floats, max_terms: int) -> Fit:
        horizon = self.measure.horizon or 0.0
        figures, derivatives = fit_incidence(bins.value, bins.kind, counts, weights, horizon)
        return Fit(figures[:, 0], figures[:, 1:3], 1 / figures[:, 3], derivatives, figures[:, 4])
