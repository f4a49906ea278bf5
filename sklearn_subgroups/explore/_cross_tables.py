"""From rows to each subgroup's sums. No array is rows × subgroups."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from .._core.effect import Addends, Sums, Tabulation
from .._core.features import Table
from .._core.memory import check_memory
from .._core.nuisance import Covariates
from .._core.rules import Rule
from .._core.typing import Bools, Codes, Floats, Ints
from ._family import Batch, Family
from ._tables import add_rows

# The tables that one pass over the rows fills, and the sums that are worked on at a time.
NUMBERS_PER_PASS, NUMBERS_PER_SLICE = 4_000_000, 400_000
CHUNK_ROWS, CHUNK_CODES = 16_384, 16_000_000
MAX_JOINT_CELLS, ROWS_PER_CELL = 6, 20
# Starting threads costs about as much as adding this many rows.
ROWS_PER_THREAD = 2_000_000

RowFilter = Callable[[Table], Bools]


class Tables:
    """One batch's cross-tables. They add across rows."""

    def __init__(self, batch: Batch, shapes: list[tuple[int, int] | None], n_rows: int) -> None:
        self.batch, first = batch, (len(batch.blocks), math.prod(batch.n_cells))
        self.size = math.prod(first) * numbers_per_cell(shapes)
        check_memory(
            4 * 8 * self.size,
            f"Crossing columns of {' and '.join(map(str, batch.n_cells))} levels",
            "Lower the depth, or group the levels.",
        )
        self.arrays = [None if shape is None else np.zeros(first + shape) for shape in shapes]
        self.joint = None
        is_small = len(batch.n_cells) == 2 and max(batch.n_cells) <= MAX_JOINT_CELLS
        if is_small and len(batch.blocks) > 3 and n_rows > ROWS_PER_CELL * first[1] ** 2:
            assert shapes[0] is not None
            self.joint = JointTables(batch, shapes[0])

    def add(self, codes: Codes, addends: list[Addends | None], part: int, n_parts: int) -> None:
        """Each of ``n_parts`` threads takes its own blocks."""
        for k, (array, rows) in enumerate(zip(self.arrays, addends, strict=True)):
            if array is None or rows is None:
                continue
            own = codes if rows.chosen is None else codes.take(rows.chosen, axis=1)
            blocks, shape = self.batch.blocks, self.batch.n_cells
            if k == 0 and (joint := self.joint) is not None:
                own, blocks, shape, array = joint.code(own), joint.blocks, joint.shape, joint.array
            some = slice(*(len(blocks) * k // n_parts for k in (part, part + 1)))
            add_rows(own, blocks[some], shape, rows.place, rows.values, array[some])

    def separate(self) -> list[Floats | None]:
        """The arrays, once every row is in."""
        if self.joint is not None:
            self.arrays[0], self.joint = self.joint.separate(), None
        return self.arrays

    def sums(self, is_whole: bool = False) -> Iterator[tuple[int, Sums]]:
        """The subgroups in order, some at a time, each time with the first one's number."""
        self.separate()
        batch, number, matrices = self.batch, self.batch.start, self.batch.matrices()
        width = self.size // self.arrays[0][..., 0, 0].size  # type: ignore[index]
        n_first = max(NUMBERS_PER_SLICE // (width * math.prod(batch.n_sets[1:])), 1)
        n_first = batch.n_sets[0] if is_whole else n_first
        n_blocks = max(n_first // batch.n_sets[0], 1)
        for start in range(0, len(batch.blocks), n_blocks):
            blocks = slice(start, start + n_blocks)
            # The places go last, for the arithmetic that follows. The draws need few digits.
            tables = [
                None if array is None else array[blocks].swapaxes(2, 3).astype(dtype, order="C")
                for array, dtype in zip(
                    self.arrays, (float, float, np.float32, float), strict=False
                )
            ]
            for first in range(0, batch.n_sets[0], n_first):
                own = [matrices[0][blocks, first : first + n_first]]
                own += [matrix[blocks] for matrix in matrices[1:]]
                moments, *rest = (t if t is None else _expand(t, own) for t in tables)
                assert moments is not None
                yield number, Sums(np.asfortranarray(moments), *rest)
                number += len(moments)


class JointTables:
    """Two columns by two in one table, which serves four blocks for the work of one."""

    def __init__(self, batch: Batch, shape: tuple[int, int]) -> None:
        self.n_cells, self.shape = batch.n_cells, [n * n for n in batch.n_cells]
        used, ranks = zip(
            *(np.unique(own, return_inverse=True) for own in batch.blocks.T), strict=True
        )
        self.pairs = [np.resize(own, (-(-len(own) // 2), 2)) for own in used]
        pair, self.half = np.divmod(np.array(ranks).T, 2)
        pair[:, 1] += len(self.pairs[0])
        blocks, place = np.unique(pair, axis=0, return_inverse=True)
        self.blocks, self.place = blocks.astype(np.int32, order="C"), place.ravel()
        self.array = np.zeros((len(blocks), math.prod(self.shape), *shape))

    def code(self, codes: Codes) -> Codes:
        sides = zip(self.pairs, self.n_cells, strict=True)
        return np.concatenate(
            [codes[own[:, 0]] * np.uint8(n) + codes[own[:, 1]] for own, n in sides]
        )

    def separate(self) -> Floats:
        first, second = self.n_cells
        joint = self.array.reshape(-1, first, first, second, second, *self.array.shape[2:])
        # To keep one column of a pair is to sum over the other.
        margins = np.array([[joint.sum(axis=(i, j)) for j in (4, 3)] for i in (2, 1)])
        own = margins[self.half[:, 0], self.half[:, 1], self.place]
        return own.reshape(len(own), first * second, *self.array.shape[2:])


def numbers_per_cell(shapes: list[tuple[int, int] | None]) -> int:
    return sum(math.prod(shape) for shape in shapes if shape is not None)


def _expand(table: Floats, matrices: list[Floats]) -> Floats:
    """From cells to sets of them, one axis after another."""
    sums, n_done = table, 1
    for matrix in matrices:
        n_blocks, n_sets, n_cells = matrix.shape
        sums = matrix[:, None].astype(table.dtype) @ sums.reshape(n_blocks, n_done, n_cells, -1)
        n_done *= n_sets
    return sums.reshape(-1, *table.shape[2:])


@dataclass(frozen=True, eq=False)
class RowsInMemory:
    """The rows of one comparison."""

    covariates: Covariates
    tabulation: Tabulation
    n_jobs: int | None = None
    numbers_per_pass: ClassVar[int] = NUMBERS_PER_PASS

    @property
    def table(self) -> Table:
        return self.covariates.table

    @property
    def positions(self) -> Ints | None:
        return self.covariates.rows

    def fill(self, family: Family, tables: list[Tables], among: RowFilter | None = None) -> None:
        """Add every row to the tables; or only those that ``among`` selects."""
        n_rows = len(self.covariates)
        is_in = None if among is None else self._taking_part(among(self.table))
        sides = np.unique(np.concatenate([own.batch.blocks.ravel() for own in tables]))
        size = min(CHUNK_ROWS, max(CHUNK_CODES // len(family.sides), 1024))
        work = min(size, n_rows) * sum(len(own.batch.blocks) for own in tables)
        n_threads = max(min(effective_n_jobs(self.n_jobs), work // ROWS_PER_THREAD), 1)
        with Parallel(n_threads, require="sharedmem") as parallel:
            for start in range(0, n_rows, size):
                rows = slice(start, min(start + size, n_rows))
                binned = self.covariates.binned.codes[:, rows]
                codes = family.code(partial(self._chunk, rows), binned, sides)
                addends = self.tabulation.addends(rows)
                addends = addends if is_in is None else keep_rows(addends, is_in[rows])
                parallel(
                    delayed(_add)(tables, codes, addends, part, n_threads)
                    for part in range(n_threads)
                )

    def mask(self, rule: Rule) -> Bools:
        return self._taking_part(rule.mask(self.table.data))

    def _taking_part(self, mask: Bools) -> Bools:
        return mask if self.positions is None else mask[self.positions]

    def _chunk(self, rows: slice) -> Table:
        if self.positions is not None:
            return self.table.take(self.positions[rows])
        return self.table if rows.stop - rows.start >= self.table.n_rows else self.table.take(rows)


def keep_rows(addends: list[Addends | None], is_in: Bools) -> list[Addends | None]:
    """Return the addends of these rows alone."""
    kept: list[Addends | None] = []
    for table in addends:
        if table is not None:
            chosen = np.arange(len(is_in)) if table.chosen is None else table.chosen
            is_kept = is_in[chosen]
            table = Addends(table.place[is_kept], table.values[is_kept], chosen[is_kept])
        kept.append(table)
    return kept


def _add(tables: list[Tables], codes: Codes, addends: list, part: int, n_parts: int) -> None:
    for own in tables:
        own.add(codes, addends, part, n_parts)


def in_passes(tables: Iterable[Tables], size: int) -> Iterator[list[Tables]]:
    some: list[Tables] = []
    for own in tables:
        some.append(own)
        if sum(each.size for each in some) > size:
            yield some
            some = []
    if some:
        yield some
