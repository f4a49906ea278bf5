"""The first pass: count the design, and draw a sample that stands in for the rows."""

from __future__ import annotations

import operator
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa

from ..._core.effect.tabulation import mix
from ..._core.errors import InputError
from ..._core.target import per_group
from ..._core.typing import Ints
from .layout import BatchDesign, Cell, Layout, encode, is_missing
from .tables import ExternalTable, FileBatch
from .types import as_coded, is_coded

N_SAMPLED = 65_536
MAX_CELLS, MAX_LEVELS = 2000, 300
CHECKED_EVERY = 17
POSITION = "\0position"


@dataclass(frozen=True)
class Census:
    """What some rows hold. Those that take part are in ``sizes``, ``sample`` and ``examples``."""

    sizes: Counter[Cell] = field(default_factory=Counter)
    no_outcome: Counter[Cell] = field(default_factory=Counter)
    # By the label of their arm: all rows; and those that lack something else than an outcome.
    arms: Counter[object] = field(default_factory=Counter)
    unlabelled: Counter[object] = field(default_factory=Counter)
    clusters: dict[Cell, list[np.ndarray]] = field(default_factory=dict)  # hashes, with repeats
    sample: list[pa.Table] = field(default_factory=list)
    # A row for whatever a sample could miss: each cell, level, gap and extreme.
    examples: list[pa.Table] = field(default_factory=list)
    checksum: int = 0


def fits_in_sample(source: ExternalTable) -> bool:
    return source.n_rows <= N_SAMPLED


def read_whole(source: ExternalTable, layout: Layout) -> pa.Table:
    if not source.n_rows:
        raise InputError("The table has no rows. Check its source, and any filter.")
    return join(source.reduce(_tables_of, operator.add, layout.columns))


def _tables_of(batches: Iterable[FileBatch]) -> list[pa.Table]:
    return [_take(batch.table, np.arange(len(batch.table))) for batch in batches]


def take_census(source: ExternalTable, layout: Layout, rng: np.random.Generator) -> Census:
    """Count and sample the table. A second try draws more, if few of the rows take part."""

    def attempt(n_drawn: int) -> Census:
        drawn = np.sort(rng.choice(source.n_rows, min(n_drawn, source.n_rows), replace=False))
        return source.reduce(
            partial(_count, layout, drawn),
            partial(_merge, layout),
            [*layout.columns, *layout.watched],
        )

    census = attempt(N_SAMPLED)
    if 0 < 4 * (n_taking_part := census.sizes.total()) < source.n_rows:
        return attempt(N_SAMPLED * min(source.n_rows // n_taking_part, 100))
    return census


def checksum(batch: FileBatch, design: BatchDesign) -> int:
    """Return a number that changes if rows move. Sums of these are taken modulo 2**64."""
    rows = np.arange(-batch.start % CHECKED_EVERY, len(batch.table), CHECKED_EVERY)
    rows = rows[design.takes_part[rows]]
    bits = next(iter(design.numbers.values()))[rows].view(np.uint64)
    return int(mix(bits + (rows + batch.start).astype(np.uint64)).sum()) + len(batch.table)


def _count(layout: Layout, drawn: Ints, batches: Iterable[FileBatch]) -> Census:
    each = (_count_batch(layout, drawn, batch) for batch in batches)
    return reduce(partial(_merge, layout), each, Census())


def _count_batch(layout: Layout, drawn: Ints, batch: FileBatch) -> Census:
    design, n_rows = layout.read_design(batch), len(batch.table)
    cells, takes_part = design.cells, design.takes_part
    table = batch.table.append_column(POSITION, pa.array(batch.start + np.arange(n_rows)))

    def count(rows: np.ndarray | slice, part: slice | int) -> Counter:
        sizes, counter = np.bincount(design.cell[rows], minlength=len(cells)), Counter[object]()
        for code in np.flatnonzero(sizes).tolist():
            counter[cells[code][part]] += int(sizes[code])
        return counter

    clusters = {}
    if design.clusters is not None:
        cell = design.cell[takes_part]
        ordered = design.clusters[takes_part][np.argsort(cell, kind="stable")]
        groups = np.split(ordered, np.cumsum(np.bincount(cell, minlength=len(cells)))[:-1])
        clusters = {c: [_distinct(g)] for c, g in zip(cells, groups, strict=True) if len(g)}
    sampled = drawn[slice(*drawn.searchsorted([batch.start, batch.start + n_rows]))] - batch.start
    return Census(
        count(takes_part, slice(None)),
        count(design.lacks_outcome, slice(None)),
        count(slice(None), 0),
        count(design.is_incomplete & ~design.lacks_outcome, 0),
        clusters,
        [_take(table, sampled[takes_part[sampled]])],
        [_examples(layout, table, design)] if takes_part.any() else [],
        checksum(batch, design),
    )


def _merge(layout: Layout, first: Census, second: Census) -> Census:
    if len(sizes := first.sizes + second.sizes) > MAX_CELLS:
        raise InputError(
            f"The arms and strata in {', '.join(map(repr, layout.labelled))} make more than "
            f"{MAX_CELLS:,} combinations, which is the limit of fit_table. Use fit."
        )
    examples, clusters = first.examples + second.examples, defaultdict(list, first.clusters)
    if len(examples) > 8:
        table = join(examples)
        examples = [_examples(layout, table, layout.read_design(FileBatch(table, 0, "", 0)))]
    for cell, hashes in second.clusters.items():
        parts = clusters[cell] + hashes
        # Only once they have doubled, so that each is sorted a few times at most.
        is_due = sum(map(len, parts)) > 2 * len(parts[0])
        clusters[cell] = [distinct_clusters(parts)] if is_due else parts
    return Census(
        sizes,
        first.no_outcome + second.no_outcome,
        first.arms + second.arms,
        first.unlabelled + second.unlabelled,
        dict(clusters),
        [join(sample)] if len(sample := first.sample + second.sample) > 64 else sample,
        examples,
        (first.checksum + second.checksum) % 2**64,
    )


def distinct_clusters(hashes: list[np.ndarray]) -> np.ndarray:
    return _distinct(np.concatenate(hashes))


def _distinct(hashes: np.ndarray) -> np.ndarray:
    hashes.sort()  # far quicker than numpy's `unique`
    return hashes[np.append(True, hashes[1:] != hashes[:-1])]


def _examples(layout: Layout, table: pa.Table, design: BatchDesign) -> pa.Table:
    """Return the first row of each kind, so that it does not matter how the rows were batched."""
    rows = np.flatnonzero(design.takes_part)
    kept = slice(None) if len(rows) == len(table) else rows
    found: list[Any] = [_firsts(design.cell[kept])]
    for values in (numbers[kept] for numbers in design.numbers.values()):
        found.append([values.argmin(), values.argmax(), ((values != 0) & (values != 1)).argmax()])
    for name in layout.outcomes if layout.positive is not None else ():  # a rare third label
        found.append(_firsts(encode(table[name])[kept])[:MAX_LEVELS])
    for column in map(table.column, layout.features):
        is_gap = is_missing(column)[kept]
        found.append([is_gap.argmax(), is_gap.argmin()])
        if _has_levels(column.type):
            found.append(_firsts(encode(column)[kept])[:MAX_LEVELS])
        elif _has_order(column.type) and not is_gap.all():  # a rare flag, stored as a number
            is_decimal = pa.types.is_decimal(column.type)
            values = (column.cast(pa.float64(), False) if is_decimal else column).to_numpy()[kept]
            values = np.where(is_gap, values[is_gap.argmin()], values) if is_gap.any() else values
            found.append([values.argmin(), values.argmax()])
    return _take(table, rows[np.unique(np.concatenate(found))])


def _has_levels(kind: pa.DataType) -> bool:
    words = ("string", "binary", "dictionary", "bool")
    return any(word in str(kind) for word in words) and not kind.num_fields


def _has_order(kind: pa.DataType) -> bool:
    return str(kind).startswith(("int", "uint", "float", "double", "decimal", "date", "timestamp"))


def _firsts(codes: Ints) -> Ints:
    return np.unique(per_group(np.arange(len(codes))[::-1], codes[::-1]))


def _take(table: pa.Table, rows: Ints) -> pa.Table:
    """Return these rows, without the unused levels of a dictionary: they may fill a row group."""
    table = table.take(rows)
    for position, column in enumerate(table.schema):
        if pa.types.is_dictionary(column.type) and not column.type.ordered:
            values = table[position].cast(column.type.value_type)
            values = as_coded(values) if is_coded(column.type) else values
            table = table.set_column(position, column.name, values)
    return table


def join(tables: list[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables, promote_options="permissive").combine_chunks()
