"""Groups that are distinct rows of some columns, or that the user gave."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.features import DATE, Feature, Table, pool_values
from .._core.persistence import record
from .._core.rules import Condition, Levels, Rule, any_value
from .._core.target import per_group
from .._core.typing import Bools, Floats, Ints
from ._columns import exact_feature, exact_values, number_rows


@record()
@dataclass(frozen=True, eq=False)
class ProfilePartition:
    features: tuple[Feature, ...]
    positions: tuple[int, ...]
    values: Floats  # (n_features, n_groups), as `exact_values` reads them
    n_columns: int
    named: bool

    def apply(self, table: Table) -> Ints:
        """Each row's group; −1 if no group has its values."""
        n_groups = self.values.shape[1]
        columns = (
            np.append(known, exact_values(feature, table.column(position)))
            for feature, position, known in self._columns()
        )
        code = number_rows(columns, n_groups + table.n_rows)
        group = np.full(code.max() + 1, -1)
        group[code[:n_groups]] = np.arange(n_groups)
        return group[code[n_groups:]]

    def rule(self, chosen: Bools) -> Rule:
        clauses = [self._clause(group) for group in np.flatnonzero(chosen).tolist()]
        return Rule(clauses, n_columns=self.n_columns, named=self.named)

    def texts(self) -> list[str]:
        return [
            str(Rule([self._clause(group)], n_columns=self.n_columns, named=self.named))
            for group in range(self.values.shape[1])
        ]

    def _columns(self) -> zip[tuple[Feature, int, Floats]]:
        return zip(self.features, self.positions, self.values, strict=True)

    def _clause(self, group: int) -> list[Condition]:
        return [_equal_to(f, j, float(values[group])) for f, j, values in self._columns()]


def find_profiles(
    table: Table, columns: Sequence[int], rows: Ints, ends: Ints
) -> tuple[ProfilePartition, Ints]:
    """Group the sets by their commonest values. Set i ends before ``rows[ends[i]]``."""
    features = [exact_feature(table.column(j)) for j in columns]
    modes = [
        pool_values(exact_values(feature, table.column(j))[rows], ends, True)
        for feature, j in zip(features, columns, strict=True)
    ]
    group = number_rows(modes, len(ends))
    values = np.array([per_group(mode, group) for mode in modes])
    partition = ProfilePartition(
        tuple(features), tuple(columns), values, table.n_columns, table.named
    )
    return partition, group


def find_given_column(
    table: Table, labels: pd.Series, rows: Ints, group: Ints
) -> ProfilePartition | None:
    """The given groups as a column of X, if one holds their ``labels`` in these ``rows``."""
    one_row = per_group(rows, group)
    wanted = labels.iloc[one_row].tolist()
    for position in range(table.n_columns):
        column = table.column(position)
        found = column.iloc[one_row]
        if found.isna().any() or found.tolist() != wanted:
            continue
        feature = exact_feature(column)
        values = exact_values(feature, column)
        if (values[rows] == values[one_row][group]).all():
            known = values[one_row][None]
            return ProfilePartition((feature,), (position,), known, table.n_columns, table.named)
    return None


def _equal_to(feature: Feature, position: int, value: float) -> Condition:
    if feature.has_levels:
        if math.isnan(value):
            return Levels(feature.name, position, (), feature.levels, missing=True)
        levels = (feature.levels[int(value)],)
        return Levels(feature.name, position, levels, levels)
    column = any_value(feature, position)
    if math.isnan(value):
        return column.between(math.inf, -math.inf, missing=True)
    if feature.kind == DATE:
        return column.between(value, value + 1, missing=False)
    if math.isinf(value):
        bounds = sorted((value, math.copysign(sys.float_info.max, value)))
        return column.between(bounds[0], bounds[1], missing=False)
    number = (int(value) if value.is_integer() and abs(value) < 2**53 else value,)
    return Levels(feature.name, position, number, number)
