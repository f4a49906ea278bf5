"""How often a Brownian error process leaves a band at the cuts that exist. No seed is needed."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._core.typing import Floats
from ._crossing import crossing_probability

# In log time. Cuts that are closer than this are treated as a continuum.
STEP = 0.1
NO_BOUND = -1e100
# Boundaries beyond this many standard deviations are hardly ever reached.
FAR = 7.0
LAST_BRIDGE_TIME = 1 - 1e-4


class Knots:
    """Where the density is computed: at lone cuts, and evenly through runs of close ones."""

    def __init__(self, times: Floats) -> None:
        self.log_times, self.tie_starts = np.unique(np.log(times), return_index=True)
        self.roots = np.sqrt(times)
        breaks = np.flatnonzero(np.diff(self.log_times) >= STEP)
        firsts = self.log_times[np.append(0, breaks + 1)]
        lasts = self.log_times[np.append(breaks, -1)]
        runs = []
        for first, last in zip(firsts, lasts, strict=True):
            # A very short run is stretched backwards, to a step that the nodes can resolve.
            first = first if first == last else min(first, last - STEP / 2)
            runs.append(np.linspace(first, last, math.ceil((last - first) / STEP) + 1))
        self.log_knots = np.concatenate(runs)
        self.dense = np.concatenate([np.arange(len(run)) > 0 for run in runs]).view(np.uint8)

    def crossing(self, upper: Floats, lower: Floats | None = None) -> float:
        """Return the probability that W passes ``upper``, or falls below ``lower``, at a cut."""
        # In standard deviations; of several cuts at one time, the nearest counts.
        sides = [upper] if lower is None else [upper, -lower]
        distances = [np.minimum.reduceat(side / self.roots, self.tie_starts) for side in sides]
        at_knots = [np.interp(self.log_knots, self.log_times, distance) for distance in distances]
        near = np.flatnonzero(np.min(at_knots, axis=0) < FAR)
        if not len(near) or np.min(distances) > FAR - 1:
            return min(float(ndtr(-np.array(distances)).sum()), 1.0)  # the union bound
        used = slice(max(near[0] - 1, 0), near[-1] + 2)
        times = np.exp(self.log_knots[used])
        bounds = [distance[used] * np.sqrt(times) for distance in at_knots]
        below = np.full(len(times), NO_BOUND) if lower is None else -bounds[1]
        return crossing_probability(times, below, bounds[0], self.dense[used])


class BrownianMotion:
    """The error process W(t) of a GATES curve, against a boundary of λ times ``shape``."""

    def __init__(self, clock: Floats, shape: Floats, two_sided: bool) -> None:
        self.knots, self.shape, self.two_sided = Knots(clock), shape, two_sided

    def crossing(self, scale: float) -> float:
        """Return the probability of crossing the boundary with λ = ``scale``."""
        bound = scale * self.shape
        return self.knots.crossing(bound, -bound if self.two_sided else None)

    def scale_for(self, alpha: float) -> float:
        """Return the λ whose boundary is crossed with probability ``alpha``."""
        return solve_scale(self.crossing, alpha)


class CentredBrownianMotion:
    """The error process W(t) − p·W(1) of a TOC curve, against λ times ``shape``.

    Given W(1) it is a Brownian bridge plus (t − p)·W(1), and a bridge is W on the clock t/(1 − t).
    """

    def __init__(self, clock: Floats, share: Floats, shape: Floats, two_sided: bool) -> None:
        clock = np.minimum(clock, LAST_BRIDGE_TIME)
        self.knots, self.two_sided = Knots(clock / (1 - clock)), two_sided
        self.shape, self.drift = shape / (1 - clock), (clock - share) / (1 - clock)
        # The more W(1) matters, the more values of it are needed.
        pull = np.abs(self.drift / self.shape).max()
        n_nodes = 3 if pull < 0.05 else 9 if pull < 0.2 else 41
        self.ends, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
        self.weights = weights / weights.sum()

    def crossing(self, scale: float) -> float:
        """Return the probability of crossing with λ = ``scale``, by quadrature over W(1)."""
        bound = scale * self.shape

        def given_end(end: float) -> float:
            shift = end * self.drift
            return self.knots.crossing(bound - shift, -bound - shift if self.two_sided else None)

        nodes = zip(self.ends, self.weights, strict=True)
        return sum(weight * given_end(end) for end, weight in nodes if weight > 1e-12)

    def scale_for(self, alpha: float) -> float:
        """Return the λ whose boundary is crossed with probability ``alpha``."""
        return solve_scale(self.crossing, alpha)


def solve_scale(crossing: Callable[[float], float], alpha: float, guess: float = 1.0) -> float:
    """Return the scale at which ``crossing`` is ``alpha``; at least a tiny positive one."""
    seen: dict[float, float] = {}

    def excess(scale: float) -> float:
        # On the normal scale the curve is nearly straight, so few steps are needed.
        if scale not in seen:
            seen[scale] = float(ndtri(np.clip(crossing(scale), 1e-300, 1 - 1e-16)) - ndtri(alpha))
        return seen[scale]

    low, high = 0.8 * guess, 1.05 * guess
    while excess(high) > 0:
        low, high = high, 1.5 * high
    while excess(low) < 0:
        if low < 1e-6:
            return low
        low, high = low / 1.5, low
    return brentq(excess, low, high, xtol=1e-6)
