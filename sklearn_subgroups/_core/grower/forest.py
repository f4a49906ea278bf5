"""Bagged trees, as plain arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..features import Coded
from ..persistence import record
from ..typing import Codes, Floats, Ints
from ._grower import NODE_DTYPE, Grower
from ._objective import Objective
from ._walker import add_leaf_means


def bag_trees(
    coded: Coded,
    objective: Objective,
    s: Floats,
    q: Floats,
    seeds: Sequence[int],
    sample_size: int,
    **limits: int,
) -> Iterator[np.ndarray]:
    """For each seed, the nodes of a tree on a bootstrap sample of the rows."""
    grower = Grower(coded.codes, coded.n_bins, coded.nominal, objective, **limits)
    arms = np.zeros(len(coded), dtype=np.uint8)
    for seed in seeds:
        rows = np.random.default_rng(seed).integers(len(coded), size=(sample_size,))
        yield grower.grow(np.sort(rows.astype(np.int32)), s, q, arms, seed)


@record()
@dataclass(frozen=True, eq=False)
class Forest:
    """Trees one after another; it predicts the mean of their leaves' values."""

    starts: Ints  # (n_trees + 1,)
    feature: Ints
    left: Ints  # counted from the tree's root
    depth: Ints
    goes_left: Codes
    value: Floats

    @classmethod
    def of(cls, trees: Sequence[np.ndarray], scale: Floats | float = 1.0) -> Forest:
        # As bytes: numpy would compare every pair of record types.
        nodes = np.concatenate([tree.view(np.uint8) for tree in trees]).view(NODE_DTYPE)
        starts = np.cumsum([0, *map(len, trees)], dtype=np.int64)
        columns = (nodes[name].copy() for name in ("feature", "left", "depth", "goes_left"))
        feature, left, depth, goes_left = columns
        value = np.divide(
            scale * nodes["s"], nodes["q"], out=np.zeros(len(nodes)), where=nodes["q"] > 0
        )
        return cls(starts, feature, left, depth, goes_left, value)

    def predict(self, codes: Codes) -> Floats:
        nodes = np.zeros(len(self.value), dtype=NODE_DTYPE)
        for name in ("feature", "left", "depth", "goes_left"):
            nodes[name] = getattr(self, name)
        nodes["s"], nodes["q"] = self.value, 1
        prediction = np.zeros(codes.shape[1])
        for start, end in pairwise(self.starts):
            add_leaf_means(nodes[start:end], codes, 1.0, prediction)
        return prediction / (len(self.starts) - 1)
