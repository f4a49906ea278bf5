"""Grow a forest on bootstrap samples of the units, and find where to cut its ranking."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from .._core.grower import LEAF, find_leaves
from .._core.grower.forest import Forest
from .._core.target.design import sum_by
from .._core.typing import Floats, Ints
from ._bags import Bagger, node_weights
from ._goals import NEGLIGIBLE, Goal
from ._scores import Limits, Scores


@dataclass(frozen=True, eq=False)
class GrownForest:
    forest: Forest
    gains: Floats  # for each feature
    means: Floats  # each growing row's mean mark
    out_of_bag: Floats  # the same, over the trees that did not draw it


def grow_forest(
    scores: Scores,
    unit: Ints | None,
    goal: Goal,
    depth: int,
    limits: Limits,
    seeds: Sequence[int],
    n_jobs: int | None,
) -> GrownForest:
    unit = np.arange(len(scores.s), dtype=np.int32) if unit is None else unit.astype(np.int32)
    n_tasks = min(effective_n_jobs(n_jobs), len(seeds))
    parts = Parallel(n_jobs, prefer="threads", batch_size=1)(
        delayed(_grow_trees)(scores, unit, goal, depth, limits, chunk.tolist())
        for chunk in np.array_split(np.array(seeds), n_tasks)
    )
    trees = [tree for part in parts for tree in part[0]]
    values = np.concatenate([values for part in parts for values in part[1]])
    totals, unseen_totals, n_unseen = (
        np.sum([part[i] for part in parts], axis=0) for i in (2, 3, 4)
    )
    forest = replace(Forest.of(trees), value=values)
    n_features = len(scores.coded.features)
    gains = np.concatenate([tree["gain"] for tree in trees])
    return GrownForest(
        forest,
        sum_by(forest.feature - LEAF, gains, n_features + 1)[1 : n_features + 1],
        totals / len(seeds),
        unseen_totals / np.maximum(n_unseen, 1),
    )


def _grow_trees(
    scores: Scores, unit: Ints, goal: Goal, depth: int, limits: Limits, seeds: Sequence[int]
) -> tuple[list[np.ndarray], list[Floats], np.ndarray, np.ndarray, np.ndarray]:
    grower, bagger = scores.make_grower(goal, depth, limits), Bagger(unit)
    trees, values = [], []
    for seed in seeds:
        grow = partial(grower.grow, s=scores.s, q=scores.q, treated=scores.treated, seed=seed)
        nodes = scores.grow(grow, bagger.draw(seed))
        if goal.objective == "weighted" and depth:
            marks = node_weights(nodes)
        else:
            marks = np.nan_to_num(scores.label(nodes, depth, goal)[1])
        bagger.add(marks, find_leaves(nodes, scores.all_codes))
        trees.append(nodes)
        values.append(marks)
    totals, unseen_totals, n_unseen = bagger.totals, bagger.unseen_totals, bagger.n_unseen
    return trees, values, np.asarray(totals), np.asarray(unseen_totals), np.asarray(n_unseen)


def best_prefix(weight: Floats, scores: Scores, min_rows: int) -> float:
    """The cut of ``weight`` above which S²/Q is largest. Infinite if no prefix has S > 0."""
    order = np.argsort(-weight)
    falling = weight[order]
    ends = np.flatnonzero((falling > 0) & (falling > np.append(falling[1:], 0)))
    if not len(ends):
        return math.inf
    ends = ends[min(ends.searchsorted(min_rows - 1), len(ends) - 1) :]
    s, q = (np.cumsum(part[order])[ends] for part in (scores.s, scores.q))
    z = s / np.sqrt(q + NEGLIGIBLE)
    last = ends[np.argmax(z >= z.max() - NEGLIGIBLE)]
    if z.max() <= NEGLIGIBLE:
        return math.inf
    # If every row is in, so is any new one with a weight.
    return float(falling[last] + falling[last + 1]) / 2 if last + 1 < len(falling) else 0.0


def out_of_bag_z(weight: Floats, scores: Scores) -> float:
    terms = weight * scores.s
    return float(terms.sum() / math.sqrt(np.square(terms).sum() + NEGLIGIBLE))
