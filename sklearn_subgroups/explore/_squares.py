"""The null distribution of a sum of squared normal scores that are correlated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from .._core.typing import Floats

# Saddlepoints, as shares of the largest that there is. None is 0, where the formula is 0/0.
SADDLEPOINTS = np.concatenate([-np.geomspace(100, 0.02, 40), 1 - np.geomspace(0.98, 1e-6, 200)])


@dataclass(frozen=True, eq=False)
class SumOfSquares:
    terms: Floats  # (n_scores, n_buckets): times a draw's multipliers, they give its scores

    def of_draws(self, multipliers: Floats) -> Floats:
        return np.square(multipliers @ self.terms.T).sum(axis=1)

    def chance(self, statistic: Any) -> Floats:
        """Return the chance of a sum as large as this."""
        return np.exp(np.interp(statistic, *self._tail, left=0))

    @cached_property
    def _tail(self) -> tuple[Floats, Floats]:
        """Some sums, and the logarithms of their chances, by the saddlepoint (Kuonen 1999)."""
        variances = np.square(np.linalg.svd(self.terms.astype(np.float64), compute_uv=False))
        t = SADDLEPOINTS / (2 * variances.max())
        tilted = variances / (1 - 2 * t[:, None] * variances)
        sums, cumulant = tilted.sum(axis=1), -np.log1p(-2 * t[:, None] * variances).sum(axis=1) / 2
        w = np.sign(t) * np.sqrt(2 * (t * sums - cumulant))
        v = t * np.sqrt(2 * np.square(tilted).sum(axis=1))
        return sums, log_ndtr(-w - np.log(v / w) / w)
