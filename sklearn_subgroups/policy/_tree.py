"""A readable policy: a tree grown on the predicted effects, and then fitted to the limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._core.features import MISSING, Binned, Feature, write_cut
from .._core.grower import LEAF, NODE_DTYPE, express_tree
from .._core.nuisance import Covariates
from .._core.rules import Rule, without_missing
from .._core.target import sum_by
from .._core.typing import Bools, Codes, Floats, Ints
from ._prices import Limits, Offers, Prices
from ._splits import GAIN, PRICED, SPENT, best_split, look_ahead

# A cut must add this share of the gain, and leave this share of the rows on each side.
MIN_GAIN, MIN_SHARE = 0.01, 0.002
# It uses the columns along which the predictions vary most, and a short number in every few bins.
MAX_COLUMNS, BINS_PER_CUT = 12, 3
N_PASSES = 3
# A tree is coarser than the model, so a limit may call for other prices than the model's.
PRICE_FACTORS = (1, 0.7, 1.3)


@dataclass(eq=False)
class Node:
    arm: int = 0  # of a leaf
    column: int = LEAF
    goes_left: Bools | None = None
    children: tuple[Node, ...] = ()


def grow_rules(
    rows: Covariates, offers: Offers, prices: Prices, limits: Limits, max_depth: int
) -> list[Rule]:
    """Return a rule for each arm, control first. On these rows they keep within the limits."""
    net = offers.effects - prices.of(offers.costs)
    spreads = [_spread(codes, net) for codes in rows.binned.codes]
    columns = np.sort(np.argsort(spreads, kind="stable")[-MAX_COLUMNS:])
    binned = _with_short_cuts(rows, columns)
    trees = []
    for factor in PRICE_FACTORS if prices.binds else PRICE_FACTORS[:1]:
        extra = factor * (prices.of(offers.costs) - offers.costs)
        trees.append(PolicyTree(binned, columns, offers, extra, limits, max_depth))
    return max(trees, key=lambda tree: tree.totals()[GAIN]).rules(rows)


class PolicyTree:
    """Grows at the costs plus this ``extra``; then mends, improves and prunes."""

    def __init__(
        self,
        binned: Binned,
        columns: Ints,
        offers: Offers,
        extra: Floats,
        limits: Limits,
        max_depth: int,
    ) -> None:
        self.binned, self.columns, self.max_depth = binned, columns, max_depth
        self.codes, self.nominal = binned.codes[columns], binned.nominal[columns] > 0
        net, n_rows = offers.effects - offers.costs, len(binned)
        figures = np.stack([net, offers.costs, np.ones_like(net), net - extra], axis=-1)
        # (n_arms, n_rows, 4). Control's are 0.
        self.figures = np.pad(
            figures.swapaxes(0, 1) * offers.weight[:, None], ((1, 0), (0, 0), (0, 0))
        )
        self.room = np.array([limits.budget * (1 - 1e-12), limits.share * (1 + 1e-10)])
        self.everyone, self.least = np.arange(n_rows), max(int(MIN_SHARE * n_rows), 1)
        self.root = self._grow(self.everyone, max_depth)
        if (self.totals()[SPENT:PRICED] > self.room).any():
            self._fit_the_limits()
        for _ in range(N_PASSES):
            self._improve()
            self._prune(self.root, self.everyone)

    def totals(self, node: Node | None = None, rows: Ints | None = None) -> Floats:
        """Return a subtree's figures on these rows; by default, the whole tree's."""
        return self._by_row(node or self.root, self.everyone if rows is None else rows).sum(axis=0)

    def rules(self, rows: Covariates) -> list[Rule]:
        pending: list[tuple[Node, Ints, int]] = [(self.root, self.everyone, 0)]
        nodes = np.zeros(2**5, dtype=NODE_DTYPE)
        arms, leaves = np.zeros(len(nodes), dtype=np.intp), np.zeros(len(rows), dtype=np.intp)
        for number, (node, members, depth) in enumerate(pending):  # which grows as it is read
            nodes[number]["feature"] = nodes[number]["left"] = LEAF
            nodes[number]["depth"], arms[number], leaves[members] = depth, node.arm, number
            if node.children:
                self._write(nodes[number], node, members, len(pending))
                pending += [(*side, depth + 1) for side in self._sides(node, members)]
        tree = express_tree(nodes[: len(pending)], leaves, self.binned, rows.table, rows.rows)
        features, named = self.binned.features, rows.table.named
        return [
            without_missing(
                tree.rule(arms[: len(pending)] == arm, features, named), self.binned.complete
            )
            for arm in range(len(self.figures))
        ]

    def _write(self, record: np.void, node: Node, rows: Ints, first_child: int) -> None:
        assert node.goes_left is not None
        codes = self.codes[node.column, rows]
        if not self.nominal[node.column] and (codes[node.goes_left[codes]] == MISSING).all():
            # A cut is written with the values on its left.
            node.goes_left, node.children = np.arange(256) < MISSING, node.children[::-1]
        is_left = node.goes_left[codes]
        record["feature"], record["left"] = self.columns[node.column], first_child
        record["goes_left"] = np.packbits(node.goes_left, bitorder="little")
        record["last_left_code"] = codes[is_left & (codes != MISSING)].max(initial=0)
        record["first_right_code"] = codes[~is_left].min()

    def _grow(self, rows: Ints, depth: int) -> Node:
        rewards, codes = self.figures[:, rows, PRICED], self.codes.take(rows, axis=1)
        leaf = Node(int(rewards.sum(axis=1).argmax()))
        if not depth or not np.ptp(rewards.argmax(axis=0)):
            return leaf
        if depth > 1:
            column, goes_left = look_ahead(codes, self.nominal, rewards)
        else:
            options = rewards[..., None].repeat(4, axis=2)
            if not (
                split := best_split(codes, self.nominal, options, np.full(2, np.inf), self.least)
            ):
                return leaf
            column, goes_left = split.column, split.goes_left
        is_left = goes_left[codes[column]]
        if is_left.all() or not is_left.any():
            return leaf
        children = (self._grow(rows[side], depth - 1) for side in (is_left, ~is_left))
        return Node(0, column, goes_left, tuple(children))

    def _fit_the_limits(self) -> None:
        """Make the one change that fits and gains most. Control for all is always one."""
        totals, best = self.totals(), (0.0, self.root, Node())
        for node, rows, depth in self._walk(self.root, self.everyone):
            rest = totals - self.totals(node, rows)
            gain, new = self._best_in_place_of(node, rows, depth, rest)
            best = max(best, (rest[GAIN] + gain, node, new), key=lambda change: change[0])
        vars(best[1]).update(vars(best[2]))

    def _improve(self) -> None:
        """Move or add cuts, one at a time, within the limits."""
        totals = self.totals()
        for node, rows, depth in self._walk(self.root, self.everyone):
            own = self.totals(node, rows)
            gain, new = self._best_in_place_of(node, rows, depth, totals - own)
            adds_cut = bool(new.children) and not node.children
            if gain - own[GAIN] > (MIN_GAIN if adds_cut else 1e-9) * abs(totals[GAIN]):
                vars(node).update(vars(new))
                totals += self.totals(node, rows) - own

    def _best_in_place_of(
        self, node: Node, rows: Ints, depth: int, rest: Floats
    ) -> tuple[float, Node]:
        """Return the best leaf or cut here, and its gain, if the ``rest`` of the tree stays."""
        room, arms = self.room - rest[SPENT:PRICED], range(len(self.figures))
        by_arm = self.figures[:, rows].sum(axis=1)
        gains = np.where((by_arm[:, SPENT:PRICED] <= room).all(axis=1), by_arm[:, GAIN], -np.inf)
        best = float(gains.max()), Node(int(gains.argmax()))
        if depth == self.max_depth or len(rows) < 2:
            return best
        has_subtrees = any(child.children for child in node.children)
        sides = node.children if has_subtrees else list(map(Node, arms))
        options = np.array([self._by_row(side, rows) for side in sides])
        split = best_split(self.codes.take(rows, axis=1), self.nominal, options, room, self.least)
        if split is None or split.gain <= best[0]:
            return best
        children = sides[split.left], sides[split.right]
        return split.gain, Node(0, split.column, split.goes_left, children)

    def _prune(self, node: Node, rows: Ints) -> None:
        """Take out each cut that adds little, if the limits allow; and each that parts no rows."""
        if not node.children:
            return
        sides = self._sides(node, rows)
        for side in sides:
            self._prune(*side)
        totals, own = self.totals(), self.totals(node, rows)
        simpler = [*map(Node, range(len(self.figures))), *node.children]
        changes = np.array([self.totals(other, rows) - own for other in simpler])
        is_allowed = np.all((totals + changes)[:, SPENT:PRICED] <= self.room, axis=1)
        is_allowed |= ~changes.any(axis=1)
        best = int(np.where(is_allowed, changes[:, GAIN], -np.inf).argmax())
        if is_allowed[best] and -changes[best, GAIN] <= MIN_GAIN * abs(totals[GAIN]):
            vars(node).update(vars(simpler[best]))
            self._prune(node, rows)

    def _walk(self, node: Node, rows: Ints, depth: int = 0) -> Iterator[tuple[Node, Ints, int]]:
        yield node, rows, depth
        for side in self._sides(node, rows):
            yield from self._walk(*side, depth + 1)

    def _sides(self, node: Node, rows: Ints) -> list[tuple[Node, Ints]]:
        if node.goes_left is None:
            return []
        is_left = node.goes_left[self.codes[node.column].take(rows)]
        return list(zip(node.children, (rows[is_left], rows[~is_left]), strict=True))

    def _by_row(self, node: Node, rows: Ints) -> Floats:
        """Return the figures that these rows have under a subtree: (n_rows, 4)."""
        arms = np.empty(len(self.everyone), dtype=np.intp)
        for leaf, members, _ in self._walk(node, rows):
            if not leaf.children:
                arms[members] = leaf.arm
        return self.figures[arms[rows], rows]


def _spread(codes: Codes, net: Floats) -> float:
    """Return how much of the net effects' variance a column's codes explain, beyond chance."""
    counts, centred = np.bincount(codes), net - net.mean(axis=0)
    explained = sum(np.sum(sum_by(codes, arm) ** 2 / counts.clip(1)) for arm in centred.T)
    return float(explained - np.count_nonzero(counts) * centred.var(axis=0).sum())


def _with_short_cuts(rows: Covariates, columns: Ints) -> Binned:
    """Return the rows with these columns coded by fewer and rounder edges."""
    features, codes = list(rows.binned.features), rows.binned.codes.copy()
    for column in columns:
        feature: Feature = features[column]
        if len(feature.edges) > MISSING // BINS_PER_CUT:
            ends = feature.edges[::BINS_PER_CUT]
            edges = np.unique([write_cut(feature.kind, *pair) for pair in pairwise(ends)])
            features[column] = replace(feature, edges=edges)
            present = edges.searchsorted(rows.read(column).astype(np.float64))
            codes[column] = np.where(codes[column] == MISSING, MISSING, present)
    return Binned(tuple(features), codes)
