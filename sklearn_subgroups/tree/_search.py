"""Grow a significance tree on the search's rows, and choose its depth and direction."""

from __future__ import annotations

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
from .._core.target.design import renumber, sum_by
from .._core.typing import Floats, Ints
from ._criteria import NEGLIGIBLE, Criterion
from ._labels import send_unseen_outward
from ._levelwise import choose_cuts, join_cuts
from ._scores import Limits, Scores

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


@dataclass(frozen=True)
class TreeBuilder:
    criterion: Criterion
    solver: str
    limits: Limits

    def grow(
        self, scores: Scores, rows: Ints, depths: Sequence[int], seed: int
    ) -> Iterator[tuple[np.ndarray, Floats, Floats]]:
        """For each depth the nodes, margins and values. One search serves them all."""
        deepest = max(depths)
        if self.solver == "greedy":
            grower = scores.make_grower(self.criterion, deepest, self.limits)
            nodes = scores.grow(
                lambda part: grower.grow(part, scores.s, scores.q, scores.treated, seed), rows
            )
            yield from ((nodes, *scores.label(nodes, depth, self.criterion)) for depth in depths)
            return
        # The same cuts serve both sides of a baseline, so they are chosen on the effect itself.
        effect = (
            scores.s if scores.baseline is None else np.where(scores.baseline, -1, 1) * scores.s
        )
        of_mean, of_square = (
            choose_cuts(scores, target, rows, deepest, self.limits, seed)
            for target in (effect, scores.q)
        )
        for depth in depths:
            cuts = of_mean[:depth] + of_square[:depth]
            nodes = scores.grow(partial(join_cuts, scores, cuts, limits=self.limits), rows)
            yield nodes, *scores.label(nodes, 2 * depth, self.criterion)


def search_tree(
    scores: dict[int, Scores],
    split_groups: SplitGroups | None,
    depth: int | None,
    builder: TreeBuilder,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> GrownTree:
    """The best tree among the directions in ``scores``.

    With ``depth=None``, cross-validation over the ``split_groups`` chooses it.
    """
    seed, directions = draw_seed(rng), list(scores)
    if depth is None:
        assert split_groups is not None
        z = _out_of_fold_z(split_groups, scores, builder, rng, n_jobs)
        if builder.criterion.is_centred:  # one level would leave nothing to test
            z[:, 0] = -np.inf
        # Ties go to the shallowest tree.
        depth, best = divmod(int(np.argmax(z.max() - NEGLIGIBLE <= z.T)), len(directions))
        directions = [directions[best]]
    trees = []
    for direction in directions:
        rows = np.arange(len(scores[direction].s), dtype=np.int32)
        nodes, margins, values = next(builder.grow(scores[direction], rows, [depth], seed))
        send_unseen_outward(nodes, margins > 0)
        trees.append(GrownTree(nodes, margins, values, depth, direction))
    return max(trees, key=lambda tree: _evaluate(tree, builder.criterion))


def _evaluate(tree: GrownTree, criterion: Criterion) -> float:
    """On the rows that chose it."""
    values, nodes = np.nan_to_num(tree.values), tree.nodes
    return criterion.evaluate(np.sum(values * nodes["s"]), np.sum(values**2 * nodes["q"]))


def _out_of_fold_z(
    split_groups: SplitGroups,
    scores: dict[int, Scores],
    builder: TreeBuilder,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Floats:
    """For each direction and depth, the mean z of the left-out rows that a fold's tree selects.

    The folds are averaged, not pooled: pooled, one fold that takes in a noisy region would drown
    the others.
    """
    n_repeats = 2 if len(next(iter(scores.values())).s) <= MAX_ROWS_TO_REPEAT else 1
    folds = [(split_groups.assign_folds(N_FOLDS, rng), draw_seed(rng)) for _ in range(n_repeats)]
    z = Parallel(n_jobs, prefer="threads")(
        delayed(_test_fold)(signed, fold == k, split_groups.of_row, builder, seed + k)
        for signed in scores.values()
        for fold, seed in folds
        for k in range(N_FOLDS)
    )
    return np.reshape(z, (len(scores), n_repeats * N_FOLDS, -1)).mean(axis=1)


def _test_fold(
    scores: Scores, left_out: np.ndarray, split_group: Ints | None, builder: TreeBuilder, seed: int
) -> Floats:
    """For each depth, the z of the left-out rows that are selected."""
    rows, z = np.flatnonzero(left_out), np.zeros(MAX_AUTO_DEPTH + 1)
    if not len(rows):
        return z
    codes, psi = scores.all_codes.take(rows, axis=1), scores.s[rows]
    units = np.arange(len(rows)) if split_group is None else renumber(split_group[rows])
    is_centred, n_test_units = builder.criterion.is_centred, builder.limits.n_test_units
    trees = builder.grow(scores, np.flatnonzero(~left_out), range(len(z)), seed)
    walked = None
    for depth, (nodes, _, values) in enumerate(trees):
        if nodes is not walked:
            walked, leaves = nodes, find_leaves(nodes, codes)
        value = values.take(leaves)
        terms = (value - value.mean()) * (psi - psi.mean()) if is_centred else value * psi
        if split_group is not None:  # rows of one cluster or set are not independent
            terms = sum_by(units, terms)
        z[depth] = terms.sum() / math.sqrt(np.square(terms).sum() + NEGLIGIBLE)
        if n_test_units is not None:
            is_in = value > 0 if split_group is None else sum_by(units, value > 0)
            share = np.count_nonzero(is_in) / len(is_in)
            # A subgroup is worth nothing if too few held-out units fall in it.
            z[depth] *= bdtrc(MIN_UNITS_PER_ARM - 1, max(n_test_units, MIN_UNITS_PER_ARM), share)
    return z
