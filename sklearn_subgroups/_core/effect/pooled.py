"""A guard for the measures whose score test gives no interval.

An arm that happens to lack its few heavy rows has a wrong mean and a small variance. The rows of
both arms together show how large, and how skewed, its error could be.
"""

import math

import numpy as np

from ..typing import Floats
from ._sums import RowSums
from .variance import ARM_SIGNS, Units


def pooled_moments(
    units: Units, values: Floats, weight: Floats, mask: Floats, loadings: Floats
) -> Floats:
    """Each estimate's error and skewness, if a row's influence would be alike in either arm."""
    design, loadings = units.design, loadings * ARM_SIGNS[..., None]
    weight, chance = weight / design.inverse_propensity, design.propensity
    variance = units.randomisation_variance(RowSums(values, weight, units.row_arm, mask), loadings)
    # The third moment of (arm − e)/(e(1 − e)).
    third = np.where(design.comparable, (1 - 2 * chance) / np.square(chance * (1 - chance)), 0)
    cubes = np.zeros(len(loadings))
    for sign in (1, -1):
        if (own := np.maximum(sign * third, 0)).any():
            sums = RowSums(values, weight * np.cbrt(own), units.row_arm, mask)
            cubes += sign * sums.cubes(sums.centre(loadings).reshape(len(loadings), 2, -1))
    return np.nan_to_num([np.sqrt(variance), cubes / variance**1.5], posinf=0, neginf=0).T


def along_tail(error: float, skewness: float, z: float) -> float:
    """The error at a bound z of them up. It grows along a long tail, as in Wilson's interval."""
    return error * (z * skewness / 2 + math.hypot(1, z * skewness / 2))


def wider_if_it_matters(error: float, guard: float) -> float:
    """The textbook error stands until a guard is a tenth larger, and is gone at a fifth."""
    return max(error, min(guard, 2 * guard - 1.2 * error))
