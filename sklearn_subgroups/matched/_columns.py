"""Columns that the user names, and their exact values: no bins, and no pooled levels."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._core.features import Feature, Table
from .._core.features import values as read
from .._core.parameters import is_integer
from .._core.typing import Floats, Ints
from .._core.wording import listing, plain


def find_columns(option: str, wanted: Any, table: Table) -> list[int]:
    """The positions of columns that are given by name or by position."""
    positions = set()
    for item in [wanted] if np.ndim(wanted) == 0 and not isinstance(wanted, set) else wanted:
        if str(item) in table.names:
            positions.add(table.names.index(str(item)))
        elif is_integer(item) and 0 <= item < table.n_columns:
            positions.add(int(item))
        else:
            close = difflib.get_close_matches(str(item), table.names, n=1)
            raise ValueError(
                f"{option} names {plain(item)!r}, which is not a column of X."
                + (f" Did you mean {close[0]!r}?" if close else "")
                + f" Use positions, or names from {listing(table.names)}."
            )
    return sorted(positions)


def exact_feature(column: pd.Series) -> Feature:
    kind, name = read.infer_kind(column), str(column.name)
    if kind == read.NUMBER:
        return Feature(name, kind)
    if kind == read.DATE:
        return Feature(name, kind, timezone=read.timezone_name(column))
    return Feature(name, kind, levels=tuple(read.read_levels(column, kind == read.ORDERED)[1]))


def exact_values(feature: Feature, column: pd.Series) -> Floats:
    """Numbers, ticks or positions among the levels; NaN for missing."""
    if not feature.has_levels:
        return feature.read(column).astype(np.float64)
    position = read.match_levels(column, feature.levels)
    return np.where(position < 0, np.nan, position)


def number_rows(columns: Iterable[np.ndarray], n_rows: int) -> Ints:
    """One code for each distinct row, in sorted order. Missing values are equal, and come last."""
    code = np.zeros(n_rows, dtype=np.int64)
    for column in columns:
        own, distinct = pd.factorize(column, sort=True, use_na_sentinel=False)
        code = pd.factorize(code * len(distinct) + own, sort=True)[0].astype(np.int64, copy=False)
    return code
