"""What an outcome model may know of a row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..features import Binned, Table
from ..typing import Ints, Rows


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

    def take(self, rows: Rows) -> Covariates:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Covariates(
            self.table,
            rows if self.rows is None else self.rows[rows],
            self.binned.take(rows),
            None if self.stratum is None else self.stratum[rows],
            None if self.cluster is None else self.cluster[rows],
        )

    def positions(self) -> Ints:
        return np.arange(len(self)) if self.rows is None else self.rows

    def own_table(self) -> Table:
        """These rows of the user's ``X``."""
        return self.table if self.rows is None else self.table.take(self.rows)
