"""Grow a forest on bootstrap samples of the units, and find where to cut its ranking."""

import math
from collections.abc import Sequence

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from .._core.grower import Bag, bag_trees
from .._core.typing import Floats, Ints
from ._bags import UnitBootstrap, node_weights
from ._criteria import NEGLIGIBLE
from ._scores import Scores


def grow_forest(
    scores: Scores, unit: Ints | None, depth: int, seeds: Sequence[int], n_jobs: int | None
) -> Bag:
    """Grow a tree for each seed on a bootstrap sample of the units, which are rows if None."""
    unit = np.arange(len(scores.s), dtype=np.int32) if unit is None else unit.astype(np.int32)
    n_tasks = min(effective_n_jobs(n_jobs), len(seeds))
    parts = Parallel(n_jobs, prefer="threads", batch_size=1)(
        delayed(_grow_trees)(scores, unit, depth, chunk.tolist())
        for chunk in np.array_split(np.array(seeds), n_tasks)
    )
    return sum(parts[1:], parts[0])


def _grow_trees(scores: Scores, unit: Ints, depth: int, seeds: Sequence[int]) -> Bag:
    grower, bootstrap = scores.make_grower(depth), UnitBootstrap(unit)

    def grow(seed: int) -> tuple[np.ndarray, Ints]:
        drawn = bootstrap.draw(seed)
        return scores.grow_greedily(grower, drawn, seed), drawn

    def node_values(nodes: np.ndarray) -> Floats:
        if scores.criterion.is_weighted and depth:
            return node_weights(nodes)
        return np.nan_to_num(scores.label(nodes, depth)[1])

    return bag_trees(grow, seeds, scores.all_codes, node_values)


def best_prefix(weight: Floats, scores: Scores) -> float:
    """Return the cut of ``weight`` above which S²/Q is largest; inf if no prefix has S > 0."""
    order = np.argsort(-weight)
    falling = weight[order]
    ends = np.flatnonzero((falling > 0) & (falling > np.append(falling[1:], 0)))
    if not len(ends):
        return math.inf
    ends = ends[min(ends.searchsorted(scores.limits.min_samples_leaf - 1), len(ends) - 1) :]
    s, q = (np.cumsum(part[order])[ends] for part in (scores.s, scores.q))
    z = s / np.sqrt(q + NEGLIGIBLE)
    last = ends[np.argmax(z >= z.max() - NEGLIGIBLE)]
    if z.max() <= NEGLIGIBLE:
        return math.inf
    # If every row is in, so is any new one with a weight.
    return float(falling[last] + falling[last + 1]) / 2 if last + 1 < len(falling) else 0.0


def out_of_bag_z(weight: Floats, scores: Scores) -> float:
    """Return the z of the weighted effect scores: Σwψ / √Σ(wψ)²."""
    terms = weight * scores.s
    return float(terms.sum() / math.sqrt(np.square(terms).sum() + NEGLIGIBLE))
