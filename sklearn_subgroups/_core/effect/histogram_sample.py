"""Rows in memory, for an estimand that is a function of each arm's distribution."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..target import Measure
from ..typing import Floats, Ints
from .estimands import HistogramEstimand
from .estimands.curves import Curve, default_horizon
from .estimands.histogram import MAX_ROW_BINS, Bins, RowBins
from .estimates import Arms, Estimates, linearise
from .guards import guard
from .multipliers import Keys
from .sample import Sample
from .sums import Rows, stack, sum_segments, weigh
from .tabulation import BinnedTabulation, RowTabulation, Tabulation


class HistogramSample(Sample):
    """Its working outcome comes from the pooled curve, and its influences from the histogram."""

    estimand: HistogramEstimand
    _unanchored: HistogramEstimand

    @cached_property
    def measure(self) -> Measure:  # type: ignore[override]
        given = self.target.measure
        if given.horizon or not given.kind.is_of_times:
            return given
        return replace(given, horizon=default_horizon(self.target))

    @cached_property
    def curve(self) -> Curve:
        """That of both arms together."""
        event = self.target.columns.get("event", np.ones(len(self)))
        return Curve.of(self.target.outcome, event, self.sampling_weight)

    @cached_property
    def working_outcome(self) -> Floats:
        return self._unanchored.scores(self.curve)

    @cached_property
    def weight(self) -> Floats:  # type: ignore[override]
        """1 under simple randomisation. Cox's estimate would change with the arms' totals."""
        counts = self.target.design.unit_counts
        by_arm = counts[counts.min(axis=1) > 0].sum(axis=0)
        return self.inverse_weight * (by_arm / max(by_arm.sum(), 1))[self.target.design.arm]

    @cached_property
    def _row_bins(self) -> RowBins:
        prediction = np.broadcast_to(self.centred_prediction, len(self))
        return RowBins.of(self.curve, self.target.treated, self.weight, prediction)

    def details(self, share: np.ndarray | None) -> dict[str, Any]:
        weight = self.weight if share is None else self.weight * share
        return self.estimand.details_of_rows(self.curve, weight, self.target.treated)

    def tabulate(self, keys: Keys, rows_of_keys: Ints | slice) -> tuple[Tabulation, Rows]:
        working, rows = super().tabulate(keys, rows_of_keys)
        shared: Any = vars(working)
        if len(self) > MAX_ROW_BINS:
            bins = Bins.coarse(self.curve, self.target.treated, self.measure.horizon or 0)
            prediction = np.broadcast_to(self.centred_prediction, len(self))
            return BinnedTabulation(**shared, bins=bins, prediction=prediction), rows
        by_row, slots = rows, working.slots
        if slots.places.is_loose:
            by_row, slots = self.exact_rows(by_row=True)
        slot = by_row.slot[self._row_bins.row]
        return RowTabulation(**shared, bins=self._row_bins, row_slots=slots, slot_of_bin=slot), rows

    def _estimate(self, mask: np.ndarray | None) -> tuple[Arms, Estimates]:
        """Each side's own influences, and its own working outcome, are then columns to average."""
        rows, slots = self.exact_rows(by_row=mask is not None and mask.dtype != bool)
        everyone, bins = np.ones(len(self)), self._row_bins
        shares = [everyone] if mask is None else [1.0 * mask, 1.0 - mask, everyone]
        fits, sums, null_sums = [], [], []
        for share in shares:
            fits.append(fit := self.estimand.fit_rows(bins, share[bins.row][None]))
            side = weigh(rows, share)
            per_weight = np.nan_to_num(fit.influences[:, bins.of_row] / side.weight, posinf=0)
            sums.append(sum_segments(side._replace(columns=per_weight), slots))
            weight = self.sampling_weight * share
            curve = self.curve if share is everyone else replace(self.curve, weight=weight)
            residual = self.estimand.scores(curve) - self.centred_prediction
            side = side._replace(columns=residual[None], weight=self.inverse_weight * share)
            null_sums.append(sum_segments(side, slots))
        effect, means, _, shortfall = map(np.concatenate, zip(*fits, strict=True))
        gradient = np.broadcast_to([1.0, 0.0], (len(shares), 2, 2))
        linear = linearise(self.estimand, stack(*sums), (effect, gradient))
        linear = replace(linear, shortfall=shortfall)
        estimates = guard(linear, mask is not None, stack(*null_sums))
        return replace(linear.arms, means=means), estimates
