"""Grow a significance tree on the search's rows, and choose its depth and direction."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy.special import bdtrc

from .._core.effect import MIN_UNITS_PER_ARM
from .._core.grower import find_leaves
from .._core.seeds import draw_seed
from .._core.splitting import SplitGroups
from .._core.target import renumber, sum_by
from .._core.typing import Floats, Ints
from ._criteria import NEGLIGIBLE, Criterion
from ._labels import send_unseen_outward
from ._levelwise import choose_cuts, join_cuts
from ._scores import Scores

MAX_AUTO_DEPTH = 3
N_FOLDS = 5
# Above this size one round of folds is steady enough.
MAX_ROWS_TO_REPEAT = 20_000


@dataclass(frozen=True, eq=False)
class GrownTree:
    nodes: np.ndarray
    margins: Floats  # for each leaf; positive means in
    values: Floats
    depth: int  # the limit that it was grown under
    direction: int


def grow_depths(
    scores: Scores, solver: str, rows: Ints, depths: Sequence[int], seed: int
) -> Iterator[tuple[np.ndarray, Floats, Floats]]:
    """Yield the nodes, margins and values for each depth. One search serves them all."""
    if solver == "greedy":
        nodes = scores.grow_greedily(scores.make_grower(max(depths)), rows, seed)
        yield from ((nodes, *scores.label(nodes, depth)) for depth in depths)
        return
    # The same cuts serve both sides of a baseline, so they are chosen on the effect itself.
    effect = scores.s if scores.baseline is None else np.where(scores.baseline, -1, 1) * scores.s
    of_mean = choose_cuts(scores, effect, rows, max(depths), seed)
    of_square = choose_cuts(scores, scores.q, rows, max(depths), seed)
    for depth in depths:
        nodes = scores.grow(partial(join_cuts, scores, of_mean[:depth] + of_square[:depth]), rows)
        yield nodes, *scores.label(nodes, 2 * depth)


def search_tree(
    ways: list[Scores],
    solver: str,
    depth: int | SplitGroups,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> GrownTree:
    """Return the best tree among these ways to grow one.

    In place of a depth it takes split groups, over which cross-validation chooses one.
    """
    if solver != "greedy":
        ways = [way for way in ways if not way.follows_differences]
    seed, first = draw_seed(rng), ways[0]
    if isinstance(depth, SplitGroups):
        groups = depth
        n_repeats = 2 if len(first.s) <= MAX_ROWS_TO_REPEAT else 1
        folds = [(groups.assign_folds(N_FOLDS, rng), draw_seed(rng)) for _ in range(n_repeats)]
        by_fold = Parallel(n_jobs, prefer="threads")(
            delayed(_test_fold)(way, solver, fold == k, groups.of_row, fold_seed + k)
            for way in ways
            for fold, fold_seed in folds
            for k in range(N_FOLDS)
        )
        # Averaged, not pooled: one fold that takes in a noisy region would drown the others.
        z = np.reshape(by_fold, (len(ways), n_repeats * N_FOLDS, -1)).mean(axis=1)
        if first.criterion.is_centred:  # one level would leave nothing to test
            z[:, 0] = -np.inf
        # Ties go to the shallowest tree.
        depth, best = divmod(int(np.argmax(z.max() - NEGLIGIBLE <= z.T)), len(ways))
        ways = [ways[best]]
    assert not isinstance(depth, SplitGroups)
    trees = []
    for way in ways:
        rows = np.arange(len(way.s), dtype=np.int32)
        nodes, margins, values = next(grow_depths(way, solver, rows, [depth], seed))
        send_unseen_outward(nodes, margins > 0)
        trees.append(GrownTree(nodes, margins, values, depth, way.direction))
    return max(trees, key=lambda tree: _evaluate(tree, first.criterion))


def _evaluate(tree: GrownTree, criterion: Criterion) -> float:
    """Return a tree's objective on the rows that grew it."""
    values, nodes = np.nan_to_num(tree.values), tree.nodes
    return criterion.evaluate(np.sum(values * nodes["s"]), np.sum(values**2 * nodes["q"]))


def _test_fold(
    scores: Scores, solver: str, left_out: np.ndarray, group: Ints | None, seed: int
) -> Floats:
    """Grow without the ``left_out`` rows, and return the z of those selected, for each depth."""
    rows, z = np.flatnonzero(left_out), np.zeros(MAX_AUTO_DEPTH + 1)
    if not len(rows):
        return z
    codes, psi = scores.all_codes.take(rows, axis=1), scores.s[rows]
    units = np.arange(len(rows)) if group is None else renumber(group[rows])
    is_centred, n_test_units = scores.criterion.is_centred, scores.limits.n_test_units
    trees = grow_depths(scores, solver, np.flatnonzero(~left_out), range(len(z)), seed)
    walked = None
    for depth, (nodes, _, values) in enumerate(trees):
        if nodes is not walked:
            walked, leaves = nodes, find_leaves(nodes, codes)
        value = values.take(leaves)
        terms = (value - value.mean()) * (psi - psi.mean()) if is_centred else value * psi
        if group is not None:  # rows of one cluster or set are not independent
            terms = sum_by(units, terms)
        z[depth] = terms.sum() / math.sqrt(np.square(terms).sum() + NEGLIGIBLE)
        if n_test_units is not None:
            is_in = value > 0 if group is None else sum_by(units, value > 0)
            share = np.count_nonzero(is_in) / len(is_in)
            # A subgroup is worth nothing if too few held-out units fall in it.
            z[depth] *= bdtrc(MIN_UNITS_PER_ARM - 1, max(n_test_units, MIN_UNITS_PER_ARM), share)
    return z
