"""The effect among the first rows, for many lengths at once.

It gives what ``Comparison`` gives for each of those masks, from running sums instead of one pass
for each. Every variance is a quadratic form in a group's sums, so ``running_gram`` serves them all.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..target import Target
from ..target.design import sum_by
from ..typing import Floats, Ints
from ._running import running_gram
from .variance import PLAUSIBLE_ERRORS, Strata, pooled_variance, rounding_noise


@dataclass(frozen=True, eq=False)
class RunningEffects:
    """One entry for each cut. Arrays of shape (n_cuts, 2) have the controls first."""

    effect: Floats
    standard_error: Floats  # 0 where the outcome does not vary
    df: Floats
    means: Floats  # of ``RankedRows.residual``
    total_weights: Floats


class RankedRows:
    """Rows in the order in which they join the group. Every stratum holds both arms."""

    def __init__(self, target: Target, adjustment: Floats | None) -> None:
        self.design = design = target.design
        self.strata = Strata(design)
        self.treated = design.treated
        self.outcome = target.outcome
        self.residual = self.outcome - self.outcome[0]
        self.noise = rounding_noise(self.outcome[0], [self.residual])
        if adjustment is not None:
            self.residual -= adjustment - adjustment[0]
        self.residual -= self.residual.mean()
        is_plain = design.stratum is None and design.given_propensity is None
        self.weight = self._for_each_row(1.0) if is_plain else design.inverse_propensity()

    def __len__(self) -> int:
        return len(self.treated)

    def first_with(self, n_units: int) -> int:
        """The fewest rows that hold this many units of each arm and a varying outcome.

        More than all the rows if there are none such.
        """
        is_new = np.ones(len(self), dtype=bool)
        if self.design.cluster is not None:
            is_new[:] = False
            is_new[np.unique(self.design.cluster, return_index=True)[1]] = True
        enough, varies = [], []
        for in_arm in (~self.treated, self.treated):
            arrivals = np.flatnonzero(in_arm & is_new)
            enough.append(arrivals[n_units - 1] if len(arrivals) >= n_units else len(self))
            differs = in_arm & (self.outcome != self.outcome[in_arm.argmax()])
            varies.append(differs.argmax() if differs.any() else len(self))
        return int(max(*enough, min(varies))) + 1

    def effects(self, ends: Ints) -> RunningEffects:
        """The estimate for the rows before each of ``ends``."""
        totals, sums = (self._by_arm(v, ends) for v in (self.weight, self.weight * self.residual))
        means = sums / totals
        # A group's influence is its sums times these.
        loadings = np.stack([1 / totals, -means / totals], axis=2).reshape(-1, 4) * [-1, -1, 1, 1]
        squares = self._gram(ends, self.design.cluster, self._for_each_unit(1.0))
        sizes = totals**2 / squares[:, [1, 3], [1, 3]]
        if self.design.cluster is None:
            by_arm, across_arms = self._row_variances(ends, loadings)
        else:
            by_arm, across_arms = self._cluster_variances(ends, means, totals)
        variance = by_arm.sum(axis=1) + across_arms
        effect, fewest = means[:, 1] - means[:, 0], sizes.min(axis=1)
        # Sums of squares lose half the digits that deviations would keep.
        magnitude = _quadratic(np.abs(squares), np.abs(loadings))
        is_flat = (variance * fewest <= self.noise**2) | (variance <= 1e-13 * magnitude)

        n_units = self.strata.counts.sum(axis=0)
        variance = np.maximum(variance, pooled_variance(by_arm.T, sizes.T, n_units) + across_arms)
        if self.strata.needs_design_variance:
            reach = PLAUSIBLE_ERRORS * np.sqrt(np.abs(variance))
            for other in self._design_variances(ends, [effect - reach, effect + reach]):
                variance = np.maximum(variance, other)
        error = np.sqrt(np.where(is_flat | (fewest < 1 + 1e-6), 0, variance))
        return RunningEffects(effect, error, fewest - 1, means, totals)

    def _row_variances(self, ends: Ints, loadings: Floats) -> tuple[Floats, Floats]:
        strata, stratum = self.strata, self.design.stratum
        per_cell = strata.factors / strata.counts
        if stratum is None:
            # An arm's influences sum to 0, so its mean needs no subtracting.
            gram = self._gram(ends, None, self._for_each_row(1.0))
            return _by_block(gram, loadings) * strata.factors[0], np.zeros(len(ends))
        cell = 2 * stratum + self.treated
        gram = self._gram(ends, None, strata.factors.ravel()[cell])
        gram -= self._gram(ends, cell, per_cell.ravel())
        across = self._gram(ends, stratum, 1.0 * strata.single_unit)
        return _by_block(gram, loadings), _quadratic(across, loadings)

    def _cluster_variances(
        self, ends: Ints, means: Floats, totals: Floats
    ) -> tuple[Floats, Floats]:
        """The jackknife is not quadratic, so each cut visits every cluster."""
        design, cluster = self.design, self.design.cluster
        assert cluster is not None
        arm = design.per_unit(self.treated).astype(np.intp)
        cell = arm if design.stratum is None else 2 * design.per_unit(design.stratum) + arm
        factors, counts = self.strata.factors, self.strata.counts
        weights, sums = np.zeros((2, len(arm)))
        by_arm, across_arms = np.empty((len(ends), 2)), np.empty(len(ends))
        for k, rows in enumerate(map(slice, [0, *ends], ends)):
            np.add.at(weights, cluster[rows], self.weight[rows])
            np.add.at(sums, cluster[rows], self.weight[rows] * self.residual[rows])
            others = np.maximum(totals[k, arm] - weights, 1e-12 * totals[k, arm])
            influence = (sums - means[k, arm] * weights) / others
            first, second = (sum_by(cell, influence**j, counts.size).reshape(-1, 2) for j in (1, 2))
            by_arm[k] = (factors * (second - first**2 / counts)).sum(axis=0)
            across_arms[k] = np.square(np.diff(first[self.strata.single_unit])).sum()
        return by_arm, across_arms

    def _design_variances(self, ends: Ints, effects: list[Floats]) -> list[Floats]:
        """As ``Comparison._design_variance``, at each cut."""
        design, ones = self.design, self._for_each_row(1.0)
        n_units = self.strata.counts.sum(axis=1)
        e = design.per_unit(design.propensity)
        stratum = 0 if design.stratum is None else design.per_unit(design.stratum)
        factor = (n_units / (n_units - 1))[stratum] / (e * (1 - e))
        gram = self._gram(ends, design.cluster, factor, ones)
        if design.stratum is not None:
            share = self.strata.counts[:, 1] / n_units
            gram -= self._gram(
                ends, design.stratum, 1 / ((n_units - 1) * share * (1 - share)), ones
            )
        counts, sums = self._by_arm(ones, ends), self._by_arm(self.residual, ends)
        variances = []
        for effect in effects:
            mean, one = (sums.sum(axis=1) - effect * counts[:, 1]) / ends, np.ones(len(ends))
            loadings = np.column_stack([one, -mean, one, -mean - effect])
            variances.append(_quadratic(gram, loadings) / np.square(ends, dtype=np.float64))
        return variances

    def _gram(
        self, ends: Ints, group: Ints | None, factor: Floats, weight: Floats | None = None
    ) -> Floats:
        return running_gram(
            self.residual,
            self.weight if weight is None else weight,
            self.treated.view(np.uint8),
            None if group is None else group.astype(np.int64, copy=False),
            factor,
            ends.astype(np.int64, copy=False),
        )

    def _by_arm(self, values: Floats, ends: Ints) -> Floats:
        starts = np.concatenate([[0], ends[:-1]])
        parts = [
            np.add.reduceat((values * arm)[: ends[-1]], starts)
            for arm in (~self.treated, self.treated)
        ]
        return np.cumsum(parts, axis=1).T

    def _for_each_row(self, value: float) -> Floats:
        return np.broadcast_to(value, len(self))

    def _for_each_unit(self, value: float) -> Floats:
        return np.broadcast_to(value, self.strata.counts.sum())


def _quadratic(gram: Floats, loadings: Floats) -> Floats:
    return np.einsum("ka,kab,kb->k", loadings, gram, loadings)


def _by_block(gram: Floats, loadings: Floats) -> Floats:
    """The quadratic form of each arm alone."""
    halves = (slice(0, 2), slice(2, 4))
    return np.column_stack([_quadratic(gram[:, half, half], loadings[:, half]) for half in halves])
