"""When masked signs show that few of the positive ones are luck (Barber and Candès's rule)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

# Ratios this close to a bound count as on it, so that rounding decides nothing.
SLACK = 1 + 1e-9


@dataclass(frozen=True)
class StoppingRule:
    """Its methods take counts of the signs that are left, or arrays of counts."""

    odds: float  # the most that a null candidate has of being positive
    alpha: float

    @property
    def fewest_discoveries(self) -> int:
        return max(math.ceil(self.odds / self.alpha / SLACK), 1)

    def fdr_estimate(self, n_positive: Any, n_negative: Any) -> Any:
        return self.odds * (1 + n_negative) / np.maximum(n_positive, 1)

    def succeeds(self, n_positive: Any, n_negative: Any) -> Any:
        return (self.fdr_estimate(n_positive, n_negative) <= self.alpha * SLACK) & (n_positive > 0)

    def stops(self, n_positive: Any, n_negative: Any) -> Any:
        """On success; or where it is hopeless, even if only the negative ones were to go."""
        return self.succeeds(n_positive, n_negative) | (n_positive < self.fewest_discoveries)

    def budget(self, n_negative: Any) -> Any:
        """What each positive candidate that is left may add to the false discovery rate."""
        return self.alpha / (self.odds * (1 + n_negative))
