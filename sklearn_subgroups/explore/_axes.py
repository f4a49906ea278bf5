"""A column's cells, and the sets of them that a condition can name. Only ``X`` is read."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from .._core.features import (
    DATE,
    MISSING,
    ORDERED,
    Feature,
    bin_numbers,
    distinct_values,
    write_cut,
)
from .._core.nuisance import Covariates
from .._core.rules import AtLeast, Condition, Interval, Levels, any_value
from .._core.typing import Bools, Codes, Floats, Ints
from ._tables import widen_ranges

ENDS = (0.01, 0.025, 0.05)
FINE = np.array([*ENDS, *np.arange(1, 10) / 10, *(1 - end for end in reversed(ENDS))])
QUARTILES, MEDIAN = np.array([0.25, 0.5, 0.75]), np.array([0.5])
# Past this, sorting each column would cost more than the search. A cut is then within 0.4% of
# the rows of its quantile.
MAX_SORTED_ROWS, BLOCK_ROWS = 65_536, 4096
# A conjunction names only a column's commonest levels.
MAX_LEVELS = 50
# A planned number with no more values is a factor with those levels.
MAX_PLANNED_VALUES = 6
# The most cells of a column for which two, or three, conditions on it are combined.
MAX_CELLS = {2: 21, 3: 11}


@dataclass(frozen=True, eq=False)
class Axis(ABC):
    """``singles`` has a row for each condition, and a column for each cell. Gaps come last."""

    position: int
    feature: Feature
    singles: Bools
    has_missing: bool
    cell_of_code: Codes | None  # if the feature's own bins decide the cell

    @abstractmethod
    def code(self, values: np.ndarray) -> Codes:
        """Return each row's cell, from the column as its feature reads it."""

    @abstractmethod
    def condition(self, cells: Bools) -> Condition: ...

    def sets(self, n_conditions: int) -> Bools:
        """Return the sets of cells that take this many conditions, and no fewer."""
        n_cells = self.singles.shape[1]
        if n_conditions == 1 or n_cells > MAX_CELLS[n_conditions]:
            return self.singles if n_conditions == 1 else self.singles[:0]
        singles = (self.singles @ (1 << np.arange(n_cells))).tolist()
        found = {0: 0}
        for length in range(1, n_conditions + 1):
            for chosen in combinations(singles, length):
                found.setdefault(chosen[0] & chosen[-1] & chosen[length // 2], length)
        bits = np.array([key for key, length in found.items() if length == n_conditions], int)
        return (bits[:, None] >> np.arange(n_cells) & 1).astype(bool)


@dataclass(frozen=True, eq=False)
class NumberAxis(Axis):
    below: Floats  # the values next to each cut
    above: Floats
    values: tuple[float, ...] = ()  # each cell's one value, if its conditions are to name it

    @cached_property
    def cuts(self) -> list[float]:
        pairs = zip(self.below, self.above, strict=True)
        return [-math.inf, *(write_cut(self.feature.kind, *pair) for pair in pairs), math.inf]

    @cached_property
    def edges(self) -> Floats:
        """A value on an edge is below it, but a date on a cut is above."""
        cuts = np.array(self.cuts[1:-1])
        return cuts if self.whole.signs[0] == ">" else np.nextafter(cuts, -math.inf)

    @cached_property
    def whole(self) -> Interval:
        return any_value(self.feature, self.position)

    def code(self, values: np.ndarray) -> Codes:
        codes = np.empty(len(values), dtype=np.uint8)
        bin_numbers(np.require(values, np.float64, "A"), self.edges, codes)
        return np.minimum(codes, self.singles.shape[1] - 1, out=codes)

    def on_bins(self, edges: Floats) -> NumberAxis:
        """Return the axis for values that are coded by these edges, which include its own."""
        largest = np.full(MISSING + 1, np.nan)
        largest[: len(edges) + 1] = np.append(edges, math.inf)
        return replace(self, cell_of_code=self.code(largest))

    def condition(self, cells: Bools) -> Condition:
        chosen = cells.tolist()
        missing = self.has_missing and chosen.pop()
        if self.values:
            named = tuple(value for value, is_in in zip(self.values, chosen, strict=True) if is_in)
            return Levels(self.feature.name, self.position, named, self.values, missing)
        start = chosen.index(True) if any(chosen) else 0
        return self.whole.between(self.cuts[start], self.cuts[start + sum(chosen)], missing)


class CutPointAxis(NumberAxis):
    """Cut at the values ``above``. Its cells are closed on the left, as protocols write them."""

    @cached_property
    def cuts(self) -> list[float]:
        return [-math.inf, *self.above.tolist(), math.inf]

    @cached_property
    def whole(self) -> Interval:
        if self.feature.kind == DATE:
            return any_value(self.feature, self.position)
        return AtLeast(self.feature.name, self.position, missing=True)


@dataclass(frozen=True, eq=False)
class LevelAxis(Axis):
    cell_of_code: Codes

    def code(self, values: np.ndarray) -> Codes:
        return self.cell_of_code.take(values)

    def condition(self, cells: Bools) -> Condition:
        feature = self.feature
        chosen = cells[self.cell_of_code[feature.level_codes]].tolist()
        levels = tuple(level for level, is_in in zip(feature.levels, chosen, strict=True) if is_in)
        missing = self.has_missing and bool(cells[-1])
        return Levels(feature.name, self.position, levels, feature.levels, missing)


def bin_ranges(rows: Covariates, positions: list[int]) -> dict[int, Floats]:
    """Return each bin's least and greatest value in these columns of numbers, if long."""
    if len(rows) <= MAX_SORTED_ROWS:
        return {}
    features = rows.binned.features
    values = {
        j: features[j].read(rows.table.column(j)) for j in positions if not features[j].has_levels
    }
    ranges = {j: np.tile([np.inf, -np.inf], (MISSING + 1, 1)) for j in values}
    # Block by block, so that a row-major X is read from memory once.
    for start in range(0, len(rows), BLOCK_ROWS):
        block = slice(start, start + BLOCK_ROWS)
        source = block if rows.rows is None else rows.rows[block]
        for j, column in values.items():
            numbers = np.require(column[source], np.float64, "A")
            widen_ranges(numbers, rows.binned.codes[j, block], ranges[j])
    return ranges


class Column:
    """Makes one column's axes: for a rule of one condition, for a conjunction, and as planned."""

    def __init__(
        self,
        rows: Covariates,
        position: int,
        min_size: int,
        ranges: Floats | None = None,
        is_sample: bool = False,
    ) -> None:
        """With its bins' ``ranges``, a column of numbers is cut only between bins.

        A sample may lack some of a column's values, so its conditions name none.
        """
        self.position, self.min_size, self.is_sample = position, min_size, is_sample
        self.feature = rows.binned.features[position]
        self.codes: Ints | None = None  # of the bins that are in use
        if self.feature.has_levels or ranges is not None:
            counts = np.bincount(rows.binned.codes[position], minlength=256)[: self.feature.n_bins]
            self.codes = np.arange(len(counts)) if ranges is None else np.flatnonzero(counts)
            self.counts: Ints = counts[self.codes]
            self.least, self.greatest = np.zeros((2, 0)) if ranges is None else ranges[self.codes].T
        else:
            self.least, self.counts = distinct_values(rows.read(position))
            self.greatest = self.least
        self.has_missing = bool(self.counts.sum() < len(rows))
        self.running = np.cumsum(self.counts)

    def alone(self) -> Axis:
        if not self.feature.has_levels:
            return self._cut_at(FINE, self._sides)
        n_cells = len(self.counts)
        cuts = self._cuts(FINE) if self.feature.kind == ORDERED else ()
        sets = [*self._sides(n_cells, cuts), *self._is_or_not(n_cells, n_cells)]
        return self._levels(np.arange(n_cells), sets)

    def joined(self) -> Axis:
        if not self.feature.has_levels or self.feature.kind == ORDERED:
            return self._cut_at(QUARTILES, self._sides)
        common = np.argsort(-self.counts, kind="stable")[:MAX_LEVELS]
        common = np.sort(common[self.counts[common] >= self.min_size])
        cells = np.full(len(self.counts), len(common))
        cells[common] = np.arange(len(common))
        n_cells = int(cells.max(initial=-1)) + 1
        return self._levels(
            cells, [*self._is_or_not(len(common), n_cells), *self._sides(n_cells, ())]
        )

    @property
    def has_few_values(self) -> bool:
        return len(self.counts) <= MAX_PLANNED_VALUES

    def each_level(self) -> Axis:
        n_cells = len(self.counts)
        return self._levels(np.arange(n_cells), self._each_cell(n_cells, ()), keeps_all=True)

    def each_value(self) -> Axis:
        axis = self._cut_at(FINE, self._each_cell, keeps_all=True)
        assert isinstance(axis, NumberAxis)
        return replace(axis, values=self._values)

    def halves(self) -> Axis:
        return self._cut_at(MEDIAN, self._each_cell, keeps_all=True)

    def from_each(self, cuts: Floats) -> Axis:
        singles = np.array(self._each_cell(len(cuts) + 1, ()))
        return CutPointAxis(
            self.position, self.feature, singles, self.has_missing, None, cuts, cuts
        )

    @cached_property
    def _values(self) -> tuple[float, ...]:
        """A few numbers, whole ones as integers; or none, if conditions cannot name them."""
        if self.is_sample or self.feature.kind == DATE or not self.has_few_values:
            return ()
        if (self.least != self.greatest).any() or not (np.abs(self.least) < 2**53).all():
            return ()
        values = self.least.tolist()
        return tuple(values if (self.least % 1).any() else map(int, values))

    def _each_cell(self, n_cells: int, cuts: Sequence[int] | Ints) -> list[Bools]:
        return list(np.eye(n_cells + self.has_missing, dtype=bool))

    def _cuts(self, quantiles: Floats) -> Ints:
        """Return the distinct values after which to cut: those nearest to each quantile."""
        running = self.running[:-1]
        if len(running) <= len(quantiles):
            return np.arange(len(running))
        wanted = quantiles * self.running[-1]
        after = np.clip(running.searchsorted(wanted), 1, len(running) - 1)
        is_nearer = wanted - running[after - 1] < running[after] - wanted
        return np.unique(after - is_nearer)

    def _cut_at(
        self, quantiles: Floats, sets: Callable[[int, Ints], list[Bools]], keeps_all: bool = False
    ) -> Axis:
        cuts = self._cuts(quantiles)
        n_cells = len(cuts) + 1
        chosen = sets(n_cells, np.arange(len(cuts)))
        cells = cuts.searchsorted(np.arange(0 if self.codes is None else len(self.counts)))
        if self.feature.has_levels:
            return self._levels(cells, chosen)
        return NumberAxis(
            self.position,
            self.feature,
            self._distinct(chosen, n_cells, keeps_all),
            has_missing=self.has_missing,
            cell_of_code=None if self.codes is None else self._by_code(cells, n_cells),
            below=self.greatest[cuts],
            above=self.least[cuts + 1],
            values=self._values if self._values == (0, 1) else (),
        )

    def _levels(self, cells: Ints, sets: list[Bools], keeps_all: bool = False) -> Axis:
        n_cells = int(cells.max(initial=-1)) + 1
        singles, by_code = self._distinct(sets, n_cells, keeps_all), self._by_code(cells, n_cells)
        return LevelAxis(self.position, self.feature, singles, self.has_missing, by_code)

    def _by_code(self, cells: Ints, n_cells: int) -> Codes:
        cell_of_code = np.full(MISSING + 1, n_cells + self.has_missing - 1, dtype=np.uint8)
        cell_of_code[self.codes] = cells
        return cell_of_code

    def _sides(self, n_cells: int, cuts: Sequence[int] | Ints) -> list[Bools]:
        """Return the sets "at most" and "above" for each cut; and "missing", and "not missing"."""
        cell = np.arange(n_cells + self.has_missing)
        is_present = cell < n_cells
        below = [cell <= cut for cut in cuts]
        return [*below, *(is_present & ~side for side in below), ~is_present, is_present]

    def _is_or_not(self, n_levels: int, n_cells: int) -> list[Bools]:
        """Return the sets "is" and "is not", for each of the first cells."""
        is_level = np.eye(n_cells + self.has_missing, dtype=bool)[:n_levels]
        return [*is_level, *~is_level]

    def _distinct(self, sets: list[Bools], n_cells: int, keeps_all: bool) -> Bools:
        useful = {s.tobytes(): s for s in sets if keeps_all or (s.any() and not s.all())}
        return np.array(list(useful.values()), dtype=bool).reshape(-1, n_cells + self.has_missing)
