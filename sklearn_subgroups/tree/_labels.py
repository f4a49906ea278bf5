"""Decide which leaves of a grown tree are in the subgroup."""

import numpy as np

from .._core.grower import LEAF, sum_over_leaves
from .._core.typing import Bools, Floats
from ._criteria import Criterion
from ._leaves import cut_back


def label_nodes(nodes: np.ndarray, depth: int, criterion: Criterion) -> tuple[Floats, Floats]:
    """Return each node's margin and value in the tree cut back to ``depth``.

    A deeper node has its ancestor's, and a node above the leaves has NaN. Depth 0 is everyone,
    whatever the sign of S.
    """
    if depth == 0:
        return np.ones(len(nodes)), np.ones(len(nodes))
    sums, leaf = cut_back(nodes, depth)
    labels = np.empty((2, sums.shape[1] + 1))
    labels[0, :-1], labels[1, :-1] = criterion.label(sums[0], sums[1], sums[2])
    labels[:, -1] = np.nan
    return labels[0].take(leaf), labels[1].take(leaf)


def send_unseen_outward(nodes: np.ndarray, chosen: Bools) -> None:
    """Where no growing row was missing, send missing values to the side with less of the subgroup.

    Nothing is known of such rows, so the rule does not claim them, and it reads more simply.
    """
    share_in = sum_over_leaves(nodes["left"], nodes["n"] * chosen) / np.maximum(nodes["n"], 1)
    for node in np.flatnonzero((nodes["left"] != LEAF) & (nodes["n_missing"] == 0)):
        left_share, right_share = share_in[nodes["left"][node] :][:2]
        if left_share < right_share:
            nodes["goes_left"][node] |= nodes["follows_missing"][node]
        elif left_share > right_share:
            nodes["goes_left"][node] &= ~nodes["follows_missing"][node]
