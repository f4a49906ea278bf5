"""A fitted tree as text."""

from collections.abc import Mapping, Sequence

from .._core.features import Feature
from .._core.grower import Tree
from .._core.wording import count


def draw_tree(tree: Tree, features: Sequence[Feature], labels: Mapping[int, str]) -> str:
    lines = []
    pending = [(0, "all growing rows")]
    while pending:
        node, label = pending.pop()
        depth = int(tree.depth[node])
        line = f"{'|   ' * (depth - 1)}{'|-- ' if depth else ''}{label}"
        figures = count(int(tree.n_samples[node]), "row")
        if tree.q[node] > 0:
            figures += f", z = {tree.s[node] / tree.q[node] ** 0.5:.2f}"
        if tree.is_leaf[node]:
            line += f": {labels[node]}"
        else:
            pending += [(child, test.text()) for child, test in tree.branches(node, features)[::-1]]
        lines.append(f"{line}  [{figures}]")
    return "\n".join([*lines, "Counts and z are in-sample; a positive z is a gain."])
