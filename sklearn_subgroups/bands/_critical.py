"""The shapes of the bands, for a continuum of cuts."""

import functools

import numpy as np
from scipy.optimize import minimize_scalar

from .._core.errors import InputError
from .._core.estimator.parameters import check_alpha, check_choice, check_number
from ._brownian import FAR, BrownianMotion

# In log time: close enough to count as a continuum.
FINE_STEP = 0.02


def critical_values(
    alpha: float = 0.05,
    *,
    band: str = "min_area",
    exponent: float = 0.25,
    min_share: float = 0.0,
    curve: str = "gates",
) -> tuple[float, ...]:
    """The constants of a one-sided band that holds at every share, computed by quadrature.

    Returns
    -------
    tuple of float
        For ``band="min_area"``, (β₀, β₁): Brownian motion stays under β₀ + β₁√t with probability
        1 − ``alpha``, and the area under it from ``min_share`` to 1 is least. With ``curve="toc"``,
        the same for a Brownian bridge and δ₀ + δ₁√(t(1 − t)). For ``band="power"``, (γ,): the
        motion stays under γ·t^``exponent``.

    Examples
    --------
    >>> from sklearn_subgroups.bands import critical_values
    >>> [round(value, 2) for value in critical_values(0.05)]
    [0.44, 1.84]
    """
    check_alpha(alpha)
    check_band(band, exponent, min_share, curve)
    if band == "power":
        return (_power_constant(float(alpha), float(exponent)),)
    return _least_area(float(alpha), float(min_share), curve == "toc")


def check_band(band: str, exponent: float, min_share: float, curve: str) -> None:
    check_choice("band", band, ("min_area", "power"))
    check_number("exponent", exponent, "[0, 0.5)")
    check_number("min_share", min_share, "[0, 1)")
    check_choice("curve", curve, ("gates", "toc"))
    if band == "power" and curve == "toc":
        raise InputError("band='power' is not defined for curve='toc'. Use band='min_area'.")


@functools.cache
def _power_constant(alpha: float, exponent: float) -> float:
    """Return the γ such that W(t) crosses γ·t^``exponent`` with probability ``alpha``."""
    # Before this time the boundary is out of reach.
    span = min(np.log(FAR) / (0.5 - exponent), 500)
    clock = np.exp(np.linspace(-span, 0, int(span / FINE_STEP)))
    return BrownianMotion(clock, clock**exponent, False).scale_for(alpha, guess=2.2)


@functools.cache
def _least_area(alpha: float, min_share: float, is_bridge: bool) -> tuple[float, float]:
    """Return the (β₀, β₁) of the boundary β₀ + β₁·spread(t) with the least area at this level."""
    odds = np.exp(np.arange(-12, 9 if is_bridge else 1e-9, FINE_STEP))
    clock = odds / (1 + odds) if is_bridge else odds
    shares = np.linspace(min_share, 1, 20_001)

    def spread(t: np.ndarray) -> np.ndarray:
        return np.sqrt(t * (1 - t) if is_bridge else t)

    def slope(ratio: float) -> float:
        """Return the β₁ that gives level ``alpha``, if β₀/β₁ is ``ratio``."""
        motion = BrownianMotion(clock, ratio + spread(clock), False, clock if is_bridge else None)
        return motion.scale_for(alpha, guess=2.0)

    def area(log_ratio: float) -> float:
        return slope(np.exp(log_ratio)) * (np.exp(log_ratio) + spread(shares).mean())

    best = minimize_scalar(area, bounds=(-4, 2), method="bounded", options={"xatol": 0.01})
    ratio = float(np.exp(best.x))
    return ratio * slope(ratio), slope(ratio)
