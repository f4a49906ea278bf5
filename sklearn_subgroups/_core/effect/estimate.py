"""Estimate a subgroup's effect from a checked target."""

import math

import numpy as np

from ..target import Target
from ..typing import Floats, Ints
from .comparison import Comparison
from .results import SubgroupEffect
from .scores import ScoreComparison


def estimate_effect(
    target: Target,
    mask: np.ndarray | None = None,
    *,
    adjustment: Floats | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> SubgroupEffect:
    """Estimate the effect inside and outside ``mask``: booleans, or weights in [0, 1]."""
    comparison = _compare(target, adjustment)
    if mask is None:
        mask = np.ones(len(target), dtype=bool)
    inside = comparison.contrast(mask)
    outside = comparison.contrast(~mask if mask.dtype == bool else 1 - mask)
    return SubgroupEffect(
        inside=inside.test(alpha, alternative),
        outside=outside.test(alpha, alternative),
        difference=comparison.difference(inside, outside).test(alpha, alternative),
        overall=comparison.contrast(None).test(alpha, alternative),
        alpha=alpha,
        alternative=alternative,
        n_one_armed=comparison.n_one_armed,
        n_idle=comparison.n_idle,
    )


def directed_z(target: Target, direction: Ints, adjustment: Floats | None = None) -> float:
    """The z of rows marked +1 or −1 for the way their effect should go, and 0 if left out.

    The two sides are tested apart, and weighed by their number of rows.
    """
    total = sum(
        side * math.sqrt(np.count_nonzero(rows)) * subgroup_z(target, rows, adjustment)
        for side in (1, -1)
        if (rows := direction == side).any()
    )
    return total / math.sqrt(np.count_nonzero(direction) or 1)


def subgroup_z(target: Target, mask: np.ndarray, adjustment: Floats | None = None) -> float:
    """The z-statistic of the effect inside ``mask``; 0 where there is no test."""
    estimate = _compare(target, adjustment).contrast(mask).test(0.05, "two-sided")
    return 0.0 if estimate.reason else estimate.z


def _compare(target: Target, adjustment: Floats | None) -> Comparison | ScoreComparison:
    return ScoreComparison(target) if target.holds_scores else Comparison(target, adjustment)
