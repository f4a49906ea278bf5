"""A cell of a study: one design, one method, and the rate that it must keep or reach."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

# A correct method passes a bound this far out in all but about one cell in 700.
STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Cell:
    """``run`` simulates one study from a generator, and returns a value in [0, 1] to average."""

    name: str
    run: Callable[[np.random.Generator], float]
    at_most: float | None = None  # a promised error rate
    at_least: float | None = None  # a floor for power
    n_runs: int = 2000

    @property
    def n_quick_runs(self) -> int:
        """How many of the runs the tests repeat."""
        return self.n_runs // 10

    def measure(self, n_runs: int | None = None, n_jobs: int | None = None) -> float:
        """The mean over the first ``n_runs`` runs. Seeds follow from the name alone."""
        seeds = np.random.SeedSequence(zlib.crc32(self.name.encode())).spawn(n_runs or self.n_runs)
        runs = (delayed(self.run)(np.random.default_rng(seed)) for seed in seeds)
        return float(np.mean(Parallel(n_jobs)(runs)))

    def holds(self, rate: float, n_runs: int) -> bool:
        """Whether ``rate`` is on the right side of the bound, up to binomial error."""
        if self.at_most is not None:
            return rate <= self.at_most + STANDARD_ERRORS * binomial_error(self.at_most, n_runs)
        if self.at_least is not None:
            return rate >= self.at_least - STANDARD_ERRORS * binomial_error(self.at_least, n_runs)
        raise ValueError(f"{self.name!r} is only measured: it has no bound.")

    @property
    def has_bound(self) -> bool:
        return self.at_most is not None or self.at_least is not None


def binomial_error(rate: float, n_runs: int) -> float:
    return math.sqrt(rate * (1 - rate) / n_runs)
