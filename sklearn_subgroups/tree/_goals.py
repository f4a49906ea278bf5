"""Each objective's kernel, and the labels that it gives to a finished tree's leaves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._core.grower import Objective, Weighted
from .._core.typing import Floats
from ._leaves import best_cut, ratios, worth
from ._objectives import Heterogeneity, Significance, Value

OBJECTIVES = ("significance", "weighted", "heterogeneity", "value")
# ψ has mean square 1, so a smaller sum is rounding error.
NEGLIGIBLE = 1e-9
# The two cuts between levels are sought among this many places.
MAX_LEVEL_CUTS = 256


@dataclass(frozen=True)
class Goal:
    objective: str = "significance"
    # For "value": the test's z over the growing rows' z, and what it must reach.
    reach: float = 1.0
    critical: float = 0.0

    def kernel(self) -> Objective:
        if self.objective == "value":
            return Value(self.reach, self.critical)
        kinds = {"significance": Significance, "weighted": Weighted, "heterogeneity": Heterogeneity}
        return kinds[self.objective]()

    def label(self, n: Floats, s: Floats, q: Floats) -> tuple[Floats, Floats]:
        """Each leaf's margin, positive if it is in; and its mark: 0 or 1, a weight, or a level."""
        if self.objective == "heterogeneity":
            return _label_levels(n, s, q)
        ratio = ratios(s, q)
        margins = ratio - best_cut(
            s, q, ratio, self.objective == "value", self.reach, self.critical
        )
        if self.objective == "weighted":
            return margins, np.maximum(ratio, 0)
        return margins, (margins > 0).astype(np.float64)

    def worth(self, s: float, q: float) -> float:
        """Of a subgroup with these sums."""
        return worth(s, q, self.objective == "value", self.reach, self.critical)


def _label_levels(n: Floats, s: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Sort the leaves by S/Q, and take the best two cuts: high, then neutral, then low."""
    mean = s.sum() / max(n.sum(), 1)
    s, q = s - mean * n, q - mean * (2 * s - mean * n)
    ratio = ratios(s, q)
    order = np.argsort(-ratio, kind="stable")
    places = np.flatnonzero(np.diff(ratio[order]))
    if not len(places):
        return np.zeros(len(s)), np.zeros(len(s))
    places = places[:: math.ceil(len(places) / MAX_LEVEL_CUTS)]
    # With two levels only, the two cuts coincide.
    high, not_low = (places[index] for index in np.triu_indices(len(places)))
    (n_high, n_low), (s_high, s_low), (q_high, q_low) = (
        (running[high], running[-1] - running[not_low])
        for running in (np.cumsum(part[order]) for part in (n, s, q))
    )
    level = (n_high - n_low) / n.sum()
    variance = q_high + q_low - level * (2 * (q_high - q_low) - level * q.sum())
    best = np.argmax((s_high - s_low) / np.sqrt(np.maximum(variance, NEGLIGIBLE)))
    last_high, last_neutral = ratio[order[high[best]]], ratio[order[not_low[best]]]
    margins = ratio - (last_high + ratio[order[high[best] + 1]]) / 2
    return margins, 1.0 * (ratio >= last_high) - (ratio < last_neutral)
