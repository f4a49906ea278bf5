"""The partition solver: level-wise regression trees on ψ and on ψ², and their joint cells."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.features import MISSING
from .._core.grower import LEAF, NODE_DTYPE
from .._core.typing import Bools, Codes, Floats, Ints
from ._criteria import NEGLIGIBLE
from ._scores import MIN_LEVEL_SIZE, Scores


@dataclass(frozen=True, eq=False)
class Cut:
    """One question, put to every node of a level."""

    feature: int
    goes_left: Bools  # for each code
    follows_missing: Bools


def choose_cuts(scores: Scores, target: Floats, rows: Ints, depth: int, seed: int) -> list[Cut]:
    """Return a cut for each level: the one that most lowers the squared error of all its nodes."""
    rng, binned = np.random.default_rng(seed), scores.binned
    cuts: list[Cut] = []
    target = target[rows] - target[rows].sum() / max(len(rows), 1)
    cell = np.zeros(len(rows), dtype=np.intp)
    target /= np.sqrt(np.square(target).sum() / max(len(rows), 1)) or 1
    while len(cuts) < depth and len(rows) >= 2 * scores.limits.min_samples_leaf:
        bar, best = scores.limits.min_gain, None
        for feature in rng.permutation(len(binned.features))[: scores.limits.max_features].tolist():
            codes = binned.codes[feature].take(rows)
            gain, cut, is_cut = _best_cut(feature, codes, cell, target, scores)
            if gain > bar * (1 + 1e-9) + NEGLIGIBLE:
                bar, best = gain, (cut, 2 * cell + (is_cut[cell] & cut.goes_left[codes]))
        if best is None:
            break
        cuts.append(best[0])
        cell = np.cumsum(np.bincount(best[1]) > 0)[best[1]] - 1
    return cuts


def _best_cut(
    feature: int, codes: Codes, cell: Ints, target: Floats, scores: Scores
) -> tuple[float, Cut, Bools]:
    """Return the gain of a feature's best cut, that cut, and which cells it splits.

    A cell is split only if both its sides are large enough.
    """
    slot, size = cell * 256 + codes, 256 * (int(cell.max()) + 1)
    n, s = (np.bincount(slot, weights, size).reshape(-1, 256) for weights in (None, target))
    all_n, all_s = n.sum(axis=1)[:, None], s.sum(axis=1)[:, None]
    of_code = n.sum(axis=0)
    s = s - n * (all_s / all_n)
    follows_missing = np.arange(256) == MISSING
    if scores.binned.nominal[feature]:
        follows_missing |= of_code < min(MIN_LEVEL_SIZE, scores.limits.min_samples_leaf)
    order = np.flatnonzero((of_code > 0) & ~follows_missing)
    if scores.binned.nominal[feature]:
        means = (s.sum(axis=0)[order] / of_code[order]).astype(np.float32)
        order = order[np.argsort(means, kind="stable")]
    if not len(order):
        return 0.0, Cut(feature, follows_missing, follows_missing), np.zeros(len(n), dtype=bool)

    def left_sums(by_code: np.ndarray) -> Floats:
        """Sum each cell left of each cut: first without the missing values, then with them."""
        running = np.cumsum(by_code[:, order], axis=1)
        return np.hstack([running, running + by_code[:, follows_missing].sum(axis=1)[:, None]])

    left_n, left_s = left_sums(n), left_sums(s)
    is_cut = np.minimum(left_n, all_n - left_n) >= scores.limits.min_samples_leaf
    gains = np.sum(is_cut * all_n * left_s**2 / np.maximum(left_n * (all_n - left_n), 1), axis=0)
    best = int(np.argmax(gains >= gains.max() * (1 - 1e-9)))
    goes_left = np.isin(np.arange(256), order[: best % len(order) + 1])
    if not scores.binned.nominal[feature]:
        goes_left = np.arange(256) <= order[best % len(order)]
    goes_left[follows_missing] = best >= len(order)
    return float(gains[best]), Cut(feature, goes_left, follows_missing), is_cut[:, best]


def join_cuts(scores: Scores, cuts: Sequence[Cut], rows: Ints) -> np.ndarray:
    """Return the nodes of a tree that makes these cuts in turn, and so holds the joint cells.

    A node passes over a cut that would leave a child too small.
    """
    nodes, pending = [], deque([(rows, 0, 0)])
    n_nodes = 1
    while pending:
        rows, depth, first = pending.popleft()
        node = np.zeros((), dtype=NODE_DTYPE)
        node["n"], node["n_treated"] = len(rows), np.count_nonzero(scores.treated[rows])
        node["s"], node["q"] = scores.s[rows].sum(), scores.q[rows].sum()
        node["feature"], node["left"], node["depth"] = LEAF, LEAF, depth
        nodes.append(node)
        for index, cut in enumerate(cuts[first:], first):
            codes = scores.binned.codes[cut.feature].take(rows)
            left = cut.goes_left[codes]
            children = [rows[left], rows[~left]]
            if all(_is_large(child, scores) for child in children):
                left = _describe(node, cut, codes, left)
                children = [rows[left], rows[~left]]
                sums = [(scores.s[child].sum(), len(child)) for child in children]
                node["gain"] = max(sum(s**2 / n for s, n in sums) - node["s"] ** 2 / len(rows), 0)
                node["left"], n_nodes = n_nodes, n_nodes + 2
                pending += [(child, depth + 1, index + 1) for child in children]
                break
    return np.array(nodes, dtype=NODE_DTYPE)


def _is_large(rows: Ints, scores: Scores) -> bool:
    n_treated = np.count_nonzero(scores.treated[rows])
    has_both_arms = min(n_treated, len(rows) - n_treated) >= scores.limits.min_per_arm
    return len(rows) >= scores.limits.min_samples_leaf and bool(has_both_arms)


def _describe(node: np.ndarray, cut: Cut, codes: Codes, left: Bools) -> Bools:
    """Write the cut into the node, and return the rows that go left."""
    goes_left, missing = cut.goes_left, cut.follows_missing[codes]
    if (missing == left).all() or (missing != left).all():
        # In this node the cut only parts missing values from the rest, and those go right.
        goes_left, left = ~cut.follows_missing, ~missing
    node["feature"], node["n_missing"] = cut.feature, np.count_nonzero(missing)
    node["last_left_code"] = codes[left & ~missing].max()
    node["first_right_code"] = codes[~left & ~missing].min(initial=MISSING)
    node["goes_left"] = np.packbits(goes_left, bitorder="little")
    node["follows_missing"] = np.packbits(cut.follows_missing, bitorder="little")
    return left
