"""A fitted tree as an outline."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from .._core.features import Feature
from .._core.grower import Tree
from .._core.text.wording import count
from .._core.typing import Floats


@dataclass(frozen=True)
class Branch:
    """One node of an outline, with the condition that leads to it."""

    depth: int
    condition: str
    n_rows: int
    z: float
    label: str | None  # of a leaf
    is_in: bool


def outline(
    tree: Tree,
    features: Sequence[Feature],
    labels: Mapping[int, str],
    margins: Floats,
    complete: Collection[int],
) -> list[Branch]:
    """Return the nodes depth first: each is followed by all that is below it."""
    branches, pending = [], [(0, "all growing rows")]
    while pending:
        node, condition = pending.pop()
        z = tree.s[node] / math.sqrt(tree.q[node]) if tree.q[node] > 0 else math.nan
        depth, n_rows = int(tree.depth[node]), int(tree.n_samples[node])
        branches.append(Branch(depth, condition, n_rows, z, labels.get(node), margins[node] > 0))
        if node not in labels:
            for child, test in tree.branches(node, features)[::-1]:
                missing = test.missing and test.position not in complete
                pending.append((child, replace(test, missing=missing).text()))
    return branches


def write_outline(branches: Sequence[Branch]) -> str:
    lines = []
    for branch in branches:
        line = "|   " * (branch.depth - 1) + ("|-- " if branch.depth else "") + branch.condition
        label = f": {branch.label}" if branch.label else ""
        # Adding 0.0 keeps a tiny negative z from printing as -0.00.
        z = f", z = {round(branch.z, 2) + 0.0:.2f}" if math.isfinite(branch.z) else ""
        lines.append(f"{line}{label}  [{count(branch.n_rows, 'row')}{z}]")
    return "\n".join([*lines, "Counts and z are in-sample; a positive z is a gain."])
