"""The features of pairs, sets or groups of rows.

Every row counts alike and their order does not count, so the result cannot tell who was treated.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..typing import Floats, Ints
from ._pooling import pool_values
from .coding import Feature
from .table import Table
from .values import DATE, ORDERED, match_levels, resolution


def pool_table(
    table: Table, features: Sequence[Feature], rows: Ints, group: Ints, for_rules: bool = False
) -> Table:
    """Return a row for each group: the mean of numbers and dates, and the commonest level.

    ``rows`` are positions in ``table``, and ``group`` has a code from 0 for each of them.
    ``features`` are any of the table's columns. ``for_rules``, a column of two numbers gets the
    commoner one, as a boolean would, and means are rounded.
    """
    rows = rows[np.argsort(group, kind="stable")]
    ends = np.cumsum(np.bincount(group), dtype=np.int64)
    columns: dict[Any, Any] = {}
    for feature in features:
        position = table.names.index(feature.name)
        column = table.column(position)
        name = feature.name if table.named else position
        if feature.has_levels:
            level = match_levels(column, feature.levels)[rows]
            mode = pool_values(np.where(level < 0, np.nan, level), ends, True)
            columns[name] = pd.Categorical.from_codes(
                np.nan_to_num(mode, nan=-1).astype(np.intp),
                list(feature.levels),
                ordered=feature.kind == ORDERED,
            )
            continue
        values = feature.read(column)[rows].astype(np.float64, copy=False)
        mean = pool_values(values, ends, for_rules and feature.is_flag)
        if feature.kind == DATE:
            mean = mean // (unit := resolution(values)) * unit  # so that days are cut whole
            ticks = np.nan_to_num(mean).astype(np.int64).view("datetime64[us]")
            columns[name] = np.where(np.isnan(mean), np.datetime64("NaT", "us"), ticks)
        else:
            columns[name] = _rounded(mean) if for_rules else mean
    return Table(pd.DataFrame(columns, copy=False))


@np.errstate(all="ignore")
def _rounded(means: Floats) -> Floats:
    """Return each mean rounded to six significant digits of itself, or of a smaller range.

    Unrounded, a cut could part 0.4 from the mean of 0.1 and 0.7.
    """
    size = np.minimum(np.abs(means), np.fmax.reduce(means) - np.fmin.reduce(means))
    scale = 10 ** (5 - np.floor(np.log10(size)))
    rounded = np.round(means * scale) / scale
    return np.where(np.isfinite(rounded), rounded, means)
