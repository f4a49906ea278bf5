"""Bagged trees, as plain arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..features import Binned
from ..persistence import record
from ..typing import Codes, Floats, Ints
from ._grower import NODE_DTYPE, Grower
from ._objective import Objective
from ._walker import add_leaf_means, add_out_of_bag, find_leaves

# From a seed to a tree's nodes, and the rows that were drawn for it.
Grow = Callable[[int], tuple[np.ndarray, Ints]]


@dataclass(frozen=True, eq=False)
class Bag:
    """Trees grown on bootstrap samples, with running sums of what they predict."""

    trees: list[np.ndarray]
    values: list[Floats]  # of each tree's nodes
    # For each row: the sum of its values; and their sum and number over trees that did not draw it.
    sums: Floats

    def __add__(self, other: Bag) -> Bag:
        return Bag(self.trees + other.trees, self.values + other.values, self.sums + other.sums)

    @property
    def out_of_bag(self) -> Floats:
        """Return each row's mean value over the trees that did not draw it; 0 if all did."""
        return self.sums[1] / np.maximum(self.sums[2], 1)


def bag_trees(
    grow: Grow,
    seeds: Sequence[int],
    codes: Codes | None = None,
    node_values: Callable[[np.ndarray], Floats] = lambda nodes: nodes["s"] / nodes["q"],
    keep: bool = True,
) -> Bag:
    """Grow a tree for each seed. With ``codes``, also add up each row's values."""
    bag = Bag([], [], np.zeros((3, 0 if codes is None else codes.shape[1])))
    for seed in seeds:
        nodes, drawn = grow(seed)
        values = np.zeros(0) if codes is None else node_values(nodes)
        if codes is not None:
            add_out_of_bag(values, find_leaves(nodes, codes), drawn, bag.sums)
        if keep:
            bag.trees.append(nodes)
            bag.values.append(values)
    return bag


def grower_on(binned: Binned, objective: Objective, **limits: Any) -> Grower:
    """Return a grower of trees on these coded rows. ``limits`` are those of ``Grower``."""
    return Grower(binned.codes, binned.n_bins, binned.nominal, objective, **limits)


def on_bootstrap(
    binned: Binned, objective: Objective, s: Floats, q: Floats, sample_size: int, **limits: int
) -> Grow:
    """Return a function that grows a tree from a seed, on rows drawn with replacement."""
    grower = grower_on(binned, objective, **limits)
    arms = np.zeros(len(binned), dtype=np.uint8)

    def grow(seed: int) -> tuple[np.ndarray, Ints]:
        rows = np.random.default_rng(seed).integers(len(binned), size=(sample_size,))
        drawn = np.sort(rows.astype(np.int32))
        return grower.grow(drawn, s, q, arms, seed), drawn

    return grow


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
        """Join the trees' nodes. A node's value is ``scale`` · s/q, or 0 where q is 0."""
        # As bytes: numpy would compare every pair of record types.
        nodes = np.concatenate([tree.view(np.uint8) for tree in trees]).view(NODE_DTYPE)
        starts = np.cumsum([0, *map(len, trees)], dtype=np.int64)
        columns = {name: nodes[name].copy() for name in ("feature", "left", "depth", "goes_left")}
        value = np.divide(
            scale * nodes["s"], nodes["q"], out=np.zeros(len(nodes)), where=nodes["q"] > 0
        )
        return cls(starts=starts, value=value, **columns)

    def predict(self, codes: Codes) -> Floats:
        nodes = np.zeros(len(self.value), dtype=NODE_DTYPE)
        for name in ("feature", "left", "depth", "goes_left"):
            nodes[name] = getattr(self, name)
        nodes["s"], nodes["q"] = self.value, 1
        prediction = np.zeros(codes.shape[1])
        for start, end in pairwise(self.starts):
            add_leaf_means(nodes[start:end], codes, 1.0, prediction)
        return prediction / (len(self.starts) - 1)
