"""From rows to cross-tables, and then to each subgroup's sums. No array is rows × subgroups."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from .._core.effect.sums import Rows
from .._core.effect.tabulation import BY_ARM, BY_BUCKET, N_KINDS, Addends, Tabulation
from .._core.features import Table
from .._core.memory import check_memory
from .._core.nuisance import Covariates
from .._core.typing import Bools, Codes, Floats, Ints
from ._family import Blocks, Family
from ._tables import add_rows

# The sums that are worked on at a time.
NUMBERS_PER_SLICE = 400_000
CHUNK_ROWS, CHUNK_CODES = 16_384, 16_000_000
MAX_JOINT_CELLS, ROWS_PER_CELL = 6, 20
# Starting threads costs about as much as adding this many rows.
ROWS_PER_THREAD = 2_000_000

RowFilter = Callable[[Table], Bools]
# The number of places and of values in each of a tabulation's tables; None if it is not filled.
Shapes = list[tuple[int, int] | None]


class Batch(NamedTuple):
    """Some rows of a comparison."""

    covariates: Covariates
    rows: Rows
    position: Ints  # of each row, among all
    bucket: Ints | None  # of each row, for the draws

    def take(self, rows: Ints) -> Batch:
        bucket = None if self.bucket is None else self.bucket[rows]
        return Batch(self.covariates.take(rows), self.rows.take(rows), self.position[rows], bucket)


@dataclass(frozen=True, eq=False)
class Tables:
    """Some blocks' cross-tables. Each array has the shape (n_blocks, n_cells, places, values)."""

    blocks: Blocks
    arrays: list[Floats | None]

    def by_subgroup(self, all_at_once: bool = False) -> Iterator[tuple[int, list[Floats | None]]]:
        """Yield the subgroups in order, some at a time: the first one's number, and their sums."""
        n_sets, number, matrices = self.blocks.n_sets, self.blocks.start, self.blocks.matrices()
        width = sum(array[0, 0].size for array in self.arrays if array is not None)
        n_first = max(NUMBERS_PER_SLICE // (width * math.prod(n_sets[1:])), 1)
        n_first = n_sets[0] if all_at_once else n_first
        n_blocks = max(n_first // n_sets[0], 1)
        for start in range(0, len(self.blocks.sides), n_blocks):
            blocks, tables = slice(start, start + n_blocks), list(self.arrays)
            for kind, array in enumerate(self.arrays):
                if array is not None:
                    # The places go last, for the arithmetic that follows. The draws need few
                    # digits.
                    dtype = np.float32 if kind % N_KINDS == BY_BUCKET else np.float64
                    tables[kind] = array[blocks].swapaxes(2, 3).astype(dtype, order="C")
            for first in range(0, n_sets[0], n_first):
                sets = [matrices[0][blocks, first : first + n_first]]
                sets += [matrix[blocks] for matrix in matrices[1:]]
                sums = [None if table is None else _expand(table, sets) for table in tables]
                yield number, sums
                number += len(np.asarray(sums[BY_ARM]))


def merge_tables(first: list[Tables], second: list[Tables]) -> list[Tables]:
    """Return the tables of both sets of rows together. Either may lack any of the arrays."""

    def add(a: Floats | None, b: Floats | None) -> Floats | None:
        return b if a is None else a if b is None else a + b

    pairs = zip(first, second, strict=True)
    return [Tables(a.blocks, list(map(add, a.arrays, b.arrays))) for a, b in pairs]


@dataclass(frozen=True, eq=False)
class Pass:
    """The tables that one reading of the rows fills."""

    family: Family
    tabulation: Tabulation
    wanted: list[tuple[Blocks, Shapes]]

    def only(self, *kinds: int) -> Pass:
        """Return the pass that fills just these of the tabulation's tables."""
        wanted = [
            (
                blocks,
                [shape if kind % N_KINDS in kinds else None for kind, shape in enumerate(shapes)],
            )
            for blocks, shapes in self.wanted
        ]
        return replace(self, wanted=wanted)

    def add(self, batches: Iterable[Batch], n_jobs: int | None = 1) -> list[Tables]:
        """Return the tables of these batches."""
        n_rows = self.tabulation.n_rows
        fillers = [Filler(blocks, shapes, n_rows) for blocks, shapes in self.wanted]
        if not any(any(shapes) for _, shapes in self.wanted):
            batches = ()
        sides = np.unique(np.concatenate([filler.blocks.sides.ravel() for filler in fillers]))
        size = min(CHUNK_ROWS, max(CHUNK_CODES // len(self.family.sides), 1024))
        work = min(size, n_rows) * sum(len(filler.blocks.sides) for filler in fillers)
        n_threads = max(min(effective_n_jobs(n_jobs), work // ROWS_PER_THREAD), 1)
        with Parallel(n_threads, require="sharedmem") as parallel:
            for batch in batches:
                for codes, addends in self._chunks(batch, sides, size):
                    parallel(
                        delayed(_add)(fillers, codes, addends, thread, n_threads)
                        for thread in range(n_threads)
                    )
        return [filler.finish() for filler in fillers]

    def _chunks(self, batch: Batch, sides: Ints, size: int) -> Iterator[tuple[Codes, list]]:
        """Yield the cells and the addends of the batch's rows, few enough to stay in the cache."""
        for start in range(0, len(batch.position), size):
            chunk = slice(start, start + size)
            bucket = None if batch.bucket is None else batch.bucket[chunk]
            addends = self.tabulation.addends(batch.rows.take(chunk), batch.position[chunk], bucket)
            yield self.family.code(batch.covariates, chunk, sides), addends


def plan_passes(
    family: Family,
    all_blocks: list[Blocks],
    tabulation: Tabulation,
    drawn: Collection[int],
    size: int,
) -> list[Pass]:
    """Share out the blocks among passes that fill about ``size`` numbers each."""
    passes: list[Pass] = []
    n_numbers = math.inf
    for blocks in all_blocks:
        if n_numbers > size:
            passes.append(Pass(family, tabulation, []))
            n_numbers = 0
        has_draws = blocks.tier in drawn
        needed = (
            len(blocks.sides) * math.prod(blocks.n_cells) * tabulation.numbers_per_cell(has_draws)
        )
        check_memory(
            4 * 8 * needed,
            f"Crossing columns of {' and '.join(map(str, blocks.n_cells))} levels",
            "Lower the depth, or group the levels.",
        )
        passes[-1].wanted.append((blocks, tabulation.shapes(has_draws)))
        n_numbers += needed
    return passes


class Filler:
    """Some blocks' tables, while rows are added to them."""

    def __init__(self, blocks: Blocks, shapes: Shapes, n_rows: int) -> None:
        self.blocks, first = blocks, (len(blocks.sides), math.prod(blocks.n_cells))
        self.arrays = [None if shape is None else np.zeros(first + shape) for shape in shapes]
        is_small = len(blocks.n_cells) == 2 and max(blocks.n_cells) <= MAX_JOINT_CELLS
        pays = is_small and len(blocks.sides) > 3 and n_rows > ROWS_PER_CELL * first[1] ** 2
        self.joints = {
            kind: JointTables(blocks, shape)
            for kind, shape in enumerate(shapes)
            if pays and kind % N_KINDS == BY_ARM and shape is not None
        }

    def add(self, codes: Codes, addends: list[Addends | None], thread: int, n_threads: int) -> None:
        """Add the rows to this thread's share of the blocks."""
        for kind, (array, rows) in enumerate(zip(self.arrays, addends, strict=True)):
            if array is None or rows is None:
                continue
            cells, sides, shape = codes, self.blocks.sides, self.blocks.n_cells
            if (joint := self.joints.get(kind)) is not None:
                cells, array = joint.code(cells), joint.array
                sides, shape = joint.sides, joint.shape
            share = slice(len(sides) * thread // n_threads, len(sides) * (thread + 1) // n_threads)
            add_rows(cells, sides[share], shape, rows.place, rows.values, array[share])

    def finish(self) -> Tables:
        for kind, joint in self.joints.items():
            self.arrays[kind] = joint.separate()
        return Tables(self.blocks, self.arrays)


def _add(fillers: list[Filler], codes: Codes, addends: list, thread: int, n_threads: int) -> None:
    for filler in fillers:
        filler.add(codes, addends, thread, n_threads)


class JointTables:
    """Two columns by two in one table, which serves four blocks for the work of one."""

    def __init__(self, blocks: Blocks, shape: tuple[int, int]) -> None:
        self.n_cells, self.shape = blocks.n_cells, [n * n for n in blocks.n_cells]
        used, ranks = zip(
            *(np.unique(side, return_inverse=True) for side in blocks.sides.T), strict=True
        )
        self.pairs = [np.resize(sides, (math.ceil(len(sides) / 2), 2)) for sides in used]
        pair, self.half = np.divmod(np.array(ranks).T, 2)
        pair[:, 1] += len(self.pairs[0])
        sides, place = np.unique(pair, axis=0, return_inverse=True)
        self.sides, self.place = sides.astype(np.int32, order="C"), place.ravel()
        self.array = np.zeros((len(sides), math.prod(self.shape), *shape))

    def code(self, codes: Codes) -> Codes:
        """Return each row's cell in each pair of sides."""
        axes = zip(self.pairs, self.n_cells, strict=True)
        return np.concatenate(
            [codes[pair[:, 0]] * np.uint8(n) + codes[pair[:, 1]] for pair, n in axes]
        )

    def separate(self) -> Floats:
        """Return each block's own table."""
        first, second = self.n_cells
        joint = self.array.reshape(-1, first, first, second, second, *self.array.shape[2:])
        # To keep one column of a pair is to sum over the other.
        margins = np.array([[joint.sum(axis=(i, j)) for j in (4, 3)] for i in (2, 1)])
        tables = margins[self.half[:, 0], self.half[:, 1], self.place]
        return tables.reshape(len(tables), first * second, *self.array.shape[2:])


def _expand(table: Floats, matrices: list[Floats]) -> Floats:
    """Return the sums over sets of cells, from those over the cells: one axis after another."""
    sums, n_done = table, 1
    for matrix in matrices:
        n_blocks, n_sets, n_cells = matrix.shape
        sums = matrix[:, None].astype(table.dtype) @ sums.reshape(n_blocks, n_done, n_cells, -1)
        n_done *= n_sets
    return sums.reshape(-1, *table.shape[2:])
