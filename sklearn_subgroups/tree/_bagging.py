"""Grow a forest on bootstrap samples of the units, and find where to cut its ranking."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from .._core.grower import LEAF, find_leaves
from .._core.grower.forest import Forest
from .._core.target.design import sum_by
from .._core.typing import Floats, Ints
from ._bags import add_out_of_bag, draw_bag
from ._goals import NEGLIGIBLE, Goal, ratios
from ._labels import label_nodes
from ._scores import Limits, Scores

# Leaves' values are multiples of this. Their sums are then exact, however the work is shared out.
STEP = 2.0**-24
MAX_WEIGHT = 1e4


@dataclass(frozen=True, eq=False)
class GrownForest:
    forest: Forest
    gains: Floats  # for each feature
    out_of_bag: Floats  # each growing row's mean mark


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
    parts = Parallel(n_jobs, prefer="threads")(
        delayed(_grow_trees)(scores, unit, goal, depth, limits, chunk.tolist())
        for chunk in np.array_split(np.array(seeds), n_tasks)
    )
    trees = [tree for part in parts for tree in part[0]]
    values = np.concatenate([values for part in parts for values in part[1]])
    totals, counts = (sum(part[i] for part in parts) for i in (2, 3))
    forest = replace(Forest.of(trees), value=values)
    gains = np.concatenate([tree["gain"] for tree in trees])
    return GrownForest(
        forest,
        sum_by(forest.feature - LEAF, gains, len(scores.coded.features) + 1)[1:],
        totals / np.maximum(counts, 1),
    )


def _grow_trees(
    scores: Scores, unit: Ints, goal: Goal, depth: int, limits: Limits, seeds: Sequence[int]
) -> tuple[list[np.ndarray], list[Floats], Floats, Ints]:
    grower, n_units = scores.make_grower(goal, depth, limits), int(unit.max(initial=-1)) + 1
    trees, values = [], []
    totals, counts = np.zeros(len(unit)), np.zeros(len(unit), dtype=np.int32)
    for seed in seeds:
        rows, is_in = draw_bag(unit, n_units, seed)
        nodes = grower.grow(rows, scores.s, scores.q, scores.treated, seed)
        if goal.objective == "weighted" and depth:
            marks = np.clip(ratios(nodes["s"], nodes["q"]), 0, MAX_WEIGHT)
            marks = np.rint(marks / STEP) * STEP
        else:
            marks = np.nan_to_num(label_nodes(nodes, depth, goal)[1])
        add_out_of_bag(marks, find_leaves(nodes, scores.coded.codes), is_in, totals, counts)
        trees.append(nodes)
        values.append(marks)
    return trees, values, totals, counts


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
