"""Estimate a subgroup's effect from a checked target."""

import math
from dataclasses import replace

import numpy as np

from ..target import Target
from ..typing import Floats, Ints
from .estimand import Estimand
from .estimands import estimand_of
from .results import EffectEstimate, SubgroupEffect


def estimate_effect(
    target: Target,
    mask: np.ndarray | None = None,
    *,
    adjustment: Floats | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> SubgroupEffect:
    """Estimate the effect inside and outside ``mask``: booleans, or weights in [0, 1]."""
    rows = slice(None) if target.included.all() else target.included
    estimand = estimand_of(target.participants(), None if adjustment is None else adjustment[rows])
    return estimate_included(estimand, target, mask, alpha, alternative)


def estimate_included(
    estimand: Estimand, target: Target, mask: np.ndarray | None, alpha: float, alternative: str
) -> SubgroupEffect:
    """``estimand`` holds those rows of ``target`` and ``mask`` that take part."""
    mask = target.included if mask is None else mask
    rows = slice(None) if target.included.all() else target.included
    effect = estimate_parts(estimand, mask[rows], alpha, alternative)
    return replace(effect, n_idle=len(target) - len(estimand.target))


def estimate_parts(
    estimand: Estimand, mask: np.ndarray, alpha: float, alternative: str
) -> SubgroupEffect:
    untested = estimand.estimate(mask)
    inside, outside, overall, difference = (untested.test(k, alpha, alternative) for k in range(4))
    return SubgroupEffect(
        inside, outside, difference, overall, alpha, alternative, estimand.n_one_armed, n_idle=0
    )


def estimate_overall(estimand: Estimand, alpha: float) -> EffectEstimate:
    """On all its rows, two-sided."""
    return estimand.estimate(np.ones(len(estimand.target), dtype=bool)).test(0, alpha, "two-sided")


def directed_z(target: Target, direction: Ints) -> float:
    """The z of rows marked +1 or −1 for the way their effect should go, and 0 if left out.

    The two sides are tested apart, and weighed by their number of rows.
    """
    total = sum(
        side * math.sqrt(np.count_nonzero(rows)) * subgroup_z(target, rows)
        for side in (1, -1)
        if (rows := direction == side).any()
    )
    return total / math.sqrt(np.count_nonzero(direction) or 1)


def subgroup_z(target: Target, mask: np.ndarray) -> float:
    """The z-statistic of the effect inside ``mask``; 0 where there is no test."""
    return estimand_of(target.participants()).estimate(mask[target.included]).z()
