"""Put the sets into groups by a regression tree of their magnitudes. It is handed no sign."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.adjustment import Covariates
from .._core.features import Feature, Table, code_table, pool_table
from .._core.grower import LEAF, Grower, LeastSquares, Tree, express_tree, find_leaves
from .._core.persistence import record
from .._core.rules import Rule
from .._core.seeds import draw_seed
from .._core.typing import Bools, Floats, Ints
from ._sets import Sets


@record()
@dataclass(frozen=True, eq=False)
class TreePartition:
    tree: Tree
    features: tuple[Feature, ...]
    named: bool
    group_of_node: Ints  # leaves are numbered from left to right

    def apply(self, table: Table) -> Ints:
        return self.group_of_node[self.tree.apply(table, self.features)]

    def rule(self, chosen: Bools) -> Rule:
        return self.tree.rule(chosen[self.group_of_node], self.features, self.named)


def grow_partition(
    rows: Covariates,
    columns: Sequence[int],
    sets: Sets,
    magnitude: Floats,
    min_group_size: int,
    max_depth: int | None,
    rng: np.random.Generator,
) -> tuple[TreePartition, Ints, list[str]]:
    """The partition, each set's group, and each group's rule in words."""
    features, named = list(rows.binned.features), rows.table.named
    wanted, positions = [features[j] for j in columns], rows.positions()[sets.rows]
    pooled = pool_table(rows.table, wanted, positions, sets.of_row, keeps_flags=True)
    binned = code_table(pooled, rng)
    grower = Grower(
        binned.codes,
        binned.n_bins,
        binned.nominal,
        LeastSquares(),
        max_depth=len(sets) if max_depth is None else max_depth,
        min_samples_leaf=min_group_size,
    )
    target = magnitude / (magnitude.max() or 1)
    target = (target - target.mean()) / (target.std() or 1)
    no_arms = np.zeros(len(sets), dtype=np.uint8)
    nodes = grower.grow(np.arange(len(sets)), target, np.ones(len(sets)), no_arms, draw_seed(rng))
    leaves = find_leaves(nodes, binned.codes)
    tree = express_tree(nodes, leaves, binned, pooled, None)

    # From the pooled columns back to those of X.
    tree = replace(tree, feature=np.array([*columns, LEAF], dtype=np.int32)[tree.feature])
    for j, feature in zip(columns, binned.features, strict=True):
        features[j] = replace(feature, name=features[j].name, timezone=features[j].timezone)
    group_of_node, texts = np.full(tree.node_count, -1), []
    for group, (node, box) in enumerate(tree.leaf_boxes(features)):
        group_of_node[node] = group
        texts.append(str(Rule([box.values()], n_columns=len(features), named=named)))
    return TreePartition(tree, tuple(features), named, group_of_node), group_of_node[leaves], texts
