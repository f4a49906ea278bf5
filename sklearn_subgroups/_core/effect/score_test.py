"""The score test of any effect δ, and so its interval."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ..persistence import record


@record()
@dataclass(frozen=True)
class ScoreTest:
    """z = x/√(a + 2bx + cx²), with x = ``centre`` − δ. If ``a`` is NaN there is no such test."""

    centre: float
    a: float = math.nan
    b: float = 0.0
    c: float = 0.0
    limit: float = math.inf  # of the size that an effect can have
    risks: tuple[int, float, int, float] | None = None  # treated rows and their risk; controls'
    # If so, x is on another scale than the effect, and only z is of use.
    is_of_no_effect: bool = False

    def variance(self, effect: float) -> float:
        x = self.centre - effect
        return self.a + (2 * self.b + self.c * x) * x

    @property
    def z(self) -> float:
        """The statistic for no effect."""
        return self.centre / math.sqrt(v) if (v := self.variance(0)) > 0 else math.nan

    def bound(self, z: float) -> float:
        """Return the effect nearest the centre whose statistic is ``z``: below it if z > 0."""
        if self.is_of_no_effect:  # an interval must reach 0 unless this test rejects it
            return 0.0 if self.z * z < z * z else math.copysign(math.inf, z)
        bound = self.centre - float(distance(self.a, self.b, self.c, z))
        if z * bound > 0 and abs(self.z) < abs(z) * (1 - 1e-9):  # it falls back before δ = 0
            return math.copysign(math.inf, -z)
        return bound if self.risks is None else self._bound_of_risks(bound, z)

    def _bound_of_risks(self, start: float, z: float) -> float:
        """Go on outwards: δ moves two risks, and so their variances (Miettinen and Nurminen).

        A shift of the outcome would leave no doubt about all 1s against all 0s.
        """
        assert self.risks is not None
        n1, risk1, n0, risk0 = self.risks
        pooled = (n1 * risk1 + n0 * risk0) / (n1 + n0)

        def room(effect: float) -> float:
            p1 = _likeliest_risk(risk1, risk0, n0 / n1, effect)
            moved = p1 * (1 - p1) / n1 + (p1 - effect) * (1 - p1 + effect) / n0
            shifted = pooled * (1 - pooled) * (1 / n1 + 1 / n0)
            shifted += effect * (effect - 2 * (risk1 - risk0)) / (n1 + n0)
            change = (moved - shifted) * (n1 + n0) / (n1 + n0 - 1)
            return z * z * (self.variance(effect) + change) - (self.centre - effect) ** 2

        # The two models agree at δ = 0, so this never crosses it.
        end, start = 0 if z * start > 0 else -math.copysign(1, z), start - math.copysign(1e-7, z)
        if abs(start) >= 1 or room(start) <= 0:
            return start + math.copysign(1e-7, z)
        return end if room(end) >= 0 else brentq(room, start, end, xtol=1e-12)


@np.errstate(divide="ignore", invalid="ignore")
def distance(a: Any, b: Any, c: Any, z: Any) -> Any:
    """Return the x nearest 0 at which the statistic is ``z``; infinite if it never gets there."""
    divisor = np.sqrt((z * b) ** 2 + a * (1 - c * z * z)) - z * b
    return np.where(a > 0, z * a / np.fmax(divisor, 0), 0)


@np.errstate(divide="ignore", invalid="ignore")
def fieller_reach(effect: Any, a: Any, b: Any, c: Any, t: Any, side: int) -> Any:
    """Return how far below (+1) or above (−1) an estimate Fieller's bound lies; it may be ∞.

    Where the accepted effects are two rays, only one is kept, and only if no effect is rejected.
    """
    is_rejected = side * effect > t * np.sqrt(a + (2 * b + c * effect) * effect)
    return np.where((c * t * t < 1) | is_rejected, side * distance(a, b, c, side * t), np.inf)


def _likeliest_risk(risk1: float, risk0: float, ratio: float, effect: float) -> float:
    """Return the treated risk, if it exceeds the other by ``effect``: a cubic's middle root."""
    b = -(1 + ratio + risk1 + ratio * risk0 + effect * (ratio + 2)) / (3 + 3 * ratio)
    c = (effect**2 + effect * (2 * risk1 + ratio + 1) + risk1 + ratio * risk0) / (3 + 3 * ratio)
    d = -risk1 * effect * (1 + effect) / (1 + ratio)
    u = math.sqrt(max(b * b - c, 1e-30))
    cosine = min(max((b**3 - 1.5 * b * c + d / 2) / u**3, -1), 1)
    return 2 * u * math.cos((math.pi + math.acos(cosine)) / 3) - b
