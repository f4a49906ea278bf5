"""Columns that the user names, and their exact values: no bins, and no pooled levels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._core.features import Feature, Table
from .._core.features import values as read
from .._core.typing import Floats, Ints


def find_columns(option: str, wanted: Any, table: Table) -> list[int]:
    """Return the sorted positions of columns that are given by name or by position."""
    is_single = np.ndim(wanted) == 0 and not isinstance(wanted, set)
    return sorted({table.find(option, item) for item in ([wanted] if is_single else wanted)})


def exact_feature(column: pd.Series) -> Feature:
    """Return a column's feature with all its levels, and no bins."""
    kind, name = read.infer_kind(column), str(column.name)
    if kind == read.NUMBER:
        return Feature(name, kind)
    if kind == read.DATE:
        return Feature(name, kind, timezone=read.timezone_name(column))
    return Feature(name, kind, levels=tuple(read.read_levels(column, kind == read.ORDERED)[1]))


def exact_values(feature: Feature, column: pd.Series) -> Floats:
    """Return a column as numbers, ticks or positions among the levels; NaN for missing."""
    if not feature.has_levels:
        return feature.read(column).astype(np.float64)
    position = read.match_levels(column, feature.levels)
    return np.where(position < 0, np.nan, position)


def number_rows(columns: Iterable[np.ndarray], n_rows: int) -> Ints:
    """Number the distinct rows in sorted order. Missing values are equal, and come last."""
    code = np.zeros(n_rows, dtype=np.int64)
    for column in columns:
        rank, distinct = pd.factorize(column, sort=True, use_na_sentinel=False)
        code = pd.factorize(code * len(distinct) + rank, sort=True)[0].astype(np.int64, copy=False)
    return code
