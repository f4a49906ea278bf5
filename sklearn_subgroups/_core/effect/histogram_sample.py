"""Rows in memory, for an estimand that is a function of each arm's distribution."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..target import Measure
from ..typing import Floats, Ints
from .estimands import HistogramEstimand
from .estimands.curves import Curve, default_horizon
from .estimands.histogram import MAX_ROW_BINS, Bins, RowBins
from .estimates import Arms, Estimates, linearise_influences
from .guards import guard, randomisation_test
from .multipliers import Keys
from .sample import Sample, shares_of
from .slots import Slots
from .sums import Rows, stack, sum_segments, weigh
from .tabulation import BinnedTabulation, RowTabulation, Tabulation


@dataclass(frozen=True, eq=False)
class HistogramSample(Sample):
    """Its working outcome comes from the pooled curve, and its influences from the histogram."""

    is_guardrail: bool = False  # whether its event is another sample's competing one
    if TYPE_CHECKING:
        estimand: HistogramEstimand = field(init=False)
        _unanchored: HistogramEstimand = field(init=False)

    @cached_property
    def measure(self) -> Measure:  # type: ignore[override]
        given = self.target.measure
        if given.horizon or not given.kind.is_of_times:
            return given
        return replace(given, horizon=default_horizon(self.target))

    @cached_property
    def curve(self) -> Curve:
        """That of both arms together."""
        return Curve.of_target(self.target, self.sampling_weight, self._unanchored.counts_competing)

    @cached_property
    def working_outcome(self) -> Floats:
        return self._unanchored.scores(self.curve)

    @property
    def weight(self) -> Floats:
        return self.stabilised_weight

    @cached_property
    def _row_bins(self) -> RowBins:
        prediction = np.broadcast_to(self.centred_prediction, len(self))
        return RowBins.of(self.curve, self.target.treated, self.weight, prediction)

    @cached_property
    def _of_competing(self) -> HistogramSample:
        """The same rows, in which the two kinds of event have changed places."""
        columns = self.target.columns
        swapped = {**columns, "event": columns["competing"], "competing": columns["event"]}
        return HistogramSample(
            replace(self.target, columns=swapped, measure=self.measure), is_guardrail=True
        )

    def details(self, share: np.ndarray | None, alpha: float) -> dict[str, Any]:
        if "competing" in self.target.columns:  # then a median would describe nobody
            if self.is_guardrail:
                return {}
            other = self._of_competing
            return {
                "competing": other.overall(alpha) if share is None else other.inside(share, alpha)
            }
        if self.measure.name == "incidence":
            return {}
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

    def _marginal(
        self, rows: Rows, slots: Slots, mask: np.ndarray | None
    ) -> tuple[Arms, Estimates]:
        """Each side's own influences, and its own working outcome, are then columns to average."""
        estimand, bins, shares = self.estimand, self._row_bins, shares_of(mask, len(self))
        fit = estimand.fit_rows(bins, np.array([share[bins.row] for share in shares]))
        null_sums = []
        for share in shares:
            weight = self.sampling_weight * share
            curve = self.curve if share is shares[-1] else replace(self.curve, weight=weight)
            residual = estimand.scores(curve) - self.centred_prediction
            side = weigh(rows._replace(columns=residual[None], weight=self.inverse_weight), share)
            null_sums.append(sum_segments(side, slots))
        effect = np.where(fit.slack > 0, np.nan, fit.effect)
        linear = replace(
            linearise_influences(
                estimand, rows, slots, shares, effect, fit.influences[:, bins.of_row]
            ),
            shortfall=fit.shortfall,
        )
        if estimand.has_model_error and (mask is None or mask.dtype == bool):
            linear = replace(linear, model_variance=1 / fit.information)
        score_test = randomisation_test(estimand, stack(*null_sums), effect, mask is not None)
        return replace(linear.arms, means=fit.means), guard(linear, mask is not None, score_test)
