"""What each row says about the treatment, under each of the three references.

Nothing here is handed the arms. The kernel applies them, the observed and the permuted alike,
which is what makes the test exact.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._core.features import Binned
from .._core.grower import LEAF, LeastSquares, bag_trees, find_leaves, on_bootstrap
from .._core.nuisance import Learner, Training
from .._core.seeds import draw_seeds
from .._core.target import cross, per_group, renumber, sum_by
from .._core.typing import Codes, Floats, Ints
from ._statistic import LANES, QUANTILES_PER_BANK, Statistic
from ._trials import Accumulator, PeerAccumulator, RankAccumulator

# A weaker model would break the outcome's ties for next to nothing.
MIN_EXPLAINED = 0.05
# An outcome has many ties if two rows drawn at random tie with at least this probability.
MIN_CHANCE_OF_TIE = 0.1
ROWS_PER_LEVEL, MAX_LEVELS = 50, 16
# The forest's leaves take one byte for each row and tree, so both are kept small.
N_TREES, MAX_DEPTH, MIN_LEAF_ROWS = 32, 8, 40


@dataclass(frozen=True, eq=False)
class RankContributions:
    """What each row adds to its cell in either arm, where ranks ignore the arms.

    Rows are sorted by cell. A row adds ``table[bank, 2 * pattern + treated]``.
    """

    table: np.ndarray  # (n_banks, 2 * n_patterns, LANES)
    pattern: Ints
    unit: Ints
    cell: Ints

    n_passes = 1  # over the rows, for each permutation

    def accumulator(self, needs_cells: bool = True) -> Accumulator:
        return RankAccumulator(self, needs_cells)


@dataclass(frozen=True, eq=False)
class PeerContributions:
    """What is needed to rank a treated row among its peers: the controls in its leaves.

    Rows are sorted from the highest outcome down.
    """

    leaves: np.ndarray  # (n_rows,) profiles, or (n_trees, n_rows) bytes
    tie_ends: Ints  # where each run of equal outcomes ends
    unit: Ints
    cell: Ints
    two_sided: bool

    @property
    def n_passes(self) -> int:
        """Return how often one permutation goes through the rows."""
        return 1 + self.leaves.size // len(self.unit)

    def accumulator(self, needs_cells: bool = True) -> Accumulator:
        return PeerAccumulator(self)


@dataclass(frozen=True, eq=False)
class Ranks:
    """Each row's upper-tail p-value among all rows: a range, which tied rows share."""

    tie: Ints  # each row's run of equal values, from the highest
    bounds: Floats  # run k has the range bounds[k] to bounds[k + 1]

    @classmethod
    def of(cls, values: Floats) -> Ranks:
        _, tie, sizes = np.unique(-values, return_inverse=True, return_counts=True)
        return cls(tie, np.concatenate([[0], np.cumsum(sizes)]) / len(values))

    def mass(self, quantile: float, two_sided: bool, ties: Ints | None = None) -> Floats:
        """Return the share of each row's range that lies in the tail of size ``quantile``.

        With ``ties``, return it for those runs instead. If two-sided, each tail has half the size.
        """
        ties = self.tie if ties is None else ties
        low, high = self.bounds[ties], self.bounds[ties + 1]
        if not two_sided:
            return np.clip((quantile - low) / (high - low), 0, 1)
        upper = np.clip((quantile / 2 - low) / (high - low), 0, 1)
        return upper + np.clip((quantile / 2 - (1 - high)) / (high - low), 0, 1)


def adjust(
    learner: Learner, training: Training, rng: np.random.Generator
) -> tuple[Floats, Ints | None]:
    """Return the values to rank, and each row's level of predicted outcome or None.

    The values are usually residuals from an out-of-fold prediction, or the outcome if that
    explains too little. But residuals would break ties by the prediction alone: with a 0/1 outcome,
    their tails would hold only the few rows that surprise the model. So an outcome with many ties
    keeps its own ranks, and each row is compared with the others of its level.
    """
    outcome, predicted = training.outcome, learner.out_of_fold(training, rng)
    if np.ptp(predicted) == 0 or np.ptp(outcome) == 0:
        return outcome, None
    centred, predicted = outcome - outcome.mean(), predicted - predicted.mean()
    centred, predicted = centred / np.abs(centred).max(), predicted / np.abs(predicted).max()
    covariance, variance = np.mean(centred * predicted), np.mean(predicted**2)
    if covariance <= 0 or covariance**2 < MIN_EXPLAINED * variance * np.mean(centred**2):
        return outcome, None
    if np.square(np.diff(Ranks.of(outcome).bounds)).sum() < MIN_CHANCE_OF_TIE:
        return centred - covariance / variance * predicted, None
    n_levels = min(max(len(outcome) // ROWS_PER_LEVEL, 2), MAX_LEVELS)
    edges = np.quantile(predicted, np.arange(1, n_levels) / n_levels)
    return outcome, renumber(np.searchsorted(edges.round(9), predicted.round(9)))


def rank_contributions(
    ranks: Ranks,
    level: Ints | None,
    propensity: Floats,
    unit: Ints,
    cell: Ints,
    statistic: Statistic,
    two_sided: bool,
    scale: float,
) -> RankContributions:
    """Return each row's excess at each quantile, under either arm, in fixed point.

    With propensity e and a mass a in the tail of size q, a row's excess is (treated − e)·(a − q) /
    max(e, 1 − e). Using both arms cancels whatever merely predicts the outcome. With levels, q is
    replaced by the mean mass of the row's level.
    """
    quantiles = statistic.quantiles
    edges = np.sort(np.concatenate([quantiles / 2, 1 - quantiles / 2]) if two_sided else quantiles)
    # Runs that lie between the same two edges have the same masses, so few patterns exist.
    zone = edges.searchsorted(ranks.bounds[:-1], "right") + edges.searchsorted(ranks.bounds[1:])
    propensity_code = np.unique(propensity, return_inverse=True)[1] if np.ptp(propensity) else 0
    key = propensity_code * (2 * len(edges) + 1) + zone[ranks.tie]
    pattern: Ints = np.unique(key, return_inverse=True)[1]
    pattern = pattern if level is None else cross(pattern, level)
    example = per_group(np.arange(len(pattern)), pattern)
    e = propensity[example]
    weights = np.column_stack([-e, 1 - e]) * (scale / np.maximum(e, 1 - e))[:, None]

    table = np.zeros((statistic.n_banks, 2 * len(example), LANES), dtype=np.int32)
    table[:, :, -1] = 1
    for position, quantile in enumerate(quantiles):
        bank, lane = divmod(position, QUANTILES_PER_BANK)
        mass = ranks.mass(quantile, two_sided, ranks.tie[example])
        excess = mass - quantile
        if level is not None:
            pattern_level, sizes = level[example], np.bincount(pattern)
            mean_mass = sum_by(pattern_level, sizes * mass) / sum_by(pattern_level, sizes)
            excess = mass - mean_mass[pattern_level]
        table[bank, :, lane] = np.rint(weights * excess[:, None]).ravel()
    order = np.argsort(cell)
    pattern, unit, cell = (column[order].astype(np.int32) for column in (pattern, unit, cell))
    return RankContributions(table, pattern, unit, cell)


def peer_contributions(
    outcome: Floats, leaves: np.ndarray, unit: Ints, cell: Ints, two_sided: bool
) -> PeerContributions:
    """Sort the rows from the highest outcome down, as ``PeerAccumulator`` needs them."""
    order = np.argsort(-outcome)
    tie_ends = np.flatnonzero(np.append(np.diff(outcome[order]) != 0, True)) + 1
    unit, cell = unit[order].astype(np.int32), cell[order].astype(np.int32)
    return PeerContributions(
        leaves.take(order, axis=-1), tie_ends.astype(np.int32), unit, cell, two_sided
    )


def forest_leaves(binned: Binned, outcome: Floats, rng: np.random.Generator) -> Codes:
    """Return each row's leaf in each tree of a regression forest: (n_trees, n_rows)."""
    centred = outcome - outcome.mean()
    grow = on_bootstrap(
        binned,
        LeastSquares(),
        centred / (np.abs(centred).max() or 1.0),
        np.ones(len(binned)),
        len(binned),
        max_depth=MAX_DEPTH,
        min_samples_leaf=MIN_LEAF_ROWS,
        max_features=math.ceil(len(binned.features) / 2),
    )
    leaves = np.empty((N_TREES, len(binned)), dtype=np.uint8)
    for row, nodes in zip(leaves, bag_trees(grow, draw_seeds(rng, N_TREES)).trees, strict=True):
        row[:] = (np.cumsum(nodes["feature"] == LEAF) - 1)[find_leaves(nodes, binned.codes)]
    return leaves
