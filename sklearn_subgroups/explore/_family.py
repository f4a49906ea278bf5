"""The subgroups to test, fixed from ``X`` before any outcome is read.

A *block* crosses one to three columns. Its table gives every conjunction of one set from each.
"""

from __future__ import annotations

import copy
import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import InputError, SubgroupWarning
from .._core.features import MISSING, Feature, Table, code_table
from .._core.nuisance import Covariates
from .._core.rules import Rule, RuleReader
from .._core.typing import Bools, Codes, Floats, Ints
from ._axes import Column, NumberAxis, bin_ranges
from ._planned import INSIDE, RiskGroups, Side, plan_sides

EVERYONE, PLANNED, ONE = range(3)
TIERS = ("everyone", "planned", "one", "two", "three")
# Differences have two more tiers, which hold no subgroups: see `_trends.py`.
TREND, DIFFUSE = len(TIERS), len(TIERS) + 1
# At 1 each, they would take 0.07 of the power to find a step in a small group.
WEIGHTS = (2, 2, 1, 1, 1, 0.6, 0.6)
MAX_SUBGROUPS = 50_000_000
N_PROBED, N_PROBED_ROWS = 50, 5000


@dataclass(frozen=True, eq=False)
class Blocks:
    """Blocks of one tier and one shape. Their subgroups are numbered from ``start``."""

    tier: int
    all_sides: Sequence[Side]
    sides: Ints  # (n_blocks, depth): positions in `all_sides`
    start: int

    @cached_property
    def n_sets(self) -> list[int]:
        return [len(self.all_sides[side].sets) for side in self.sides[0]]

    @cached_property
    def n_cells(self) -> list[int]:
        return [self.all_sides[side].sets.shape[1] for side in self.sides[0]]

    def __len__(self) -> int:
        return len(self.sides) * math.prod(self.n_sets)

    def matrices(self) -> list[Floats]:
        """Return which cells each set holds: (n_blocks, n_sets, n_cells), for each side."""
        found = []
        for column in self.sides.T:
            used, place = np.unique(column, return_inverse=True)
            found.append(np.array([self.all_sides[side].sets for side in used], np.float64)[place])
        return found


class Scope(NamedTuple):
    """What the user asks to have searched."""

    searched: list[int]  # the positions of the columns
    planned: Any  # as `subgroups=` takes them
    max_depth: int
    min_size: int
    risk_groups: RiskGroups | None = None


class Family:
    """Every subgroup, in the order in which a shorter rule comes first."""

    def __init__(
        self, n_columns: int, named: bool, sides: Sequence[Side], tiers: Mapping[int, list[int]]
    ) -> None:
        """``tiers`` has the sides of which each tier is made. The first two are as in ``Rule``."""
        self.n_columns, self.named, self.sides = n_columns, named, sides
        self.kinds = {tier: self._kinds(tier, of_tier) for tier, of_tier in tiers.items()}
        self.sizes = {tier: sum(map(self._size, kinds)) for tier, kinds in self.kinds.items()}

    @classmethod
    def of(cls, rows: Covariates, scope: Scope, is_sample: bool = False) -> Family:
        """A sample's bins say nothing of other rows' values, so its cuts do without them."""
        searched, planned, max_depth, min_size, risk_groups = scope
        table = rows.table
        sides = [Side(Rule([[]], n_columns=table.n_columns, named=table.named), INSIDE)]
        sides += plan_sides(rows, planned, is_sample)
        if risk_groups is not None:
            each = np.eye(len(risk_groups.labels), dtype=bool)
            name = risk_groups.labels[0].split(":")[0]
            sides.append(Side(risk_groups, each, name=name, is_ordered=True))
        tiers = {EVERYONE: [0], PLANNED: list(range(1, len(sides)))}
        ranges = bin_ranges(rows, searched if max_depth and not is_sample else [])
        alone, joined = [], []
        for position in searched if max_depth else ():
            column = Column(rows, position, min_size, ranges.get(position), is_sample)
            alone.append(Side(axis := column.alone(), axis.singles))
            if max_depth > 1:
                axis = column.joined()
                joined += [Side(axis, axis.sets(n), n) for n in range(1, max_depth + 1)]
        for depth, of_depth in enumerate([alone, joined, joined][:max_depth]):
            first = len(sides)
            sides += [side for side in of_depth if len(side.sets)]
            tiers[ONE + depth] = list(range(first, len(sides)))
        family = cls(table.n_columns, table.named, sides, tiers)
        if (total := sum(family.sizes.values())) > MAX_SUBGROUPS:
            raise _too_many(total, scope)
        return family

    def of_rules(self, rules: Sequence[Rule]) -> Family:
        """Return a family of just these rules, as if they were planned."""
        sides = [Side(rule, INSIDE) for rule in rules]
        return Family(self.n_columns, self.named, sides, {PLANNED: list(range(len(sides)))})

    def binned_by_cuts(self, features: Sequence[Feature]) -> tuple[Family, tuple[Feature, ...]]:
        """Return the family on features whose bins decide every cell, to code values only once."""
        axes = {side.source: None for side in self.sides if isinstance(side.source, NumberAxis)}
        # A feature with many edges gives up half of them, to make room for the cuts.
        edges = [f.edges[:: 2 if len(f.edges) > MISSING // 2 else 1].copy() for f in features]
        for axis in axes:
            edges[axis.position] = np.union1d(edges[axis.position], axis.edges)
        binned: dict[Any, Any] = {axis: axis.on_bins(edges[axis.position]) for axis in axes}
        family = copy.copy(self)
        family.sides = [replace(s, source=binned.get(s.source, s.source)) for s in self.sides]
        return family, tuple(replace(f, edges=new) for f, new in zip(features, edges, strict=True))

    def blocks(self, max_cells: Callable[[int], int]) -> Iterator[Blocks]:
        """Yield every block, with up to the tier's ``max_cells`` at a time, unless one has more."""
        start = 0
        for tier, kinds in self.kinds.items():
            for kind in kinds:
                n_cells = math.prod(self.sides[group[0]].sets.shape[1] ** n for group, n in kind)
                choices, n_blocks = _choose(kind), max_cells(tier) // n_cells or 1
                while len(sides := np.array(list(islice(choices, n_blocks)))):
                    if len({self.sides[side].n_conditions for side in sides[0]}) > 1:
                        sources = np.array([id(side.source) for side in self.sides])[sides]
                        sides = sides[sources[:, 0] != sources[:, 1]]
                    if len(sides):
                        yield (blocks := Blocks(tier, self.sides, sides.astype(np.int32), start))
                        start += len(blocks)

    def code(self, rows: Covariates, chunk: slice, sides: Ints) -> Codes:
        """Return the cell of each row of a chunk on these ``sides``: (n_all_sides, n_rows)."""
        binned = rows.binned.codes[:, chunk]
        positions = chunk if rows.rows is None else rows.rows[chunk]
        codes = np.empty((len(self.sides), binned.shape[1]), dtype=np.uint8)
        # The values are read only where the bins do not decide.
        by_column, read = defaultdict(list), cache(lambda: RuleReader(rows.table.take(positions)))
        for side in sides.tolist():
            if isinstance(source := self.sides[side].source, Rule):
                codes[side] = source.is_everyone or read().mask(source)
            elif isinstance(source, RiskGroups):
                codes[side] = source.codes[positions]
            elif source.cell_of_code is not None:
                source.cell_of_code.take(binned[source.position], out=codes[side], mode="clip")
            else:
                by_column[source.position].append((side, source))
        for position, axes in by_column.items():
            values = np.ascontiguousarray(axes[0][1].feature.read(read().table.column(position)))
            coded = {id(axis): axis.code(values) for axis in {axis for _, axis in axes}}
            for side, axis in axes:
                codes[side] = coded[id(axis)]
        return codes

    def conditions(self, blocks: Blocks, number: int) -> list[tuple[int, Bools]]:
        """Return a subgroup's sides, each with the cells that it chooses."""
        block, within = divmod(number - blocks.start, math.prod(blocks.n_sets))
        found = []
        for side in reversed(blocks.sides[block].tolist()):
            within, chosen = divmod(within, len(self.sides[side].sets))
            found.append((side, self.sides[side].sets[chosen]))
        return found

    def describe(self, blocks: Blocks, number: int) -> tuple[Any, str]:
        """Return a subgroup's rule, or a risk group's label; and its name if it was planned."""
        conditions = []
        for position, cells in self.conditions(blocks, number):
            side = self.sides[position]
            if isinstance(side.source, Rule):
                return side.source, side.name
            if isinstance(side.source, RiskGroups):
                return side.source.labels[cells.argmax()], side.name
            conditions.append(side.source.condition(cells))
        conditions.sort(key=lambda condition: condition.position)
        return Rule([conditions], n_columns=self.n_columns, named=self.named), side.name

    def _kinds(self, tier: int, sides: list[int]) -> list[list[tuple[list[int], int]]]:
        """Return each kind of block: groups of sides of one shape, and how many to take of each."""
        if tier < ONE:
            return [[([side], 1)] for side in sides]
        by_shape = defaultdict(list)
        for side in sides:
            by_shape[self.sides[side].n_conditions, self.sides[side].sets.shape].append(side)
        return [
            [(by_shape[shape], n) for shape, n in Counter(shapes).items()]
            for depth in range(1, tier - ONE + 2)
            for shapes in combinations_with_replacement(by_shape, depth)
            if sum(n_conditions for n_conditions, _ in shapes) == tier - ONE + 1
        ]

    def _size(self, kind: list[tuple[list[int], int]]) -> int:
        return math.prod(
            math.comb(len(group), n) * len(self.sides[group[0]].sets) ** n for group, n in kind
        )


def check_width(table: Table, scope: Scope) -> None:
    """Refuse far too many subgroups, going by a few of the columns, before all are coded."""
    if (step := len(scope.searched) // N_PROBED) < 5 or scope.max_depth < 2:
        return
    probed = scope.searched[::step]
    few = Table(pd.DataFrame({j: table.column(j).array[:N_PROBED_ROWS] for j in probed}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SubgroupWarning)  # the fit itself will give them
        rows = Covariates(few, None, code_table(few, np.random.default_rng(0)))
    sizes = Family.of(rows, scope._replace(searched=list(range(len(probed))), planned=())).sizes
    total = sum(size * step ** (tier - PLANNED) for tier, size in sizes.items() if tier > PLANNED)
    if total > 4 * MAX_SUBGROUPS:
        raise _too_many(total, scope)


def _too_many(total: int, scope: Scope) -> InputError:
    return InputError(
        f"{scope.max_depth} makes about {total:,} subgroups of {len(scope.searched):,} columns, "
        f"and the limit is {MAX_SUBGROUPS:,}. Lower the depth, or search fewer columns.",
        parameter="max_depth",
    )


def _choose(kind: list[tuple[list[int], int]]) -> Iterator[tuple[int, ...]]:
    if len(kind) == 1:
        return combinations(*kind[0])
    return (first + rest for first in combinations(*kind[0]) for rest in _choose(kind[1:]))
