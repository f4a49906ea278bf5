"""Lay the rows out for the search. Only the features are read."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.nuisance import Covariates
from .._core.target import per_group
from .._core.typing import Codes, Ints
from ._axes import Axis

GROUPS_PER_PACK = 4
# A group's joint table costs as much to read as this many cells for each of its entries.
CELLS_PER_ENTRY, MAX_JOINT = 100, 256
# Contributions have at least 16 fractional bits, so a 32-bit sum is safe for this many rows.
BLOCK_ROWS = 2**15 - 1


@dataclass(frozen=True, eq=False)
class CellTable:
    """Rows collapsed to cells, each of which holds one profile: one value of every feature.

    Features are in the order of ``axes``, which puts those of one group next to each other.
    """

    n_values: Ints  # (n_features,)
    n_ordered: Ints
    offset: Ints  # of the feature's first value, among all features' values
    group: Ints
    stride: Ints  # of the feature's digit in its group's joint code
    n_joint: Ints  # (n_groups,)
    joint_codes: Codes  # (n_packs, n_cells, GROUPS_PER_PACK)
    value_bits: np.ndarray  # (n_all_values, n_words): the cells that have each value
    block_ends: Ints  # in words; no block has more rows than 32-bit sums allow
    scale: float  # the fixed-point value of 1

    @property
    def n_cells(self) -> int:
        return self.joint_codes.shape[1]


@dataclass(frozen=True, eq=False)
class Layout:
    """A grid, and how it maps back to the user's features and rows."""

    grid: CellTable
    axes: list[Axis]
    profile: Ints  # (n_rows,)
    cell: Ints


def lay_out(axes: list[Axis], rows: Covariates, rng: np.random.Generator) -> Layout:
    """Collapse the rows into cells, and build the tables that the ascent reads."""
    profile = _number_profiles(axes, rows, rng)
    cell = profile
    if len(rows) > BLOCK_ROWS:
        # Cells of one row take less memory each, so they are quicker unless there are far more.
        if 2 * profile.max() > len(rows):
            cell = rng.permutation(len(rows)).astype(np.int32)
        else:
            cell = _split_large_profiles(profile)
    example = per_group(np.arange(len(rows)), cell)
    n_cells, n_words = len(example), math.ceil(len(example) / 64)
    groups = _pack_groups(axes, min(n_cells // CELLS_PER_ENTRY, MAX_JOINT))
    axes = [axis for group in groups for axis in group]

    n_values = np.array([axis.n_values for axis in axes], dtype=np.int32)
    offset = np.cumsum(n_values, dtype=np.int32) - n_values
    value_bytes = np.zeros((n_values.sum(), 8 * n_words), dtype=np.uint8)
    n_packs = math.ceil(len(groups) / GROUPS_PER_PACK)
    joint_codes = np.zeros((n_packs, n_cells, GROUPS_PER_PACK), dtype=np.uint8)
    strides: list[int] = []
    n_joint = np.ones(len(groups), dtype=np.int32)
    for number, group in enumerate(groups):
        pack, slot = divmod(number, GROUPS_PER_PACK)
        for axis in group:
            values = axis.values(rows)[example]
            for value in range(axis.n_values):
                packed = np.packbits(values == value, bitorder="little")
                value_bytes[offset[len(strides)] + value, : len(packed)] = packed
            joint_codes[pack, :, slot] += values * np.uint8(n_joint[number] % 256)
            strides.append(n_joint[number])
            n_joint[number] *= axis.n_values

    grid = CellTable(
        n_values=n_values,
        n_ordered=np.array([axis.n_ordered for axis in axes], dtype=np.int32),
        offset=offset,
        group=np.repeat(np.arange(len(groups), dtype=np.int32), list(map(len, groups))),
        stride=np.array(strides, dtype=np.int32),
        n_joint=n_joint,
        joint_codes=joint_codes,
        value_bits=value_bytes.view("<u8").astype(np.uint64, copy=False),
        block_ends=_block_ends(np.bincount(cell // 64)),
        scale=2.0 ** (31 - min(len(rows), BLOCK_ROWS).bit_length()),
    )
    return Layout(grid, axes, profile, cell)


def _number_profiles(axes: list[Axis], rows: Covariates, rng: np.random.Generator) -> Ints:
    """Return each row's profile: a number that rows share if all their values are equal.

    The numbers are shuffled, because similar neighbours would queue for one table entry.
    """
    key, n_keys = np.zeros(len(rows), dtype=np.int64), 1
    for axis in axes:
        if n_keys * axis.n_values >= 2**63:
            distinct, key = np.unique(key, return_inverse=True)
            n_keys = len(distinct)
        key *= axis.n_values
        key += axis.values(rows)
        n_keys *= axis.n_values
    distinct, profile = np.unique(key, return_inverse=True)
    return rng.permutation(len(distinct)).astype(np.int32)[profile]


def _split_large_profiles(profile: Ints) -> Ints:
    """Return each row's cell, with profiles split until any 64 cells fit in one block."""
    sizes = np.bincount(profile)
    n_cells = np.ceil(sizes / (BLOCK_ROWS // 64)).astype(np.intp)
    if n_cells.max() == 1:
        return profile
    rank = np.empty(len(profile), dtype=np.intp)
    rank[np.argsort(profile, kind="stable")] = np.arange(len(profile))
    return ((np.cumsum(n_cells) - n_cells)[profile] + rank % n_cells[profile]).astype(np.int32)


def _block_ends(rows_by_word: Ints) -> Ints:
    """Return the word at which each block ends. A block has at most ``BLOCK_ROWS`` rows."""
    before = np.concatenate([[0], np.cumsum(rows_by_word)])
    ends = [0]
    while ends[-1] < len(rows_by_word):
        ends.append(int(np.searchsorted(before, before[ends[-1]] + BLOCK_ROWS, side="right")) - 1)
    return np.array(ends[1:], dtype=np.int32)


def _pack_groups(axes: list[Axis], max_joint: int) -> list[list[Axis]]:
    """Put each feature, largest first, in the first group whose joint table has room for it."""
    groups: list[list[Axis]] = []
    sizes: list[int] = []
    for axis in sorted(axes, key=lambda axis: -axis.n_values):
        fitting = (g for g, size in enumerate(sizes) if size * axis.n_values <= max_joint)
        number = next(fitting, len(groups))
        if number == len(groups):
            groups.append([])
            sizes.append(1)
        groups[number].append(axis)
        sizes[number] *= axis.n_values
    return groups
