"""Groups that are distinct rows of some columns, or that the user gave."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.features import DATE, Feature, Table, pool_values
from .._core.features.values import resolution, with_singles
from .._core.persistence import record
from .._core.rules import Condition, Levels, Rule, any_value
from .._core.target import per_group
from .._core.typing import Bools, Floats, Ints
from ._columns import exact_feature, exact_values, number_rows


@record()
@dataclass(frozen=True, eq=False)
class ProfilePartition:
    """Groups that each have one value of every listed feature."""

    features: tuple[Feature, ...]
    positions: tuple[int, ...]
    values: Floats  # (n_features, n_groups), as `exact_values` reads them
    n_columns: int
    named: bool
    # For each feature: how many microseconds a date stands for.
    spans: tuple[float, ...] = ()

    def apply(self, table: Table) -> Ints:
        """Return each row's group; −1 if no group has its values."""
        n_groups = self.values.shape[1]
        columns = (
            np.append(known, _as_known(feature, table.column(position), known, span))
            for feature, position, known, span in self._columns()
        )
        code = number_rows(columns, n_groups + table.n_rows)
        group = np.full(code.max() + 1, -1)
        group[code[:n_groups]] = np.arange(n_groups)
        return group[code[n_groups:]]

    def rule(self, chosen: Bools) -> Rule:
        """Return the rule for the union of the ``chosen`` groups."""
        clauses = [self._clause(group) for group in np.flatnonzero(chosen).tolist()]
        return Rule(clauses, n_columns=self.n_columns, named=self.named)

    def texts(self) -> list[str]:
        """Return each group's rule as text."""
        return [
            str(Rule([self._clause(group)], n_columns=self.n_columns, named=self.named))
            for group in range(self.values.shape[1])
        ]

    def _columns(self) -> zip[tuple[Feature, int, Floats, float]]:
        spans = self.spans or (1.0,) * len(self.features)
        return zip(self.features, self.positions, self.values, spans, strict=True)

    def _clause(self, group: int) -> list[Condition]:
        return [
            _equal_to(feature, position, float(known[group]), span)
            for feature, position, known, span in self._columns()
        ]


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
    return _partition(table, features, columns, values), group


def find_given_column(
    table: Table, labels: pd.Series, rows: Ints, group: Ints
) -> ProfilePartition | None:
    """Return the given groups as a partition by the column of X that holds their labels.

    Only these ``rows`` are compared. Return None if no column does.
    """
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
            return _partition(table, [feature], [position], values[one_row][None])
    return None


def _partition(
    table: Table, features: Sequence[Feature], columns: Sequence[int], values: Floats
) -> ProfilePartition:
    spans = tuple(
        resolution(feature.read(table.column(j))) if feature.kind == DATE else 1.0
        for feature, j in zip(features, columns, strict=True)
    )
    return ProfilePartition(
        tuple(features), tuple(columns), values, table.n_columns, table.named, spans
    )


def _as_known(feature: Feature, column: pd.Series, known: Floats, span: float) -> Floats:
    """Return a column's values, each replaced by the known value whose condition it meets."""
    values = exact_values(feature, column)
    if feature.kind == DATE:
        return values // span * span
    found = pd.Series(values).map(with_singles(np.unique(known[~np.isnan(known)]).tolist()))
    return np.where(found.isna(), values, found)


def _equal_to(feature: Feature, position: int, value: float, span: float) -> Condition:
    """Return the condition that a feature equals ``value``, as ``exact_values`` reads it."""
    if feature.has_levels:
        if math.isnan(value):
            return Levels(feature.name, position, (), feature.levels, missing=True)
        levels = (feature.levels[int(value)],)
        return Levels(feature.name, position, levels, levels)
    column = any_value(feature, position)
    if math.isnan(value):
        return column.between(math.inf, -math.inf, missing=True)
    if feature.kind == DATE:
        return column.between(value, value + span, missing=False)
    if math.isinf(value):
        bounds = sorted((value, math.copysign(sys.float_info.max, value)))
        return column.between(bounds[0], bounds[1], missing=False)
    if abs(value) >= 2**53:  # many integers round to it
        return column.between(math.nextafter(value, -math.inf), value, missing=False)
    number = (int(value) if value.is_integer() else value,)
    return Levels(feature.name, position, number, number)
