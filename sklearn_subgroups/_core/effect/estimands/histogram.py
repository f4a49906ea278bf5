"""Estimands that are functions of each arm's whole distribution, and the bins that hold it.

A *bin* has the rows of one value of the outcome, one arm, and one event flag. Without censoring,
every row has the event.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...target import sum_by
from ...typing import Bools, Codes, Floats, Ints
from ..variance import ARM_SIGNS
from .curves import Curve
from .means import MeanDifference

# In a search of more rows, the events are put at so many values. That moves an estimate by a small
# part of its error.
MAX_ROW_BINS, MAX_VALUES = 4096, 128
N_EARLY_VALUES = 20
# How many terms a fit may spend on ties, in such a search and elsewhere.
MAX_BINNED_TERMS, ALL_TERMS = 4 * MAX_VALUES, 2**62


@dataclass(frozen=True, eq=False)
class Bins:
    """Bins in the order of their values."""

    of_row: Ints
    value: Floats
    kind: Codes  # 4 × competing + 2 × event + arm

    @classmethod
    def coarse(cls, curve: Curve, treated: Bools, horizon: float) -> Bins:
        """Return the bins of these rows, with about ``MAX_VALUES`` values for the events."""
        values, rank = curve.times, curve.rank
        if len(values) > MAX_VALUES:
            values, new_rank = np.unique(_coarsen(curve, horizon), return_inverse=True)
            rank = new_rank.reshape(2, -1)[curve.event.astype(np.intp), rank]
        label = 8 * rank.astype(np.int64) + _kinds(curve, treated)
        is_used = np.bincount(label) > 0
        of_row, used = (np.cumsum(is_used, dtype=np.int32) - 1)[label], np.flatnonzero(is_used)
        return cls(of_row, values[used // 8], (used % 8).astype(np.uint8))

    def __len__(self) -> int:
        return len(self.value)

    @cached_property
    def arms(self) -> Floats:
        """(n_bins, 2): 1 in the column of each bin's arm."""
        return np.eye(2)[self.kind % 2]


@dataclass(frozen=True, eq=False)
class RowBins(Bins):
    """A bin for each row."""

    row: Ints  # for each bin
    weight: Floats
    prediction: Floats

    @classmethod
    def of(cls, curve: Curve, treated: Bools, weight: Floats, prediction: Floats) -> RowBins:
        row, of_row = curve.order, np.empty(len(treated), dtype=np.int32)
        of_row[row] = np.arange(len(row))
        kind = _kinds(curve, treated)[row]
        return cls(of_row, curve.times[curve.rank[row]], kind, row, weight[row], prediction[row])


class Fit(NamedTuple):
    """An estimand on each subgroup's histogram, before any adjustment."""

    effect: Floats  # as a rise; NaN where there is no estimate
    means: Floats  # (n_subgroups, 2): what is shown of each arm
    information: Floats  # 1 over the model's own variance, if all weights are 1; else infinite
    derivatives: Floats  # (n_subgroups, n_bins): of the effect, by each bin's weight
    slack: Floats | float = (
        0.0  # the effect is only known to lie this near, if follow-up ends early
    )

    def shortfall(self, mean_weight: Floats, squares: Floats) -> Floats:
        """Return how far the rows' Σu² falls short of the model's variance, at this Σw²/Σw."""
        return np.fmax(mean_weight / self.information - squares, 0)


class RowFit(NamedTuple):
    """The same once adjusted, with each row's influence."""

    effect: Floats
    means: Floats
    influences: Floats  # (n_subgroups, n_bins)
    shortfall: Floats
    information: Floats
    slack: Floats


class HistogramEstimand(MeanDifference):
    """As a ``MeanDifference``, it is that of the working outcome, which only steers and draws."""

    is_shift = False
    counts_competing: ClassVar[bool] = False  # if not, a competing event only ends follow-up

    @abstractmethod
    def scores(self, curve: Curve) -> Floats:
        """Return each row's working outcome, from the curve of both arms together."""

    @abstractmethod
    def fit(self, bins: Bins, counts: Floats, weights: Floats, max_terms: int) -> Fit:
        """Fit each subgroup, from its rows and their weight in each bin: (n_subgroups, n_bins)."""

    def slope_on_prediction(self, information: Floats, weights: Floats) -> Floats:
        """Return what a gap of 1 between the arms' mean predictions takes off each estimate."""
        return np.ones(len(information))

    def details_of_rows(self, curve: Curve, weight: Floats, treated: Bools) -> dict[str, Any]:
        """Return the fields of an ``EffectEstimate`` that only the rows can give."""
        return {}

    def fit_rows(self, bins: RowBins, masks: Floats) -> RowFit:
        """Fit and adjust the subgroups whose masks, of weights in [0, 1], are by bin."""
        weights = masks * bins.weight
        terms = np.vstack([bins.arms.T * bins.prediction, bins.arms.T])
        fit = self.fit(bins, np.sign(weights), weights, ALL_TERMS)
        predicted, totals = np.split(weights @ terms.T, 2, axis=1)
        mean_weight = np.einsum("sb,sb->s", weights, weights) / totals.sum(axis=1)
        influences, effect = fit.derivatives * weights, fit.effect
        shortfall = fit.shortfall(mean_weight, np.einsum("sb,sb->s", influences, influences))
        if bins.prediction.any():
            means = predicted / totals
            slope = self.slope_on_prediction(fit.information, totals)
            effect = effect - slope * (means[:, 1] - means[:, 0])
            by_arm = -slope[:, None] * ARM_SIGNS / totals
            weights *= np.hstack([by_arm, -by_arm * means]) @ terms
            influences += weights
        slack = np.broadcast_to(fit.slack, len(effect))
        return RowFit(effect, fit.means, influences, shortfall, fit.information, slack)


def _kinds(curve: Curve, treated: Bools) -> Codes:
    competing = 0 if curve.competing is None else curve.competing
    return (4 * competing + 2 * curve.event + treated).astype(np.uint8)


def _coarsen(curve: Curve, horizon: float) -> Floats:
    """Return where a row that is censored at each distinct time goes, and then where an event does.

    Events go to the mean of their bin, and other rows are at risk there if they pass that mean.
    The early bins are the finest, since a small group at a high risk has all its events there.
    """
    times, events = curve.times, sum_by(curve.rank, curve.event, len(curve.times))
    share = (np.cumsum(events) - events) / max(events.sum(), 1)
    bins = (MAX_VALUES * share + N_EARLY_VALUES * share**0.25).astype(np.intp) + (times > horizon)
    totals = sum_by(bins, events)
    means = sum_by(bins, events * times) / np.maximum(totals, 1)
    means[np.isclose(means, horizon, 1e-12, 0)] = horizon  # rounding must not carry events past it
    passed = np.append(0, np.sort(means[totals > 0]))
    censored = passed[passed.searchsorted(times, "right") - 1]
    return np.concatenate(
        [np.where(times < horizon, censored, np.maximum(censored, horizon)), means[bins]]
    )
