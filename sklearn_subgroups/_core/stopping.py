"""When masked signs show that few of the positive ones are luck (Barber and Candès's rule)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

# Ratios this close to a bound count as on it, so that rounding decides nothing.
SLACK = 1 + 1e-9


@dataclass(frozen=True)
class StoppingRule:
    """Says when to stop dropping candidates, to keep the false discovery rate within ``alpha``.

    Its methods take the counts of the positive and negative signs that are left, or arrays of them.
    """

    odds: float  # the highest odds that a null candidate is positive
    alpha: float

    @property
    def fewest_discoveries(self) -> int:
        """Return ⌈odds / alpha⌉, the fewest positive signs with which the rule can succeed."""
        return max(math.ceil(self.odds / self.alpha / SLACK), 1)

    def fdr_estimate(self, n_positive: Any, n_negative: Any) -> Any:
        """Return odds · (1 + n_negative) / max(n_positive, 1)."""
        return self.odds * (1 + n_negative) / np.maximum(n_positive, 1)

    def succeeds(self, n_positive: Any, n_negative: Any) -> Any:
        """Return whether some sign is positive, and the FDR estimate is at most ``alpha``."""
        return (self.fdr_estimate(n_positive, n_negative) <= self.alpha * SLACK) & (n_positive > 0)

    def stops(self, n_positive: Any, n_negative: Any) -> Any:
        """Return whether the rule succeeds, or could not even if only negative signs went."""
        return self.succeeds(n_positive, n_negative) | (n_positive < self.fewest_discoveries)

    def budget(self, n_negative: Any) -> Any:
        """Return what each positive candidate that is left may add to the FDR."""
        return self.alpha / (self.odds * (1 + n_negative))
