"""Run one fixed search on the observed arms, and on many permutations of them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from .._core.memory import check_memory
from .._core.randomisation import Assigner, Randomisation
from .._core.typing import Bools, Floats
from ._ascent import Ascent
from ._contributions import PeerContributions, RankContributions
from ._grid import CellTable
from ._starts import Starts
from ._statistic import LANES, QUANTILES_PER_BANK, Statistic
from ._trials import search_observed, search_permuted

# A batch takes a few hundredths of a second. Ctrl-C and progress are seen between batches.
WORK_PER_BATCH = 100_000_000


@dataclass(frozen=True, eq=False)
class Rectangle:
    """The best rectangle that a search found."""

    statistic: float
    values: np.ndarray  # each feature's set, as bits
    quantile: float
    excess: Floats  # each cell's X − qN at that quantile
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class Search:
    """All that stays the same when the arms are permuted. It does not know the observed ones."""

    grid: CellTable
    starts: Starts
    statistic: Statistic
    contributions: RankContributions | PeerContributions

    def run(self, treated_units: Bools) -> Rectangle:
        """Return the best rectangle under one assignment of the units to arms."""
        ascent = Ascent(self.grid, self.starts, self.statistic)
        arms = np.ascontiguousarray(treated_units).view(np.uint8)
        statistic, cells = search_observed(ascent, self.contributions.accumulator(), arms)
        values, position = ascent.best()
        bank, lane = divmod(position, QUANTILES_PER_BANK)
        excess, counts = cells[bank, :, lane] / self.grid.scale, cells[bank, :, -1].copy()
        return Rectangle(
            statistic, values, float(self.statistic.quantiles[position]), excess, counts
        )

    def run_permuted(self, randomisation: Randomisation, seed: int, first: int, n: int) -> Floats:
        """Return the best statistic of each of ``n`` permutations, from number ``first``."""
        ascent = Ascent(self.grid, self.starts, self.statistic)
        accumulator = self.contributions.accumulator(needs_cells=False)
        return search_permuted(ascent, accumulator, Assigner(randomisation), seed, first, n)

    def null_batches(
        self, randomisation: Randomisation, seed: int, draws: range, n_jobs: int | None
    ) -> Iterator[Floats]:
        """Yield permuted statistics in batches. Each depends only on ``seed`` and its number."""
        n_rows, n_workers = len(self.contributions.unit), effective_n_jobs(n_jobs)
        n_cells, n_sweeps = self.grid.n_cells, self.starts.sweeps.size
        n_passes = self.contributions.n_passes
        work = self.statistic.n_banks * (n_sweeps * (n_cells + 1000) + 20 * n_passes * n_rows)
        batches = _plan_batches(draws, WORK_PER_BATCH / work, n_workers)
        streams = get_active_backend(prefer="threads")[0].supports_return_generator
        return Parallel(
            n_jobs if draws else 1,
            prefer="threads",
            return_as="generator" if streams else "list",
            batch_size=1,
        )(delayed(self.run_permuted)(randomisation, seed, first, size) for first, size in batches)


def _plan_batches(draws: range, full_size: float, n_workers: int) -> Iterator[tuple[int, int]]:
    """Yield each batch's first number and size. The last shrink, so workers end together."""
    first = draws.start
    while first < draws.stop:
        remaining = draws.stop - first
        share = remaining if n_workers == 1 else max(remaining / (2 * n_workers), full_size / 16)
        size = min(math.ceil(min(full_size, share)), remaining)
        yield first, size
        first += size


def check_search_memory(
    n_rows: int,
    n_values: int,
    statistic: Statistic,
    n_starts: int,
    n_permutations: int,
    n_jobs: int | None,
) -> None:
    """Refuse a search whose buffers would not fit in memory."""
    contributions = 4 * LANES * statistic.n_banks * n_rows
    check_memory(
        (3 + effective_n_jobs(n_jobs)) * contributions
        + n_values * (n_rows / 8 + 12 * n_starts)
        + 24 * n_permutations,
        f"Scanning {n_rows:,} rows at {len(statistic.quantiles):,} quantiles, with "
        f"n_restarts={n_starts:,} and n_permutations={n_permutations:,},",
        "Use fewer of these.",
    )
