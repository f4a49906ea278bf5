"""Grow a significance tree on the search's rows, and choose its depth and direction."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from scipy.special import bdtrc

from .._core.effect import MIN_UNITS_PER_ARM
from .._core.features import Coded
from .._core.grower import Grower, find_leaves
from .._core.holdout import SearchRows
from .._core.parameters import draw_seed
from .._core.splitting import make_lots
from .._core.target.design import renumber, sum_by
from .._core.typing import Codes, Floats, Ints
from ._labels import NEGLIGIBLE, node_margins, send_unseen_outward
from ._objectives import Significance

MAX_AUTO_DEPTH = 3
N_FOLDS = 5
# Above this size one round of folds is steady enough.
MAX_ROWS_TO_REPEAT = 20_000
# Fewer rows than this say too little about a level to sort it.
MIN_LEVEL_SIZE = 10


@dataclass(frozen=True)
class Limits:
    """How far a tree may grow."""

    min_samples_leaf: int
    min_gain: float
    max_features: int
    n_test_units: int | None  # expected in the smaller arm of the test; None if there is no test


@dataclass(frozen=True, eq=False)
class Scores:
    """The rows as the grower reads them."""

    coded: Coded
    s: Floats  # ψ with mean square 1, turned so that positive is a gain
    q: Floats
    treated: Codes

    def grow(self, rows: Ints, depth: int, limits: Limits, seed: int) -> np.ndarray:
        grower = Grower(
            self.coded.codes,
            self.coded.n_bins,
            self.coded.nominal,
            Significance(),
            max_depth=depth,
            min_samples_leaf=limits.min_samples_leaf,
            min_per_arm=1,
            min_gain=limits.min_gain,
            max_features=limits.max_features,
            min_level_size=min(MIN_LEVEL_SIZE, limits.min_samples_leaf),
        )
        return grower.grow(rows, self.s, self.q, self.treated, seed)


@dataclass(frozen=True, eq=False)
class GrownTree:
    nodes: np.ndarray
    margins: Floats  # for each leaf; positive means in
    depth: int  # the limit that it was grown under
    direction: int

    @property
    def objective(self) -> float:
        """S/√Q of the subgroup, on the rows that chose it."""
        chosen = self.nodes[self.margins > 0]
        return chosen["s"].sum() / math.sqrt(chosen["q"].sum() + NEGLIGIBLE)


def search_tree(
    rows: SearchRows,
    directions: tuple[int, ...],
    depth: int | None,
    limits: Limits,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> GrownTree:
    """The best tree among ``directions``. With ``depth=None``, cross-validation chooses it."""
    scores = _signed_scores(rows, directions)
    seed = draw_seed(rng)
    if depth is None:
        z = _out_of_fold_z(rows, scores, limits, rng, n_jobs)
        # Ties go to the shallowest tree.
        depth, best = divmod(int(np.argmax(z.max() - NEGLIGIBLE <= z.T)), len(directions))
        directions = (directions[best],)
    trees = []
    for direction in directions:
        nodes = scores[direction].grow(np.arange(len(rows), dtype=np.int32), depth, limits, seed)
        margins = node_margins(nodes, depth)
        send_unseen_outward(nodes, margins > 0)
        trees.append(GrownTree(nodes, margins, depth, direction))
    return max(trees, key=lambda tree: tree.objective)


def _signed_scores(rows: SearchRows, directions: tuple[int, ...]) -> dict[int, Scores]:
    psi = rows.effect_scores()
    # Scaled in two steps, so that no square overflows or vanishes.
    if largest := max(psi.max(initial=0), -psi.min(initial=0)):
        psi /= largest
        psi /= math.sqrt(np.einsum("i,i->", psi, psi) / len(psi))
    squares, treated = np.square(psi), rows.target.treated.view(np.uint8)
    return {
        direction: Scores(rows.coded, psi if direction > 0 else -psi, squares, treated)
        for direction in directions
    }


def _out_of_fold_z(
    rows: SearchRows,
    scores: dict[int, Scores],
    limits: Limits,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Floats:
    """For each direction and depth, the mean z of the left-out rows that a fold's tree selects.

    The folds are averaged, not pooled: pooled, one fold that takes in a noisy region would drown
    the others.
    """
    lots = make_lots(rows.target, smallest_share=1)
    n_repeats = 2 if len(rows) <= MAX_ROWS_TO_REPEAT else 1
    folds = [(lots.deal(N_FOLDS, rng), draw_seed(rng)) for _ in range(n_repeats)]
    z = Parallel(n_jobs, prefer="threads")(
        delayed(_test_fold)(signed, fold == k, lots.of_row, limits, seed + k)
        for signed in scores.values()
        for fold, seed in folds
        for k in range(N_FOLDS)
    )
    return np.reshape(z, (len(scores), n_repeats * N_FOLDS, -1)).mean(axis=1)


def _test_fold(
    scores: Scores, left_out: np.ndarray, lot: Ints | None, limits: Limits, seed: int
) -> Floats:
    """For each depth, the z of the left-out rows that are selected. One tree serves them all."""
    nodes = scores.grow(np.flatnonzero(~left_out), MAX_AUTO_DEPTH, limits, seed)
    rows = np.flatnonzero(left_out)
    leaves, psi = find_leaves(nodes, scores.coded.codes.take(rows, axis=1)), scores.s[rows]
    units = np.arange(len(rows)) if lot is None else renumber(lot[rows])
    z = np.empty(MAX_AUTO_DEPTH + 1)
    for depth in range(MAX_AUTO_DEPTH + 1):
        inside = (node_margins(nodes, depth) > 0)[leaves]
        selected = psi * inside
        if lot is not None:  # rows of one cluster or set are not independent
            selected = sum_by(units, selected)
        z[depth] = selected.sum() / math.sqrt(np.square(selected).sum() + NEGLIGIBLE)
        if limits.n_test_units is not None and len(rows):
            share = np.count_nonzero(sum_by(units, inside)) / (units.max() + 1)
            # A subgroup is worth nothing if too few held-out units fall in it.
            z[depth] *= bdtrc(
                MIN_UNITS_PER_ARM - 1, max(limits.n_test_units, MIN_UNITS_PER_ARM), share
            )
    return z
