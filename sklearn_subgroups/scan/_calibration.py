"""From the statistic to a p-value: by permutation, or by the paper's asymptotic bound."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import bdtrc

from .._core.errors import InputError, warn
from .._core.target import Target
from .._core.typing import Floats, Ints

# Statistics this close are the same number, reached by different roundings.
TIE_TOLERANCE = 1e-6
# The tail formula falls steadily from here on.
SMALLEST_W = 1.6
# The bound is checked on this many permutations.
N_CHECKS = 399
MAX_TREATED_PER_CONTROL, MIN_CONTROLS_PER_PROFILE = 1.1, 20


@dataclass(frozen=True)
class Calibration:
    p_value: float = math.nan
    critical_value: float = math.nan  # a statistic above it is confirmed


def by_permutation(statistic: float, null: Floats, alpha: float) -> Calibration:
    """The observed arms count as one of the draws, which makes the p-value exact."""
    if not len(null):
        return Calibration()
    n_as_large = np.count_nonzero(null >= statistic - TIE_TOLERANCE * (1 + abs(statistic)))
    n_allowed = np.count_nonzero(np.arange(1, len(null) + 1) / (len(null) + 1) <= alpha)
    critical = float(np.sort(null)[-n_allowed]) if n_allowed else math.inf
    return Calibration(float((1 + n_as_large) / (len(null) + 1)), critical)


def by_asymptotics(
    statistic: float, n_profiles: int, quantiles: Floats, alpha: float
) -> Calibration:
    """Theorem 2: the root of the statistic is at most 0.45·√M + W/√2 for M profiles."""
    base = 0.45 * math.sqrt(n_profiles)
    w = math.sqrt(2) * (math.sqrt(max(statistic, 0)) - base)
    critical = (base + bridge_quantile(alpha, quantiles) / math.sqrt(2)) ** 2
    return Calibration(min(bridge_tail(w, quantiles), 1.0) if w > SMALLEST_W else 1.0, critical)


def bridge_tail(w: float, quantiles: Floats) -> float:
    """About the chance that a standardised Brownian bridge passes ±w between the quantiles."""
    low, high = quantiles.min(), quantiles.max()
    span = math.log(high * (1 - low) / (low * (1 - high)))
    return math.exp(-w * w / 2) / math.sqrt(2 * math.pi) * ((w - 1 / w) * span + 4 / w)


def bridge_quantile(alpha: float, quantiles: Floats) -> float:
    if bridge_tail(SMALLEST_W, quantiles) <= alpha:
        return SMALLEST_W
    return brentq(lambda w: bridge_tail(w, quantiles) - alpha, SMALLEST_W, 40, xtol=1e-12)


def check_asymptotic_design(target: Target) -> None:
    """Refuse where the bound is known to fail. It treats the controls as a known reference."""
    remedy = "Use calibration='permutation', which is exact."
    for name in ("stratum", "cluster", "matched_set", "propensity"):
        if getattr(target, name) is not None:
            raise InputError(
                f"calibration='asymptotic' cannot honour the column {name!r}. {remedy}"
            )
    n_treated = int(np.count_nonzero(target.treated))
    if n_treated > MAX_TREATED_PER_CONTROL * (len(target) - n_treated):
        raise InputError(
            f"calibration='asymptotic' confirms too often when treated rows outnumber controls, "
            f"and there are {n_treated:,} against {len(target) - n_treated:,}. {remedy}"
        )


def bound_fails(critical_value: float, null: Floats, alpha: float) -> bool:
    """Whether permuted searches pass the bound clearly too often; warn if so.

    Noise in the controls inflates the statistic, and a feature with many levels can exploit it.
    """
    n_passed = int(np.count_nonzero(null > critical_value))
    if n_passed == 0 or bdtrc(n_passed - 1, len(null), alpha) > 0.005:
        return False
    warn(
        f"The asymptotic bound does not hold for these features: {n_passed} of {len(null)} "
        "searches on permuted arms passed it. Those permutations give the p-value instead. Use "
        "calibration='permutation'."
    )
    return True


def warn_if_thin(profile: Ints, treated: np.ndarray) -> None:
    controls = np.bincount(profile[~treated], minlength=int(profile.max()) + 1)
    typical = np.median(controls[profile[treated]])
    if typical < MIN_CONTROLS_PER_PROFILE:
        warn(
            f"The profiles are thin: a typical treated row shares its features with {typical:.0f} "
            f"controls, and calibration='asymptotic' assumes at least {MIN_CONTROLS_PER_PROFILE}. "
            "Use calibration='permutation', or fewer features and bins."
        )
