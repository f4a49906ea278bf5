"""A few places, in which all rows share their part in the design: cells, or groups of clusters."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._core.effect.slots import MAX_GROUPS
from ..._core.typing import Ints
from .census import Census, distinct_clusters
from .layout import BatchDesign, Cell

# A key holds a cell's number in its top bits, and a cluster's hash in the rest.
CELL_BITS = np.uint64(12)


@dataclass(frozen=True, eq=False)
class PlaceIndex:
    """Clusters are in the random order of their hashes, so a run of them is a random group."""

    numbers: dict[Cell, int]
    cell: Ints  # for each place
    n_units: Ints  # the rows or clusters in each place
    starts: np.ndarray | None = None  # each group's least key
    shared: np.ndarray | None = None  # the hashes of any clusters that are in several cells

    @classmethod
    def of(cls, census: Census) -> PlaceIndex:
        """Return the index. To spare memory, this takes the clusters' hashes out of the census."""
        cells = sorted(census.sizes, key=repr)
        numbers = {cell: number for number, cell in enumerate(cells)}
        if not census.clusters:
            return cls(numbers, np.arange(len(cells)), np.array([census.sizes[c] for c in cells]))
        hashes = [distinct_clusters(census.clusters.pop(cell)) for cell in cells]
        total = sum(map(len, hashes))
        per_group = 1 if total <= MAX_GROUPS else math.ceil(total / (MAX_GROUPS - 2 * len(cells)))
        starts, sizes = [], []
        for number, of_cell in enumerate(hashes):
            n_groups = min(max(len(of_cell) // per_group, 2), len(of_cell))
            bounds = np.arange(n_groups + 1) * len(of_cell) // n_groups
            starts.append(_keys(np.full(n_groups, number), of_cell[bounds[:-1]]))
            sizes.append(np.diff(bounds))
        cell = np.repeat(np.arange(len(cells)), list(map(len, sizes)))
        (everyone := np.concatenate(hashes)).sort()
        shared = everyone[1:][everyone[1:] == everyone[:-1]]
        return cls(numbers, cell, np.concatenate(sizes), np.concatenate(starts), shared)

    def __len__(self) -> int:
        return len(self.cell)

    def find(self, design: BatchDesign) -> Ints:
        """Return each row's place; −1 if it takes no part."""
        of_cells = np.array([self.numbers.get(labels, -1) for labels in design.cells])
        place = cell = of_cells[design.cell]
        if self.starts is not None and design.clusters is not None:
            place = self.starts.searchsorted(_keys(cell, design.clusters), "right") - 1
        return np.where(design.takes_part & (cell >= 0), place, -1)


def _keys(cell: Ints, hashes: np.ndarray) -> np.ndarray:
    return cell.astype(np.uint64) << (np.uint64(64) - CELL_BITS) | hashes >> CELL_BITS
