"""A grown tree in the user's own values: thresholds, leaves and rules."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from ..features import MISSING, NUMBER, Binned, Feature, Table, off_the_values, write_cut
from ..persistence import record
from ..rules import Box, Condition, Levels, Rule, any_value, narrow, simplify
from ..typing import Bools, Codes, Floats, Ints

LEAF = -1


@record()
@dataclass(frozen=True, eq=False)
class Tree:
    """A tree as plain arrays, with one entry for each node. Node 0 is the root.

    Attributes
    ----------
    feature : int32
        The column that the node cuts; −1 for a leaf.
    children_left, children_right : int32
        −1 for a leaf.
    threshold : float64
        Numbers up to it go left. So do dates before it, in microseconds since 1970. Infinite if
        every value that is not missing goes left; NaN for leaves and for categories.
    left_codes : uint8, shape (n_nodes, 32)
        For categories, one bit for each level's code, set if it goes left.
    missing_left : bool
        Whether missing values and unknown levels go left.
    depth : int32
    n_samples, n_treated : int64
        The growing rows in the node.
    s, q, gain : float64
        The node's two sums, and what its cut added to the objective.
    """

    feature: Ints
    children_left: Ints
    children_right: Ints
    threshold: Floats
    left_codes: Codes
    missing_left: Bools
    depth: Ints
    n_samples: Ints
    n_treated: Ints
    s: Floats
    q: Floats
    gain: Floats

    @property
    def node_count(self) -> int:
        return len(self.feature)

    @property
    def is_leaf(self) -> Bools:
        return self.feature == LEAF

    def branches(self, node: int, features: Sequence[Feature]) -> list[tuple[int, Condition]]:
        """Return a node's two children, each with the condition that leads to it."""
        position = int(self.feature[node])
        feature, missing_left = features[position], bool(self.missing_left[node])
        left: Condition
        right: Condition
        if feature.has_levels:
            goes_left = unpack(self.left_codes[node])[feature.level_codes]
            left_levels = tuple(compress(feature.levels, goes_left))
            right_levels = tuple(compress(feature.levels, ~goes_left))
            left = Levels(feature.name, position, left_levels, feature.levels, missing_left)
            right = Levels(feature.name, position, right_levels, feature.levels, not missing_left)
        else:
            column, threshold = any_value(feature, position), float(self.threshold[node])
            left = column.between(-math.inf, threshold, missing_left)
            right = column.between(threshold, math.inf, not missing_left)
        return [(int(self.children_left[node]), left), (int(self.children_right[node]), right)]

    def apply(self, table: Table, features: Sequence[Feature], extra: Ints | None = None) -> Ints:
        """Return each row's leaf, by the same conditions that a rule is made of.

        ``extra`` holds the levels of a last feature that is not in the table.
        """
        leaves = np.zeros(table.n_rows, dtype=np.intp)
        columns: dict[int, np.ndarray] = {} if extra is None else {table.n_columns: extra}
        pending = [(0, np.arange(table.n_rows))]
        while pending:
            node, rows = pending.pop()
            if self.feature[node] == LEAF:
                leaves[rows] = node
            elif len(rows):
                (left, condition), (right, _) = self.branches(node, features)
                position = condition.position
                if position not in columns:
                    columns[position] = condition.read(table.column(position))
                goes_left = condition.holds(columns[position][rows])
                pending += [(left, rows[goes_left]), (right, rows[~goes_left])]
        return leaves

    def rule(self, chosen: Bools, features: Sequence[Feature], named: bool) -> Rule:
        """Return the rule for the ``chosen`` leaves. Entries of other nodes are not read."""
        n_chosen = sum_over_leaves(self.children_left, chosen)
        n_leaves = sum_over_leaves(self.children_left, self.is_leaf)
        # The largest subtrees whose leaves are all chosen, or all not.
        boxes = list(self.boxes(features, (n_chosen == 0) | (n_chosen == n_leaves)))
        inside = simplify(
            [box for node, box in boxes if n_chosen[node]],
            [box for node, box in boxes if not n_chosen[node]],
        )
        return Rule([box.values() for box in inside], n_columns=len(features), named=named)

    def boxes(self, features: Sequence[Feature], is_end: Bools) -> Iterator[tuple[int, Box]]:
        """Yield the first node on each path where ``is_end`` holds, and its box, left to right."""
        pending: list[tuple[int, Box]] = [(0, {})]
        while pending:
            node, box = pending.pop()
            if is_end[node]:
                yield node, box
            else:
                branches = reversed(self.branches(node, features))
                pending += [(child, narrow(box, condition)) for child, condition in branches]


def unpack(code_set: Codes) -> Bools:
    """Return a set of codes, stored as 32 bytes, as 256 booleans."""
    return np.unpackbits(code_set, bitorder="little").astype(bool)


def sum_over_leaves(children_left: Ints, values: np.ndarray) -> Floats:
    """Return, for each node, the total of ``values`` over the leaves below it."""
    totals = values.astype(np.float64)
    for node in np.flatnonzero(children_left != LEAF)[::-1]:
        totals[node] = totals[children_left[node]] + totals[children_left[node] + 1]
    return totals


def express_tree(
    nodes: np.ndarray,
    leaves: Ints,
    binned: Binned,
    table: Table,
    rows: Ints | None,
    unpooled: Sequence[pd.Series] = (),
) -> Tree:
    """Replace the grower's cuts between codes by the shortest thresholds that do the same.

    ``binned`` holds the ``rows`` of ``table`` (all by default), which fall in ``leaves``. Each of
    them reaches the same leaf of the returned tree. No threshold lies on a value of ``table``, or
    of the ``unpooled`` columns whose means it holds.
    """
    left = nodes["left"].copy()
    threshold = np.full(len(nodes), np.nan)
    first, end = _leaf_ranges(left)
    # With the rows ordered by leaf, each node's rows are one run.
    rank = first.astype(np.min_scalar_type(end[0]))[leaves]
    order = np.argsort(rank, kind="stable")
    starts = np.cumsum([0, *np.bincount(rank, minlength=end[0])])
    sources = order if rows is None else rows[order]
    for position in np.unique(nodes["feature"][left != LEAF]).tolist():
        feature = binned.features[position]
        if feature.has_levels:
            continue
        values, codes = feature.read(table.column(position)), binned.codes[position].take(order)
        for node in np.flatnonzero(nodes["feature"] == position):
            low, high = int(nodes["last_left_code"][node]), int(nodes["first_right_code"][node])
            if high == MISSING:
                threshold[node] = math.inf
                continue
            # The two values next to the cut lie in these bins.
            start, cut, stop = starts[first[node]], starts[end[left[node]]], starts[end[node]]
            near = start + np.flatnonzero((codes[start:stop] >= low) & (codes[start:stop] <= high))
            near_values, n_left = values[sources[near]], near.searchsorted(cut)
            below, above = near_values[:n_left].max(), near_values[n_left:].min()
            threshold[node] = write_cut(feature.kind, below, above)
        if feature.kind == NUMBER:
            seen = np.append(values, feature.read(unpooled[position])) if unpooled else values
            cuts_feature = nodes["feature"] == position
            threshold[cuts_feature] = off_the_values(threshold[cuts_feature], seen)
    return Tree(
        feature=nodes["feature"].copy(),
        children_left=left,
        children_right=np.where(left == LEAF, left, left + 1),
        threshold=threshold,
        left_codes=nodes["goes_left"].copy(),
        missing_left=nodes["goes_left"][:, MISSING // 8] >> (MISSING % 8) == 1,
        depth=nodes["depth"].copy(),
        n_samples=nodes["n"].astype(np.int64),
        n_treated=nodes["n_treated"].astype(np.int64),
        s=nodes["s"].copy(),
        q=nodes["q"].copy(),
        gain=nodes["gain"].copy(),
    )


def _leaf_ranges(children_left: Ints) -> tuple[Ints, Ints]:
    """Number the leaves from left to right; each node then covers ``first`` to ``end``."""
    n_leaves = sum_over_leaves(children_left, children_left == LEAF).astype(np.intp)
    first = np.zeros(len(children_left), dtype=np.intp)
    for node in np.flatnonzero(children_left != LEAF):
        left = children_left[node]
        first[left], first[left + 1] = first[node], first[node] + n_leaves[left]
    return first, first + n_leaves
