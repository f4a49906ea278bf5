"""How often a Brownian error process leaves a band at the cuts that exist. No seed is needed."""

import math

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
    """The error process W(t) of a GATES curve, against a boundary of λ times ``shape``.

    With the cuts' ``share`` p, it is the process W(t) − p·W(1) of a TOC curve. Given W(1), that is
    a Brownian bridge plus (t − p)·W(1), and a bridge is W on the clock t/(1 − t).
    """

    def __init__(
        self, clock: Floats, shape: Floats, two_sided: bool, share: Floats | None = None
    ) -> None:
        drift, n_nodes = np.zeros(len(clock)), 1
        if share is not None:
            clock = np.minimum(clock, LAST_BRIDGE_TIME)
            shape, drift = shape / (1 - clock), (clock - share) / (1 - clock)
            clock = clock / (1 - clock)
            # The more W(1) matters, the more values of it are needed.
            pull = np.abs(drift / shape).max()
            n_nodes = 3 if pull < 0.05 else 9 if pull < 0.2 else 41
        self.knots, self.shape, self.two_sided = Knots(clock), shape, two_sided
        ends, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
        self.shifts, self.weights = np.outer(ends, drift), weights / weights.sum()

    def crossing(self, scale: float) -> float:
        """Return the probability of crossing with λ = ``scale``, by quadrature over W(1)."""
        bound, total = scale * self.shape, 0.0
        for shift, weight in zip(self.shifts, self.weights, strict=True):
            if weight > 1e-12:
                lower = -bound - shift if self.two_sided else None
                total += weight * self.knots.crossing(bound - shift, lower)
        return total

    def scale_for(self, alpha: float, guess: float = 1.0) -> float:
        """Return the λ that is crossed with probability ``alpha``; at least a tiny positive one."""
        seen: dict[float, float] = {}

        def excess(scale: float) -> float:
            # On the normal scale the curve is nearly straight, so few steps are needed.
            if scale not in seen:
                chance = np.clip(self.crossing(scale), 1e-300, 1 - 1e-16)
                seen[scale] = float(ndtri(chance) - ndtri(alpha))
            return seen[scale]

        low, high = 0.8 * guess, 1.05 * guess
        while excess(high) > 0:
            low, high = high, 1.5 * high
        while excess(low) < 0:
            if low < 1e-6:
                return low
            low, high = low / 1.5, low
        return brentq(excess, low, high, xtol=1e-6)
