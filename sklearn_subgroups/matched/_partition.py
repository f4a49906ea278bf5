"""Form the groups by a regression tree of how far the outcomes spread. It is handed no sign."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.features import Binned, Feature, Table, code_table, pool_table
from .._core.grower import (
    LEAF,
    LeastSquares,
    Tree,
    express_tree,
    find_leaves,
    grower_on,
    sum_over_leaves,
)
from .._core.nuisance import Covariates
from .._core.persistence import record
from .._core.rules import Rule, without_missing
from .._core.seeds import draw_seed
from .._core.typing import Bools, Floats, Ints
from ._sets import Sets

# max_depth="auto": four groups, or eight from this many sets; none with under this share of them.
MIN_SETS_FOR_DEPTH_3, MIN_SHARE = 5000, 0.01
# Fewer sets are formed than the propensities promise.
MATCHED_SHARE = 0.6
DRAWS_PER_ROW, MAX_DRAWS = 4, 500_000


@record()
@dataclass(frozen=True, eq=False)
class TreePartition:
    """Groups that are the leaves of a tree."""

    tree: Tree
    features: tuple[Feature, ...]
    named: bool
    group_of_node: Ints  # leaves are numbered from left to right
    complete: tuple[int, ...] = ()  # the columns that had no gaps

    @classmethod
    def of(cls, tree: Tree, features: Sequence[Feature], rows: Covariates) -> "TreePartition":
        leaves = [node for node, _ in tree.boxes(features, tree.is_leaf)]
        group_of_node = np.full(tree.node_count, -1)
        group_of_node[leaves] = np.arange(len(leaves))
        return cls(tree, tuple(features), rows.table.named, group_of_node, rows.binned.complete)

    def apply(self, table: Table) -> Ints:
        """Return each row's group."""
        return self.group_of_node[self.tree.apply(table, self.features)]

    def rule(self, chosen: Bools) -> Rule:
        """Return the rule for the union of the ``chosen`` groups."""
        rule = self.tree.rule(chosen[self.group_of_node], self.features, self.named)
        return without_missing(rule, self.complete)

    def texts(self) -> list[str]:
        """Return each group's rule as text."""
        rules = (
            Rule([box.values()], n_columns=len(self.features), named=self.named)
            for _, box in self.tree.boxes(self.features, self.tree.is_leaf)
        )
        return [str(without_missing(rule, self.complete)) for rule in rules]


@dataclass
class Partitioner:
    """Grows the tree: on given sets, or on the rows before they are matched within its leaves."""

    rows: Covariates
    columns: Sequence[int]
    min_group_size: int
    max_depth: int | str | None
    rng: np.random.Generator

    def of_sets(self, sets: Sets, magnitude: Floats) -> tuple[TreePartition, Ints]:
        """Grow the tree on given sets' magnitudes. Return the partition and each set's group."""
        rows, features = self.rows, list(self.rows.binned.features)
        wanted, positions = [features[j] for j in self.columns], rows.positions()[sets.rows]
        pooled = pool_table(rows.table, wanted, positions, sets.of_row, for_rules=True)
        binned = code_table(pooled, self.rng)
        nodes = self._grow(binned, np.arange(len(sets)), magnitude, len(sets))
        leaves = find_leaves(nodes, binned.codes)
        unpooled = [rows.table.column(j) for j in self.columns]
        tree = express_tree(nodes, leaves, binned, pooled, None, unpooled)
        # From the pooled columns back to those of X.
        tree = replace(tree, feature=self._in_table(tree.feature))
        for j, feature in zip(self.columns, binned.features, strict=True):
            features[j] = replace(feature, name=features[j].name, timezone=features[j].timezone)
        partition = TreePartition.of(tree, features, rows)
        return partition, partition.group_of_node[leaves]

    def leaves_of_rows(self, residuals: Floats, propensity: Floats) -> Ints:
        """Grow the tree on the rows' absolute residuals, and return each row's leaf.

        An effect spreads the residuals of a model that is blind to the arms. The tree is kept for
        ``of_rows``.
        """
        distances = np.abs(residuals - np.median(residuals, axis=0))
        caps = np.quantile(distances, 0.99, axis=0)
        caps = np.where(caps > 0, caps, distances.max(axis=0) + 1e-300)
        distance = np.minimum(distances / caps, 1).max(axis=1)
        # Rows are drawn as often as they should form a set, so that a leaf's size counts sets.
        n_sets = np.cumsum(MATCHED_SHARE * np.minimum(propensity, 1 - propensity))
        n_draws = min(DRAWS_PER_ROW * len(distance), MAX_DRAWS)
        drawn = n_sets.searchsorted((np.arange(n_draws) + 0.5) * (n_sets[-1] / n_draws))
        everything, columns = self.rows.binned, list(self.columns)
        binned = Binned(tuple(everything.features[j] for j in columns), everything.codes[columns])
        self.nodes = self._grow(binned, drawn, distance, max(n_sets[-1], 1))
        self.nodes["feature"] = self._in_table(self.nodes["feature"])
        return find_leaves(self.nodes, everything.codes)

    def of_rows(self, sets: Sets) -> tuple[TreePartition, Ints]:
        """Return the partition and each set's group, once sets are matched in the leaves.

        It prunes the tree of ``leaves_of_rows``: a cut that leaves too few sets on one side is
        undone.
        """
        rows, nodes, first_rows = self.rows, self.nodes, sets.rows[sets.starts]
        in_leaf = np.bincount(find_leaves(nodes, rows.binned.codes)[first_rows], None, len(nodes))
        n_sets = sum_over_leaves(nodes["left"], in_leaf)
        for node in np.flatnonzero(nodes["left"] != LEAF):
            children = slice(nodes["left"][node], nodes["left"][node] + 2)
            if min(n_sets[node], *n_sets[children]) < self.min_group_size:
                nodes["left"][node] = nodes["feature"][node] = LEAF
                n_sets[children] = 0  # and so are the cuts below it
        leaves = find_leaves(nodes, rows.binned.codes)
        tree = express_tree(nodes, leaves, rows.binned, rows.table, rows.rows)
        partition = TreePartition.of(tree, rows.binned.features, rows)
        return partition, partition.group_of_node[leaves[first_rows]]

    def _grow(self, binned: Binned, drawn: Ints, spread: Floats, n_sets: float) -> np.ndarray:
        """Return the nodes of a tree of ``spread``. The ``drawn`` rows stand for ``n_sets``."""
        depth, fewest = self.max_depth, float(self.min_group_size)
        if isinstance(depth, str):
            depth, fewest = 2 + int(n_sets >= MIN_SETS_FOR_DEPTH_3), max(fewest, MIN_SHARE * n_sets)
        grower = grower_on(
            binned,
            LeastSquares(),
            max_depth=len(drawn) if depth is None else depth,
            min_samples_leaf=math.ceil(fewest * (len(drawn) / n_sets)),
        )
        target = spread / (spread.max() or 1)
        target = (target - target.mean()) / (target.std() or 1)
        no_arms = np.zeros(len(target), dtype=np.uint8)
        return grower.grow(drawn, target, np.ones(len(target)), no_arms, draw_seed(self.rng))

    def _in_table(self, feature: Ints) -> Ints:
        """Turn positions among ``columns`` into positions in X. ``LEAF`` stays as it is."""
        return np.array([*self.columns, LEAF], dtype=np.int32)[feature]
