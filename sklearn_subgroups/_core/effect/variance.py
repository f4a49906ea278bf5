"""The rules of the variance that hold whatever the mask."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..target import Design
from ..typing import Floats

# Weights are uneven if they alone raise an arm's variance by this factor.
UNEVEN_WEIGHTS = 1.1
# The design's variance is taken at effects this many standard errors to either side.
PLAUSIBLE_ERRORS = 3


class Strata:
    """How each stratum enters the variance.

    Attributes
    ----------
    counts : array of shape (n_strata, 2)
        Units, controls first.
    single_unit : boolean array
        Where an arm has one unit, so that the stratum counts as a whole.
    factors : array of shape (n_strata, 2)
        m/(m − 1) elsewhere, and 0 there.
    needs_design_variance : bool
        Whether a few rows of the rarer arm can carry much of the variance.
    """

    def __init__(self, design: Design) -> None:
        self.counts = counts = design.unit_counts
        self.single_unit = counts.min(axis=1) == 1
        self.factors = np.where(self.single_unit[:, None], 0.0, counts / np.maximum(counts - 1, 1))
        is_lopsided = bool((counts.max(axis=1)[self.single_unit] > 1).any())
        self.needs_design_variance = is_lopsided or _has_uneven_weights(design)


def pooled_variance(by_arm: Any, sizes: Any, n_units: Any) -> Any:
    """The variance if both arms were equally noisy; the classical one in a plain design.

    Each argument has the two arms along its first axis.
    """
    squares = sum(by_arm[a] * sizes[a] ** 2 * (1 - 1 / n_units[a]) for a in (0, 1))
    return squares / (sizes[0] + sizes[1] - 2) * (1 / sizes[0] + 1 / sizes[1])


def rounding_noise(pivot: float, deviations: Sequence[Floats]) -> float:
    """Noise below this is only the last digits of outcomes that are ``pivot`` plus these."""
    largest = max(max(part.max(initial=0), -part.min(initial=0)) for part in deviations)
    return 64 * math.ulp(abs(pivot) + largest)


def _has_uneven_weights(design: Design) -> bool:
    if design.stratum is None and design.given_propensity is None:
        return False
    weight = design.inverse_propensity()
    arms = (weight[design.comparable & (design.treated == arm)] for arm in (False, True))
    return any(len(w) * np.square(w).sum() > UNEVEN_WEIGHTS * w.sum() ** 2 for w in arms)
