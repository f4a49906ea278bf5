"""What an outcome model may know of a row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..features import Binned, Table
from ..target import renumber
from ..typing import Floats, Ints, Positions


@dataclass(frozen=True, eq=False)
class Covariates:
    """Some rows' features and strata. It holds no outcome and no arm."""

    table: Table
    rows: Ints | None  # their positions in `table`; None for all of it
    binned: Binned
    stratum: Ints | None = None  # −1 where the stratum is of no use
    cluster: Ints | None = None  # never a feature; it says which rows are independent

    def __len__(self) -> int:
        return len(self.binned)

    def take(self, rows: Positions) -> Covariates:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Covariates(
            self.table,
            rows if self.rows is None else self.rows[rows],
            self.binned.take(rows),
            None if self.stratum is None else self.stratum[rows],
            None if self.cluster is None else self.cluster[rows],
        )

    def columns(self, positions: list[int]) -> Covariates:
        """Return the same rows with only the features at these positions."""
        columns = {j: self.table.column(j).array for j in positions}
        table = Table(pd.DataFrame(columns, index=range(self.table.n_rows)))
        features = tuple(self.binned.features[j] for j in positions)
        return replace(self, table=table, binned=Binned(features, self.binned.codes[positions]))

    def positions(self) -> Ints:
        """Return these rows' positions in ``table``."""
        return np.arange(len(self)) if self.rows is None else self.rows

    def own_table(self) -> Table:
        """Return these rows of the user's ``X``."""
        return self.table if self.rows is None else self.table.take(self.rows)

    def read(self, position: int) -> np.ndarray:
        """Return these rows of one column, as its feature reads it."""
        return self.binned.features[position].read(self.table.column(position), self.rows)


class Training:
    """The rows that a model learns from, in folds that are numbered with no gaps."""

    def __init__(
        self, rows: Covariates, outcome: Floats, fold: Ints, weight: Floats | None = None
    ) -> None:
        self.rows, self.outcome, self.fold = rows, outcome, renumber(fold)
        self.weight = np.ones(len(rows)) if weight is None else weight
        self.n_folds = int(self.fold.max()) + 1


def weighted_mean(values: Floats, weight: Floats) -> float:
    """Return the weighted mean, with no rounding error if the values are all equal."""
    return float(values[0] + np.einsum("i,i->", values - values[0], weight) / weight.sum())
