"""A cell of a study: one design, one method, and the rates that it must keep or reach."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

# A correct method passes a bound this far out in all but about one cell in 700.
STANDARD_ERRORS = 3
# How far below a reference implementation's power ours may fall.
POWER_SLACK = 0.04


@dataclass(frozen=True)
class Rate:
    """A mean over simulated studies."""

    value: float
    standard_error: float

    def __str__(self) -> str:
        return f"{self.value:.3f} ({self.standard_error:.3f})"


@dataclass(frozen=True)
class Cell:
    """``run`` simulates one study from a generator, and returns a value in [0, 1] to average.

    A method that selects many things returns two: the share of its selections that are false,
    which ``at_most`` bounds, and the share of the true ones that it finds, for ``at_least``.
    """

    name: str
    run: Callable[[np.random.Generator], float | tuple[float, float]]
    at_most: float | None = None  # a promised error rate
    at_least: float | None = None  # a floor for power
    n_runs: int = 2000
    quick_share: float = 0.03  # of the runs, that the tests repeat

    @property
    def n_quick_runs(self) -> int:
        return round(self.n_runs * self.quick_share)

    @property
    def has_bound(self) -> bool:
        return self.at_most is not None or self.at_least is not None

    def measure(self, n_runs: int | None = None, n_jobs: int | None = None) -> list[Rate]:
        """The means over the first ``n_runs`` runs. Seeds follow from the name alone."""
        seeds = np.random.SeedSequence(zlib.crc32(self.name.encode())).spawn(n_runs or self.n_runs)
        runs = (delayed(self.run)(np.random.default_rng(seed)) for seed in seeds)
        values = np.array(Parallel(n_jobs)(runs), dtype=float).reshape(len(seeds), -1)
        return [Rate(column.mean(), column.std() / math.sqrt(len(seeds))) for column in values.T]

    def holds(self, rates: list[Rate], n_runs: int) -> bool:
        """Whether the rates are on the right side of their bounds, up to simulation error."""
        if not self.has_bound:
            raise ValueError(f"{self.name!r} is only measured: it has no bound.")
        for bound, side, rate in ((self.at_most, 1, rates[0]), (self.at_least, -1, rates[-1])):
            if bound is None:
                continue
            # Shares vary less than coins do, so for them the binomial error would be too lenient.
            error = binomial_error(bound, n_runs) if len(rates) == 1 else rate.standard_error
            if side * (rate.value - bound) > STANDARD_ERRORS * error:
                return False
        return True


def binomial_error(rate: float, n_runs: int) -> float:
    return math.sqrt(rate * (1 - rate) / n_runs)


def false_and_found(selected: np.ndarray, is_true: np.ndarray) -> tuple[float, float]:
    """The false share of the selections, and the selected share of the true ones."""
    n_right = np.count_nonzero(selected & is_true)
    n_selected = np.count_nonzero(selected)
    return (n_selected - n_right) / max(n_selected, 1), n_right / max(np.count_nonzero(is_true), 1)
