"""Where the search begins. Only the features are read."""

from dataclasses import dataclass

import numpy as np

from .._core.nuisance import Covariates
from .._core.typing import Ints
from ._axes import Axis
from ._grid import Layout

# A random subset of every feature would nearly always be empty.
N_RESTRICTED = (1, 2, 2, 3)
# The rows that starts are drawn around.
N_ANCHORS = 256
# Small tables have many near-equal optima and cost next to nothing, so each start is swept both
# forwards and backwards.
MAX_CELLS_TO_SWEEP_TWICE = 500


@dataclass(frozen=True, eq=False)
class Starts:
    """Where each ascent begins, and the order in which it visits the features."""

    values: np.ndarray  # (n_starts, n_features) sets, as uint64 bits
    sweeps: Ints


def draw_starts(
    layout: Layout, rows: Covariates, n_starts: int, rng: np.random.Generator
) -> Starts:
    """Return the starts: everyone, then rectangles of one to three features around a row.

    Each row is among those that the earlier starts cover least, which spreads the starts out.
    """
    axes = layout.axes
    anchors = rows.take(rng.integers(len(rows), size=(N_ANCHORS,)))
    anchor_values = np.array([axis.values(anchors) for axis in axes], dtype=np.uint64)
    coverage = np.zeros(N_ANCHORS)
    values = np.tile(np.array([2**axis.n_values - 1 for axis in axes], np.uint64), (n_starts, 1))
    sweeps = np.empty((n_starts, len(axes)), dtype=np.int32)
    varies = np.array([axis.n_values > 1 for axis in axes])
    for start in range(n_starts):
        # The restricted features come last, so that the others adapt to them first.
        order = rng.permutation(len(axes))
        sweeps[start] = order = order[np.argsort(varies[order], kind="stable")]
        if start:
            anchor, restricted = coverage.argmin(), order[-rng.choice(N_RESTRICTED) :]
            for feature in restricted:
                anchor_value = int(anchor_values[feature, anchor])
                values[start, feature] = _around(anchor_value, axes[feature], rng)
            passes = values[start, restricted, None] >> anchor_values[restricted] & np.uint64(1)
            coverage += passes.all(axis=0) / passes.all(axis=0).mean()
    if layout.grid.n_cells <= MAX_CELLS_TO_SWEEP_TWICE:
        return Starts(np.vstack([values, values]), np.vstack([sweeps, sweeps[:, ::-1]]))
    return Starts(values, sweeps)


def _around(anchor: int, axis: Axis, rng: np.random.Generator) -> int:
    """Return, as bits, a random set of about a third of the values that holds ``anchor``."""
    if not axis.n_ordered:
        n_others = rng.integers(max(axis.n_values // 2, 1))
        others = rng.choice(axis.n_values, n_others, replace=False)
        return sum(1 << value for value in {anchor, *others.tolist()})
    if anchor == axis.n_ordered:
        return 1 << anchor
    width = int(rng.integers(1, max(axis.n_ordered // 2, 1) + 1))
    first = int(rng.integers(max(anchor - width + 1, 0), min(anchor, axis.n_ordered - width) + 1))
    return (2**width - 1) << first
