"""Rosenbaum's bound on the test of each group's mean difference in residuals.

Built-in matching leaves small differences in the features. An outcome model takes those out of a
residual's mean, but not out of its rank if the outcome is 0/1 or skewed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc

from .._core.persistence import record
from .._core.target import sum_by
from .._core.typing import Bools, Floats, Ints
from ._sets import Sets

# A gamma law with less skew than this is the normal one.
MIN_SKEWNESS = 1e-3


@record()
@dataclass(frozen=True, eq=False)
class SetDifferences:
    """For each size of set, what each row's difference would be if it were the treated one."""

    differences: list[Floats]  # (n_sets, size), from the largest down
    groups: list[Ints]  # of those sets
    totals: Floats  # each group's sum over the rows that were treated

    @classmethod
    def of(cls, values: Floats, treated: Bools, sets: Sets, group: Ints) -> SetDifferences:
        """Compute each row's value less the mean of its set's others. A set has one treated row."""
        sizes = sets.ends - sets.starts
        values = values - values[sets.starts][sets.of_row]
        values /= np.abs(values).max() or 1
        size = sizes[sets.of_row]
        difference = (size * values - sum_by(sets.of_row, values)[sets.of_row]) / (size - 1)
        distinct = np.unique(sizes).tolist()
        return cls(
            [-np.sort(-difference[size == n].reshape(-1, n), axis=1) for n in distinct],
            [group[sizes == n].astype(np.int32) for n in distinct],
            sum_by(group[sets.of_row], difference * treated),
        )

    def bounds(self, gamma: float) -> Floats:
        """Return the p-values for a rise and for a fall under the worst bias: (2, n_groups)."""
        return np.array([self._bound(gamma, side) for side in (1, -1)])

    def _bound(self, gamma: float, side: int) -> Floats:
        """Return each group's p-value for a rise (``side`` 1) or a fall (−1)."""
        sums = np.zeros((4, len(self.totals)))
        for differences, group in zip(self.differences, self.groups, strict=True):
            cumulants = _worst_cumulants(side * differences[:, ::side], gamma)
            sums += [sum_by(group, part, len(self.totals)) for part in cumulants]
        mean, variance, third, log_floor = sums
        spread = np.sqrt(np.maximum(variance, 1e-30))
        # A lone treated row among controls has a long upper tail, which a gamma law follows.
        shape = 4 / np.maximum(third / spread**3, MIN_SKEWNESS) ** 2
        z = (side * self.totals - mean) / spread
        tail = gammaincc(shape, np.maximum(shape + z * np.sqrt(shape), 0))
        return np.maximum(tail, np.exp(log_floor))


def _worst_cumulants(falling: Floats, gamma: float) -> list[Floats]:
    """Return four arrays of shape (n_sets,) on each set's difference under the worst bias.

    ``falling`` is (n_sets, size), from the largest down. The top rows that raise a set's mean most
    get Γ times the odds of treatment. The arrays are the first three cumulants, and the log
    probability of the largest value: no p-value is below the product of those probabilities.
    """
    size, n_top = falling.shape[1], np.arange(1, falling.shape[1])
    total_odds = size + (gamma - 1) * n_top
    means = (gamma - 1) * np.cumsum(falling, axis=1)[:, :-1] / total_odds  # each set sums to 0
    worst = means.argmax(axis=1)
    propensity = np.where(np.arange(size) <= worst[:, None], gamma, 1) / total_odds[worst, None]
    mean = np.sum(propensity * falling, axis=1)
    centred = falling - mean[:, None]
    squares = propensity * centred * centred
    at_top = np.sum(propensity * (falling >= falling[:, :1] - 1e-12), axis=1)
    return [
        mean,
        squares.sum(axis=1),
        np.sum(squares * centred, axis=1),
        np.log(at_top).clip(max=0),
    ]
