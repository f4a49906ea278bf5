"""Decide which leaves of a grown tree are in the subgroup."""

import numpy as np

from .._core.grower import LEAF
from .._core.grower.tree import sum_over_leaves
from .._core.typing import Bools, Floats

# ψ has mean square 1, so a smaller sum is rounding error.
NEGLIGIBLE = 1e-9


def leaf_margins(s: Floats, q: Floats) -> Floats:
    """Each leaf's S/Q less the cut between in and out, so that positive means in.

    The leaves with a positive margin are the set with the largest S²/Q and S > 0. That set is a
    prefix of the leaves sorted by S/Q, so only prefixes are tried.
    """
    ratio = np.divide(s, q, out=np.zeros(len(s)), where=(q > NEGLIGIBLE) & (abs(s) > NEGLIGIBLE))
    order = np.argsort(-ratio, kind="stable")[: np.count_nonzero(ratio > 0)]
    if not len(order):
        return ratio
    last_in = int(np.argmax(np.cumsum(s[order]) ** 2 / np.cumsum(q[order])))
    first_out = ratio[order[last_in + 1]] if last_in + 1 < len(order) else 0.0
    return ratio - (ratio[order[last_in]] + first_out) / 2


def node_margins(nodes: np.ndarray, depth: int) -> Floats:
    """Margins of the tree cut back to ``depth``. A deeper node has its ancestor's.

    Depth 0 is everyone, whatever the sign of S. Nodes above the leaves have NaN.
    """
    if depth == 0:
        return np.ones(len(nodes))
    left = nodes["left"]
    is_leaf = (nodes["depth"] == depth) | ((left == LEAF) & (nodes["depth"] < depth))
    margins = np.full(len(nodes), np.nan)
    margins[is_leaf] = leaf_margins(nodes["s"][is_leaf], nodes["q"][is_leaf])
    for node in np.flatnonzero((left != LEAF) & (nodes["depth"] >= depth)):
        margins[left[node] : left[node] + 2] = margins[node]
    return margins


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
