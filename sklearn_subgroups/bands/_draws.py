"""Calibrate the band by a Gaussian multiplier bootstrap, where its errors are not Brownian."""

import math

import numpy as np

from .._core.errors import InputError
from .._core.typing import Floats

MIN_DRAWS, MAX_DRAWS, DRAWS_IN_TAIL, DRAWS_PER_BATCH = 2000, 200_000, 100, 500
MIN_DRAWS_IN_TAIL = 20


class MultiplierBootstrap:
    """The largest error relative to a shape, in many draws."""

    def __init__(
        self, relative_terms: Floats, two_sided: bool, alpha: float, rng: np.random.Generator
    ) -> None:
        if alpha * MAX_DRAWS < MIN_DRAWS_IN_TAIL:
            raise InputError(
                f"alpha={alpha:g} is too small for a band under strata, sets or clusters, which is "
                f"calibrated by simulation. Use at least {MIN_DRAWS_IN_TAIL / MAX_DRAWS:g}."
            )
        n_draws = min(max(MIN_DRAWS, math.ceil(DRAWS_IN_TAIL / alpha)), MAX_DRAWS)
        terms, largest = relative_terms.astype(np.float32), []
        for _ in range(0, n_draws, DRAWS_PER_BATCH if two_sided else 2 * DRAWS_PER_BATCH):
            errors = rng.standard_normal((DRAWS_PER_BATCH, len(terms)), dtype=np.float32) @ terms
            highest, lowest = errors.max(axis=1).astype(float), errors.min(axis=1).astype(float)
            # A draw's negative is as likely as the draw, and comes free.
            largest += [np.maximum(highest, -lowest)] if two_sided else [highest, -lowest]
        self.largest = np.sort(np.concatenate(largest))

    def crossing(self, scale: float) -> float:
        """Return the chance that some error passes the shape times ``scale``."""
        return (1 + np.count_nonzero(self.largest >= scale)) / (1 + len(self.largest))

    def scale_for(self, alpha: float) -> float:
        """Return the inverse of ``crossing``."""
        n_above = math.floor(alpha * (len(self.largest) + 1))
        return max(float(self.largest[-n_above]), 1e-6)
