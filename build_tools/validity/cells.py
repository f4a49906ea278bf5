"""A cell of a study: one design, one method, and the rates that it must keep or reach."""

import math
import zlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from unittest import mock

import numpy as np
from joblib import Parallel, delayed

from sklearn_subgroups._core.design_checks import Inspection

N_RUNS = 1000
LEVEL = 0.05
# A correct method passes a bound this far out in all but about one cell in 700.
STANDARD_ERRORS = 3
# How far below a reference implementation's power ours may fall.
POWER_SLACK = 0.04
RUNS_PER_TASK = 10


class PValue(float):
    """A run may return one in place of a verdict. Its rate is how often it is at most ``LEVEL``."""


@dataclass(frozen=True)
class Runs:
    """What simulated studies returned."""

    values: np.ndarray  # (n_runs, n_values)
    is_p_value: np.ndarray  # (n_values,)

    def at(self, level: float = LEVEL) -> np.ndarray:
        """With each p-value as its verdict at this level."""
        return np.where(self.is_p_value, self.values <= level, self.values)


@dataclass(frozen=True)
class Rate:
    """A mean over simulated studies."""

    value: float
    standard_error: float
    n_runs: int
    is_count: bool  # whether every run gave 0 or 1

    @classmethod
    def of(cls, values: np.ndarray) -> "Rate":
        error = values.std() / math.sqrt(len(values))
        return cls(values.mean(), error, len(values), bool(np.isin(values, (0, 1)).all()))

    def errors_above(self, bound: float) -> float:
        """Shares vary less than coins do, so for them the binomial error would be too lenient."""
        binomial = math.sqrt(bound * (1 - bound) / self.n_runs)
        return (self.value - bound) / (binomial if self.is_count else self.standard_error or 1e-12)

    def __str__(self) -> str:
        return f"{self.value:.3f} ({self.standard_error:.3f})"


@dataclass(frozen=True)
class Cell:
    """``run`` simulates one study from a generator, and returns values in [0, 1] to average.

    ``at_most`` bounds the first ``n_errors`` of them, and ``at_least`` the last.
    """

    name: str
    run: Callable[[np.random.Generator], float | Sequence[float]]
    at_most: float | None = None  # a promised error rate
    at_least: float | None = None  # a floor for power
    n_errors: int = 1
    max_runs: int | None = None  # for a costly figure that needs less precision
    checks_design: bool = False  # whether a failed design check refuses a run

    @property
    def has_bound(self) -> bool:
        return self.at_most is not None or self.at_least is not None

    def measure(self, n_runs: int = N_RUNS, n_jobs: int | None = None) -> list[Rate]:
        n_runs = min(n_runs, self.max_runs or n_runs)
        return [Rate.of(column) for column in self.simulate(n_runs, n_jobs).at().T]

    def simulate(self, n_runs: int, n_jobs: int | None = None) -> Runs:
        """The first ``n_runs`` runs. Seeds follow from the name alone."""
        seeds = np.random.SeedSequence(zlib.crc32(self.name.encode())).spawn(n_runs)
        batches = Parallel(n_jobs, batch_size=1)(
            delayed(self._run_all)(seeds[start : start + RUNS_PER_TASK])
            for start in range(0, n_runs, RUNS_PER_TASK)
        )
        runs = [run if isinstance(run, Sequence) else [run] for batch in batches for run in batch]
        is_p_value = [isinstance(value, PValue) for value in runs[0]]
        return Runs(np.array(runs, dtype=float), np.array(is_p_value))

    def excess(self, rates: Sequence[Rate]) -> float:
        """By how many standard errors the highest error rate is above the promise."""
        if self.at_most is None:
            return -math.inf
        return max(rate.errors_above(self.at_most) for rate in rates[: self.n_errors])

    def holds(self, rates: Sequence[Rate]) -> bool:
        """Whether the rates are on the right side of their bounds, up to simulation error."""
        shortfall = 0 if self.at_least is None else -rates[-1].errors_above(self.at_least)
        return max(self.excess(rates), shortfall) <= STANDARD_ERRORS

    def _run_all(self, seeds: Sequence[np.random.SeedSequence]) -> list:
        # A method must keep its rate on every run, also on the one in thousands that is refused.
        with nullcontext() if self.checks_design else mock.patch.object(Inspection, "enforce"):
            return [self.run(np.random.default_rng(seed)) for seed in seeds]


def false_and_found(selected: np.ndarray, is_true: np.ndarray) -> tuple[float, float]:
    """The false share of the selections, and the selected share of the true ones."""
    n_right = np.count_nonzero(selected & is_true)
    n_selected = np.count_nonzero(selected)
    return (n_selected - n_right) / max(n_selected, 1), n_right / max(np.count_nonzero(is_true), 1)
