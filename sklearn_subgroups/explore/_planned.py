"""What was planned beforehand: factors with their levels, single rules, and groups by risk."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError
from .._core.estimator.parameters import is_integer
from .._core.features import DATE, ORDERED, Feature, Table, read_dates
from .._core.nuisance import Covariates
from .._core.rules import Rule, move_columns
from .._core.text.wording import listing, natural_key
from .._core.typing import Bools, Codes, Floats, Ints
from ._axes import Axis, Column

INSIDE = np.array([[False, True]])
PLANNED_AS = (
    "Give names of columns or Rules; or a dictionary from a column to its cut points, its levels "
    "in order, or None. To plan any other subgroup, add it to X as a column of True and False."
)


@dataclass(frozen=True, eq=False)
class RiskGroups:
    """Groups of equal size by a cross-fitted prediction. No rule describes them."""

    codes: Codes  # for each row of the table
    labels: list[str]

    @classmethod
    def of(cls, risk: Floats, rows: Covariates, n_groups: int, name: str) -> RiskGroups:
        edges = np.unique(np.quantile(risk, np.arange(1, n_groups) / n_groups, method="lower"))
        edges = edges[edges < risk.max()]
        codes = np.zeros(rows.table.n_rows, dtype=np.uint8)
        codes[rows.positions()] = edges.searchsorted(risk)
        n, ends = len(edges) + 1, {0: " (lowest)", len(edges): " (highest)"}
        labels = [f"{name}: group {k + 1} of {n}{ends.get(k, '')}" for k in range(n)]
        return cls(codes, labels if n > 1 else [f"{name}: the same for all"])


@dataclass(frozen=True, eq=False)
class Side:
    """One side of a block: an axis with some of its sets, or a given rule."""

    source: Axis | Rule | RiskGroups
    sets: Bools
    n_conditions: int = 1
    # Of what was planned:
    name: str = ""
    is_ordered: bool = False
    is_at_median: bool = False

    @property
    def n_levels(self) -> int:
        """Of a planned factor. A missing value comes after them, and is none."""
        return len(self.sets) - (isinstance(self.source, Axis) and self.source.has_missing)


def check_planned(planned: Any) -> None:
    for name, item in _items(planned):
        is_given = item is None or np.iterable(item) or isinstance(item, Real)
        if not (
            isinstance(item, (str, Rule)) or is_integer(item) or (name is not None and is_given)
        ):
            raise InputError(f"subgroups holds a {type(item).__name__}. {PLANNED_AS}")


def plan_sides(rows: Covariates, planned: Any, is_sample: bool) -> list[Side]:
    """Return a side for each factor or rule, as ``subgroups=`` takes them."""
    table, sides = rows.table, []
    for name, item in _items(planned):
        if isinstance(item, Rule):
            places = {c.column: item.find_column(table, c) for c in item.conditions}
            rule = move_columns(item, table.names, places, table.named)
            sides.append(Side(rule, INSIDE, name=str(rule if name is None else name)))
            continue
        # In a dictionary, the key is the column; or it is a title, and the value names the column.
        is_titled = isinstance(item, str) or (is_integer(item) and str(name) not in table.names)
        position = table.find("subgroups", item if name is None or is_titled else name)
        title = str(name) if name is not None and is_titled else table.names[position]
        given = None if name is None or is_titled or item is None else np.ravel(item).tolist()
        sides.append(_factor(Column(rows, position, 0, is_sample=is_sample), table, title, given))
    return list({(side.name, side.sets.shape): side for side in sides}.values())


def _items(planned: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each key, or None, with what is planned."""
    if isinstance(planned, Mapping):
        yield from planned.items()
    elif planned is not None:
        is_one = isinstance(planned, str) or not np.iterable(planned)
        yield from ((None, item) for item in ([planned] if is_one else planned))


def _factor(column: Column, table: Table, title: str, given: list[Any] | None) -> Side:
    feature = column.feature
    if feature.has_levels:
        axis = column.each_level()
        # A sample's categories are in the order in which its file had them.
        values = None if column.is_sample else table.column(column.position)
        order = _order_of_levels(feature, values, given)
        sets = axis.singles[[*order, *range(len(order), len(axis.singles))]]
        return Side(axis, sets, name=title, is_ordered=feature.kind == ORDERED or given is not None)
    cuts = None if given is None else _read_cuts(feature, given)
    # A list of all the column's values names its levels. As cuts, the first would hold nobody.
    if cuts is not None and not (column.has_few_values and np.array_equal(cuts, column.least)):
        axis = column.from_each(cuts)
    else:
        axis = column.each_value() if column.has_few_values else column.halves()
    is_at_median = given is None and not column.has_few_values
    return Side(axis, axis.singles, name=title, is_ordered=True, is_at_median=is_at_median)


def _read_cuts(feature: Feature, given: list[Any]) -> Floats:
    try:
        if feature.kind == DATE:
            cuts = read_dates(pd.Series(pd.to_datetime(list(map(str, given)))), feature.timezone)
        else:
            cuts = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        cuts = np.array([np.nan])
    if not (0 < len(cuts) < 100 and np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()):
        kind = "dates" if feature.kind == DATE else "numbers"
        raise InputError(
            f"subgroups cuts {feature.name!r} at {listing(given) or 'nothing'}. Give from 1 to 99 "
            f"{kind} that ascend."
        )
    return cuts


def _order_of_levels(feature: Feature, column: pd.Series | None, given: list[Any] | None) -> Ints:
    """Return the levels' codes in their declared order, or else in a natural one."""
    texts = list(map(str, feature.levels))
    if given is not None:
        declared = list(map(str, given))
        if unnamed := [text for text in texts if text not in declared]:
            raise InputError(
                f"Column {feature.name!r} holds levels, so subgroups takes them in order, and no "
                f"cut points. It lacks {listing(unnamed)}. Name every level, or give None."
            )
    elif feature.kind == ORDERED:
        declared = texts
    else:
        declared = sorted(texts, key=natural_key)
        # pandas sorts the categories that it finds itself, so only another order was declared.
        if column is not None and isinstance(column.dtype, pd.CategoricalDtype):
            categories = list(map(str, column.cat.categories))
            is_declared = categories != sorted(categories) and set(texts) <= set(categories)
            declared = categories if is_declared else declared
    return pd.unique(feature.level_codes[np.argsort([declared.index(text) for text in texts])])
