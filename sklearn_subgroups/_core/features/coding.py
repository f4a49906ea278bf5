"""Code each column once, as one byte per row. Only ``X`` is read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs

from ..errors import warn
from ..persistence import record
from ..typing import Codes, Floats, Ints, Positions
from . import values as read
from ._binning import bin_numbers
from .edges import choose_cuts, distinct_values, midpoints
from .table import Table
from .values import DATE, NOMINAL, NUMBER, ORDERED, Level

MISSING = 255
MAX_BINS = 255
# Quantiles from this many rows place each of 255 edges to within half a bin.
EDGE_SAMPLE_SIZE = 100_000
# A row-major X is binned in blocks that stay in cache while each column is read.
BLOCK_ROWS = 8192
# Starting a thread costs about as much as binning this many values.
VALUES_PER_THREAD = 4_000_000
# Text in which nearly every row differs identifies rows; it cannot describe a group.
ID_MIN_ROWS, ID_DISTINCT_SHARE = 20, 0.9
ID_NAME = re.compile(r"(?i:^id$|[\W_]id$|^id[\W_]|subjid$|^pat(?:no|id)$)|[a-z]I[Dd]$")
ID_MIN_NEIGHBOURS = 40


@record()
@dataclass(frozen=True, eq=False)
class Feature:
    """How one column is coded.

    Numbers and dates get the count of ``edges`` below them. ``levels[i]`` gets
    ``level_codes[i]``. Missing values, pooled rare levels and unseen levels all get ``MISSING``.
    """

    name: str
    kind: str
    edges: Floats = field(default_factory=lambda: np.zeros(0))
    levels: tuple[Level, ...] = ()
    level_codes: Codes = field(default_factory=lambda: np.zeros(0, dtype=np.uint8))
    timezone: str | None = None

    @property
    def has_levels(self) -> bool:
        return self.kind in (NOMINAL, ORDERED)

    @property
    def is_flag(self) -> bool:
        """Whether it holds just two numbers, such as 0 and 1."""
        return self.kind == NUMBER and len(self.edges) == 1

    @property
    def n_bins(self) -> int:
        """The number of codes in use, not counting ``MISSING``."""
        if self.has_levels:
            return int(self.level_codes.max()) + 1 if self.levels else 0
        return len(self.edges) + 1

    def read(self, column: pd.Series, rows: Ints | None = None) -> np.ndarray:
        """Return these ``rows`` (all by default) as numbers, or as codes if it has levels."""
        if self.has_levels:
            codes = np.append(self.level_codes, np.uint8(MISSING))  # the last is for position −1
            values: np.ndarray = codes[read.match_levels(column, self.levels)]
        elif self.kind == DATE:
            values = read.read_dates(column, self.timezone)
        else:
            values = read.read_numbers(column)
        return values if rows is None else values[rows]


@dataclass(frozen=True, eq=False)
class Binned:
    """Coded rows: all that a kernel sees of ``X``."""

    features: tuple[Feature, ...]
    codes: Codes  # (n_features, n_rows), so each feature is contiguous

    def __len__(self) -> int:
        return self.codes.shape[1]

    @cached_property
    def n_bins(self) -> Ints:
        return np.array([feature.n_bins for feature in self.features], dtype=np.int32)

    @cached_property
    def nominal(self) -> Codes:
        return np.array([feature.kind == NOMINAL for feature in self.features], dtype=np.uint8)

    @cached_property
    def complete(self) -> tuple[int, ...]:
        """The positions of the features that no row lacks."""
        return tuple(np.flatnonzero(self.codes.max(axis=1, initial=0) < MISSING).tolist())

    def take(self, rows: Positions) -> Binned:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(self, codes=self.codes.take(rows, axis=1))

    def beside(self, features: Sequence[Feature], codes: Codes) -> Binned:
        """Return these rows with further features, whose ``codes`` come after the others."""
        return Binned((*self.features, *features), np.vstack([self.codes, codes]))


def code_table(
    table: Table,
    rng: np.random.Generator,
    *,
    rows: Ints | None = None,
    max_bins: int = MAX_BINS,
    n_jobs: int | None = None,
) -> Binned:
    """Learn each column's coding from ``rows`` (all by default), and code those rows."""
    n_rows = table.n_rows if rows is None else len(rows)
    sample = rows
    if n_rows > EDGE_SAMPLE_SIZE:
        sample = np.sort(rng.choice(n_rows, EDGE_SAMPLE_SIZE, replace=False, shuffle=False))
        sample = sample if rows is None else rows[sample]

    features, columns = [], []
    for position in range(table.n_columns):
        column = table.column(position)
        feature = Feature(table.names[position], read.infer_kind(column))
        if feature.has_levels:
            feature, values = _learn_levels(feature, column, rows, max_bins)
        else:
            feature, values = _learn_edges(feature, column, rows, sample, max_bins)
        features.append(feature)
        columns.append(values)
    return Binned(tuple(features), _fill_codes(features, columns, rows, n_rows, n_jobs))


def recode(features: Sequence[Feature], table: Table) -> Codes:
    """Return new rows' codes by the training rows' coding, with shape (n_features, n_rows)."""
    columns = [feature.read(table.column(position)) for position, feature in enumerate(features)]
    return _fill_codes(features, columns, None, table.n_rows, None)


def is_identifier(n_levels: int, n_rows: int) -> bool:
    """Return whether so many levels name the rows, rather than describe groups of them."""
    return n_rows >= ID_MIN_ROWS and n_levels >= ID_DISTINCT_SHARE * n_rows


def without_identifiers(binned: Binned, table: Table, rows: Ints | None) -> Binned:
    """Return ``binned`` with every column of whole numbers that names the rows left out.

    Such a feature keeps its position, with no levels, as text that names the rows does. Its codes
    become ``MISSING`` in place.
    """
    features = list(binned.features)
    for position, feature in enumerate(features):
        is_fine = feature.n_bins >= min(0.9 * len(binned), MAX_BINS / 2) >= ID_MIN_ROWS
        if feature.kind != NUMBER or not is_fine or "rank" in feature.name.lower():
            continue
        values = feature.read(table.column(position))
        if not (values[:64] == np.round(values[:64])).all():
            continue
        values = values if rows is None else values[rows]
        if not all(pd.Index(part).is_unique for part in (values[:4096], values)):
            continue
        # Whole numbers that were measured would be equal half as often as they are neighbours.
        n_neighbours = np.count_nonzero(np.diff(np.sort(values)) == 1)
        if n_neighbours >= ID_MIN_NEIGHBOURS or ID_NAME.search(feature.name):
            warn(
                f"Column {feature.name!r} has a different whole number in each of {len(values):,} "
                "rows, so it is taken for an ID and left out. Drop it; or, if it is an order that "
                "matters, put 'rank' in its name.",
                code="identifier",
            )
            features[position] = Feature(feature.name, NOMINAL)
            binned.codes[position] = MISSING
    return Binned(tuple(features), binned.codes)


def _learn_edges(
    feature: Feature, column: pd.Series, rows: Ints | None, sample: Ints | None, max_bins: int
) -> tuple[Feature, np.ndarray]:
    """Return the feature with bin edges from the ``sample``, and the whole column as numbers."""
    if feature.kind == DATE:
        feature = replace(feature, timezone=read.timezone_name(column))
    values = feature.read(column)
    distinct, counts = distinct_values(values if sample is None else values[sample])
    if sample is not rows and len(distinct) <= max_bins:
        # A sample can miss the rare values of a few-valued column.
        distinct, counts = distinct_values(values if rows is None else values[rows])
    cuts = choose_cuts(counts, max_bins)
    return replace(feature, edges=midpoints(distinct[cuts], distinct[cuts + 1])), values


def _learn_levels(
    feature: Feature, column: pd.Series, rows: Ints | None, max_bins: int
) -> tuple[Feature, np.ndarray]:
    """Return the feature with the levels that ``rows`` hold, and the whole column as codes."""
    positions, levels = read.read_levels(column, ordered=feature.kind == ORDERED)
    used = positions if rows is None else positions[rows]
    counts = np.bincount(used + 1, minlength=len(levels) + 1)[1:]
    kept = np.flatnonzero(counts)
    if feature.kind == ORDERED:
        level_codes = np.searchsorted(choose_cuts(counts[kept], max_bins), np.arange(len(kept)))
    else:
        if is_identifier(len(kept), int(counts.sum())):
            warn(
                f"Column {feature.name!r} has {len(kept):,} different values in {counts.sum():,} "
                f"rows, such as {levels[kept[0]]!r}, so it is taken for an ID and left out. Drop "
                "it, or convert it if it holds numbers or dates as text.",
                code="identifier",
            )
            kept = kept[:0]
        kept = kept[np.argsort(-counts[kept], kind="stable")]
        if len(pooled := kept[MAX_BINS:]):
            warn(
                f"Column {feature.name!r} has {len(kept):,} levels, and the limit is {MAX_BINS}. "
                f"The {len(pooled):,} rarest, with {counts[pooled].sum():,} rows, are pooled with "
                "the missing values. Group the levels yourself to tell them apart.",
                code="pooled_levels",
            )
        kept = np.sort(kept[:MAX_BINS])
        level_codes = np.arange(len(kept))
    feature = replace(
        feature, levels=tuple(levels[i] for i in kept), level_codes=level_codes.astype(np.uint8)
    )
    table = np.full(len(levels) + 1, MISSING, dtype=np.uint8)
    table[kept] = feature.level_codes
    return feature, table[positions]


def _fill_codes(
    features: Sequence[Feature],
    columns: Sequence[np.ndarray],
    rows: Ints | None,
    n_rows: int,
    n_jobs: int | None,
) -> Codes:
    """Return the codes of ``rows``, with shape (n_features, n_rows).

    ``columns`` are as ``Feature.read`` gives them: numbers still to be binned, or levels' codes.
    """
    codes = np.empty((len(features), n_rows), dtype=np.uint8)

    def fill(starts: range) -> None:
        for start in starts:
            block = slice(start, start + BLOCK_ROWS)
            source = block if rows is None else rows[block]
            for feature, values, out in zip(features, columns, codes, strict=True):
                if feature.has_levels:
                    out[block] = values[source]
                else:
                    numbers = np.require(values[source], np.float64, "A")  # aligned, for the kernel
                    bin_numbers(numbers, feature.edges, out[block])

    starts = range(0, n_rows, BLOCK_ROWS)
    n_threads = min(effective_n_jobs(n_jobs), codes.size // VALUES_PER_THREAD)
    if n_threads <= 1:
        fill(starts)
    else:
        Parallel(n_threads, require="sharedmem")(
            delayed(fill)(starts[i::n_threads]) for i in range(n_threads)
        )
    return codes
