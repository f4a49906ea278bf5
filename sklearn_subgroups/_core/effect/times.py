"""Estimands of a time to an event, which follow-up may cut short."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..target import Measure, sum_by
from ..typing import Bools, Codes, Floats, Ints
from . import _times
from ._sums import RowSums
from .arms import ArmContrast, Linearised
from .curves import Curve, default_horizon
from .results import EffectEstimate
from .variance import ARM_SIGNS

EXACT = 2**62  # as `max_terms`


@dataclass(frozen=True, eq=False)
class Places:
    """Rows that the kernel cannot tell apart, in order of time."""

    of_row: Ints
    time: Floats
    kind: Codes

    @classmethod
    def of(cls, times: Floats, rank: Ints, event: Floats, treated: Bools) -> Places:
        """``rank`` is each row's position among ``times``."""
        kind = (2 * event + treated).astype(np.uint8)
        label = 4 * rank.astype(np.int64) + kind
        is_used = np.zeros(4 * len(times), dtype=bool)
        is_used[label] = True
        of_row, used = (np.cumsum(is_used, dtype=np.int32) - 1)[label], np.flatnonzero(is_used)
        return cls(of_row, times[used // 4], (used % 4).astype(np.uint8))

    def __len__(self) -> int:
        return len(self.time)


class TimeContrast(ArmContrast):
    kernel_measure: int

    @cached_property
    def measure(self) -> Measure:  # type: ignore[override]
        given = self.target.measure
        return replace(given, horizon=given.horizon or default_horizon(self.target))

    @cached_property
    def events(self) -> Floats:
        return self.target.columns["event"]

    @cached_property
    def weight(self) -> Floats:
        """1 under simple randomisation. Cox's estimate would change with the arms' totals."""
        counts = self.units.counts[self.units.counts.min(axis=1) > 0].sum(axis=0)
        return self.inverse_weight * (counts / max(counts.sum(), 1))[self.units.row_arm]

    @cached_property
    def curve(self) -> Curve:
        """Of both arms together."""
        return Curve.of(self.target.outcome, self.events, self.sampling_weight)

    @cached_property
    def working_outcome(self) -> Floats:
        return self.scores(self.curve)

    def scores(self, curve: Curve) -> Floats:
        assert self.measure.horizon is not None
        is_area = self.kernel_measure == _times.RESTRICTED_MEAN
        return curve.pseudo_values(self.measure.horizon, is_area)

    def fit(
        self, places: Places, counts: Floats, weights: Floats, max_terms: int = EXACT
    ) -> tuple[Floats, Floats]:
        """See ``fit_times``."""
        horizon = self.measure.horizon or 0.0
        arguments = (counts, weights, self.kernel_measure, horizon, max_terms)
        return _times.fit_times(places.time, places.kind, *arguments)

    def slope_on_prediction(self, information: Floats, weights: Floats) -> Floats:
        """What a gap between the arms' mean predictions takes off the estimate."""
        return np.ones(len(information))

    def _linearise(self, mask: Floats | None, ends: Ints | None) -> tuple[Linearised, Floats]:
        assert mask is not None
        treated, prediction, curve = self.target.treated, self.centred_prediction(), self.curve
        places = Places.of(curve.times, curve.rank, self.events, treated)
        effect, means = np.full(3, np.nan), np.full((3, 2), np.nan)
        influences, residuals = np.zeros((2, 3, len(mask)))
        shortfalls = np.zeros(3)  # of each side's squared influences, against the model's variance
        for k, side in enumerate((mask, 1 - mask, np.ones(len(mask)))):
            if k == 2 and len(mask) and mask.min() == mask.max() in (0, 1):
                for values in (effect, means, influences, residuals):
                    values[2] = values[1 - int(mask[0])]
            elif (weight := self.weight * side).any():
                rows, summed = (
                    sum_by(places.of_row, v, len(places))[None] for v in (weight > 0, weight)
                )
                fitted, derivatives = self.fit(places, rows, summed)
                totals = sum_by(self.units.row_arm, weight, 2)
                predicted = sum_by(self.units.row_arm, weight * prediction, 2) / totals
                slope = self.slope_on_prediction(fitted[:, 3], totals[None])[0]
                effect[k], means[k] = fitted[0, 0] - slope * np.diff(predicted)[0], fitted[0, 1:3]
                by_arm = (slope * ARM_SIGNS[:, 0] / totals)[self.units.row_arm]
                influences[k] = derivatives[0, places.of_row]
                model = weight @ weight / weight.sum() / fitted[0, 3]
                shortfalls[k] = np.fmax(model - np.sum(np.square(weight * influences[k])), 0)
                influences[k] -= by_arm * (prediction - predicted[self.units.row_arm])
                own = replace(curve, weight=self.sampling_weight * side)
                residuals[k] = self.scores(own) - prediction
        # A side with no estimate must not spoil the sums that it shares with the others.
        influences[~np.isfinite(effect)] = 0
        sums = self._sum(influences, mask, None)
        null_sums = RowSums(residuals, self.inverse_weight, self.units.row_arm, mask)
        loadings = np.broadcast_to(np.eye(3, 4)[:, None], (3, 2, 4))
        return Linearised(effect, sums, loadings, null_sums, np.eye(3), shortfalls[:2].sum()), means

    def _add_details(self, estimate: EffectEstimate, rows: Floats, rise: float) -> EffectEstimate:
        treated, control = self._medians if rows.all() else self._medians_of(rows)
        reason = estimate.reason or (self._why_not(estimate) if np.isnan(rise) else None)
        if estimate.n and not (estimate.events_treated or estimate.events_control):
            reason = "there is no event"
        return replace(estimate, median_treated=treated, median_control=control, reason=reason)

    @cached_property
    def _medians(self) -> list[float]:
        return self._medians_of(np.ones(len(self.target)))

    def _medians_of(self, rows: Floats) -> list[float]:
        """Treated, then control."""
        weights = (self.weight * rows * arm for arm in (self.target.treated, ~self.target.treated))
        return [replace(self.curve, weight=w).median() if w.any() else np.inf for w in weights]

    def _why_not(self, estimate: EffectEstimate) -> str:
        return f"follow-up ends before the horizon of {self.measure.horizon:g} in an arm"


class RestrictedMean(TimeContrast):
    """The difference in the areas under the arms' curves, up to the horizon."""

    kernel_measure = _times.RESTRICTED_MEAN

    @property
    def limit(self) -> float:
        return self.measure.horizon or np.inf


class SurvivalAt(TimeContrast):
    """The difference in the arms' curves at the horizon."""

    kernel_measure = _times.SURVIVAL

    @property
    def limit(self) -> float:
        return 1.0


class HazardRatio(TimeContrast):
    """Cox's, with the arm as its one covariate and Efron's ties."""

    kernel_measure = _times.HAZARD_RATIO

    def scores(self, curve: Curve) -> Floats:
        return curve.log_rank_scores()

    def slope_on_prediction(self, information: Floats, weights: Floats) -> Floats:
        return weights[:, 0] * weights[:, 1] / (weights[:, 0] + weights[:, 1]) / information

    def _why_not(self, estimate: EffectEstimate) -> str:
        if estimate.events_treated and estimate.events_control:
            return "all of one arm's events come after the other's follow-up has ended"
        arm = "control" if estimate.events_treated else "treated"
        return f"the {arm} arm has no event, so there is no hazard ratio"
