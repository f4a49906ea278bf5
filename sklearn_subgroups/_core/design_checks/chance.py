"""How far from chance it is that the arms differ in something that randomisation should balance."""

import math

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import rel_entr

from ..target import Design, sum_by
from ..typing import Floats, Ints

# Evidence is minus the log of a bound on a chance. This much occurs twice in a billion tries.
OVERWHELMING = 20
# Below this z nothing fails, so the normal approximation will do.
ROUGH_Z = 3
# Checks that must sort or hash a column look at this many rows.
N_SAMPLED = 16_384


def sample_rows(n_rows: int, size: int = N_SAMPLED) -> Ints:
    """Return the same random positions every time, so that no seed decides a refusal."""
    if n_rows <= size:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, size, replace=False))


def share_evidence(n: int, share: float, chance: float) -> float:
    """Return Hoeffding's evidence that ``share`` of ``n`` trials succeed, each with ``chance``."""
    return n * float(rel_entr(share, chance) + rel_entr(1 - share, 1 - chance))


def coin_z(values: Floats, treated: np.ndarray, propensity: Floats) -> float:
    """Return the normal score of |Σ value × (treated − propensity)|, if each arm came from a coin.

    It is the root of twice Chernoff's exponent, so it holds for rare arms and long tails too.
    """
    total = float(np.sum(values * (treated - propensity)))
    spread = math.sqrt(np.sum(np.square(values) * propensity * (1 - propensity)))
    if not abs(total) > ROUGH_Z * spread > 0:
        return abs(total) / spread if spread else 0.0
    chance = propensity.clip(1e-12, 1 - 1e-12)
    scaled = values / math.copysign(spread, total)
    z = abs(total) / spread
    log_chance, log_rest, mean = np.log(chance), np.log1p(-chance), np.sum(scaled * chance)

    def log_bound(tilt: float) -> float:
        return float(np.logaddexp(log_rest, log_chance + tilt * scaled).sum() - tilt * (mean + z))

    least = minimize_scalar(log_bound, bounds=(0, 4 * z), options={"xatol": 0.01}).fun
    return math.sqrt(max(-2 * least, 0))


def gap_z(values: Floats, design: Design) -> float:
    """Return the normal score of the arms' gap in ``values``, one for each row, in this design."""
    centred, propensity = _centre(values, design), design.per_unit(design.propensity)
    z = coin_z(centred, design.per_unit(design.treated), propensity)
    as_coins = np.sum(np.square(centred) * propensity * (1 - propensity))
    return z * math.sqrt(as_coins) / gap_spread(values, design) if z else 0.0


def gap_spread(values: Floats, design: Design) -> float:
    """Return the standard deviation of Σ value × (treated − propensity) under randomisation."""
    propensity = design.per_unit(design.propensity)
    variances = np.square(_centre(values, design)) * propensity * (1 - propensity)
    # Centring on a stratum of m units takes away 1/m of the variance.
    n_units = design.unit_counts.sum(axis=1)[design.per_unit(_strata(design))]
    return math.sqrt(np.sum(variances * n_units / np.maximum(n_units - 1, 1)))


def within_strata(values: Floats, design: Design) -> Floats:
    """Return each row's value less its stratum's mean."""
    stratum = _strata(design)
    return values - (sum_by(stratum, values) / np.bincount(stratum))[stratum]


def _centre(values: Floats, design: Design) -> Floats:
    """Return each unit's total of the stratum-centred values, with shape (n_units,)."""
    centred = within_strata(values, design)
    return centred if design.cluster is None else sum_by(design.cluster, centred)


def _strata(design: Design) -> Ints:
    """Return each row's stratum. A design without strata counts as one."""
    if design.stratum is None:
        return np.zeros(len(design.treated), dtype=np.intp)
    return design.stratum
