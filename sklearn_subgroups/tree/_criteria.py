"""Each objective: its kernel, the labels of a finished tree's leaves, and how trees combine."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.grower import Objective, Weighted
from .._core.typing import Floats
from ._leaves import best_cut, criterion_value, ratios
from ._objectives import Heterogeneity, Significance, Value

# ψ has mean square 1, so a smaller sum is rounding error.
NEGLIGIBLE = 1e-9
# The two cuts between levels are sought among this many places.
MAX_LEVEL_CUTS = 256


@dataclass(frozen=True)
class Criterion:
    """``objective="significance"``: the z of the rows that are in."""

    # The test's z over the growing rows' z, and what it must reach.
    z_ratio: float = 1.0
    critical: float = 0.0

    is_value: ClassVar = False
    is_centred: ClassVar = False  # whether it seeks differences from the overall effect
    is_weighted: ClassVar = False  # whether a forest averages its trees, which else vote
    majority: ClassVar = 1 / 2  # the mean vote that counts

    def kernel(self) -> Objective:
        return Significance()

    def label(self, n: Floats, s: Floats, q: Floats) -> tuple[Floats, Floats]:
        """Return each leaf's margin, positive if it is in, and its value: 0/1, weight or level."""
        ratio = ratios(s, q)
        margins = ratio - best_cut(s, q, ratio, self.is_value, self.z_ratio, self.critical)
        return margins, np.maximum(ratio, 0) if self.is_weighted else (margins > 0).astype(float)

    def evaluate(self, s: float, q: float) -> float:
        """Return the objective's value for a subgroup with Σψ = ``s`` and Σψ² = ``q``."""
        return criterion_value(s, q, self.is_value, self.z_ratio, self.critical)

    def name_leaf(self, in_or_out: str, value: float) -> str:
        """Return a leaf's label in the tree's outline."""
        return in_or_out


class ValueCriterion(Criterion):
    """``objective="value"``: the total gain of the rows that are in, times the test's power."""

    is_value = True

    def kernel(self) -> Objective:
        return Value(self.z_ratio, self.critical)


class WeightedCriterion(Criterion):
    """``objective="weighted"``: the z of all rows, with each leaf weighted by S₊/Q."""

    is_weighted = True

    def kernel(self) -> Objective:
        return Weighted()

    def name_leaf(self, in_or_out: str, value: float) -> str:
        return f"{in_or_out}, weight {value:.2f}"


class HeterogeneityCriterion(Criterion):
    """``objective="heterogeneity"``: the z of the covariance of level and effect."""

    is_centred = True
    majority = 1 / 3

    def kernel(self) -> Objective:
        return Heterogeneity()

    def label(self, n: Floats, s: Floats, q: Floats) -> tuple[Floats, Floats]:
        return _label_levels(n, s, q)

    def name_leaf(self, in_or_out: str, value: float) -> str:
        return {1: "high", 0: "neutral", -1: "low"}[int(value)]


CRITERIA = {
    "significance": Criterion,
    "weighted": WeightedCriterion,
    "heterogeneity": HeterogeneityCriterion,
    "value": ValueCriterion,
}


def _label_levels(n: Floats, s: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Return each leaf's margin, positive if it is high, and its level: +1, 0 or −1.

    The leaves are sorted by S/Q of the centred scores, and cut at the best two places into high,
    neutral and low.
    """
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
    running = np.cumsum([n[order], s[order], q[order]], axis=1)
    n_high, s_high, q_high = running[:, high]
    n_low, s_low, q_low = running[:, -1:] - running[:, not_low]
    level = (n_high - n_low) / n.sum()
    variance = q_high + q_low - level * (2 * (q_high - q_low) - level * q.sum())
    best = np.argmax((s_high - s_low) / np.sqrt(np.maximum(variance, NEGLIGIBLE)))
    last_high, last_neutral = ratio[order[high[best]]], ratio[order[not_low[best]]]
    margins = ratio - (last_high + ratio[order[high[best] + 1]]) / 2
    return margins, 1.0 * (ratio >= last_high) - (ratio < last_neutral)
