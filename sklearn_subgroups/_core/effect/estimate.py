"""Estimate a subgroup's effect from a checked target, whose rows need not all take part."""

import math
from dataclasses import replace

import numpy as np

from ..target import Target
from ..typing import Floats, Ints
from .estimands import ESTIMANDS, HistogramEstimand
from .histogram_sample import HistogramSample
from .results import SubgroupEffect
from .sample import Sample
from .score_sample import ScoreSample


def sample_of(
    target: Target, adjustment: Floats | float | None = None, overfit: float = 1.0
) -> Sample:
    """Return the sample of a target in which every row takes part."""
    if not target.has_arms:
        return ScoreSample.of_user(target)
    is_histogram = issubclass(ESTIMANDS[target.measure.name], HistogramEstimand)
    is_histogram &= "start" not in target.columns
    return (HistogramSample if is_histogram else Sample)(target, adjustment, overfit)


def estimate_effect(
    target: Target,
    mask: np.ndarray | None = None,
    *,
    sample: Sample | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> SubgroupEffect:
    """Estimate the effect inside and outside ``mask``: booleans, or weights in [0, 1].

    ``sample`` holds the rows that take part, if they have been adjusted.
    """
    sample = sample_of(target.participants()) if sample is None else sample
    mask = (target.included if mask is None else mask)[target.included]
    return replace(sample.effect(mask, alpha, alternative), n_idle=len(target) - len(sample))


def working_outcome(target: Target) -> Floats:
    """Return the one number for each row that models and searches see in place of the outcome."""
    return sample_of(target).working_outcome


def directed_z(target: Target, direction: Ints) -> float:
    """Return the z of rows marked +1 or −1 for the way their effect should go, and 0 if left out.

    The two sides are tested apart, and weighed by their number of rows.
    """
    total = sum(
        side * math.sqrt(np.count_nonzero(rows)) * subgroup_z(target, rows)
        for side in (1, -1)
        if (rows := direction == side).any()
    )
    return total / math.sqrt(np.count_nonzero(direction) or 1)


def subgroup_z(target: Target, mask: np.ndarray) -> float:
    """Return the z statistic of the effect inside ``mask``; 0 where there is no test."""
    return sample_of(target.participants()).inside(mask[target.included]).z_or_zero
