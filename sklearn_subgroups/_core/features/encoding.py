"""Features as a matrix of numbers with no gaps, for models that need one."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..memory import check_memory
from ..persistence import record
from ..typing import Bools, Floats, Ints
from .coding import MISSING, Feature
from .table import Table


@record()
@dataclass(frozen=True, eq=False)
class Encoding:
    """Levels become 0/1 columns. A gap becomes the median and a flag, and ±inf the extremes."""

    features: tuple[Feature, ...]
    fills: Floats  # (n_features, 3): for NaN, +inf and −inf
    has_gaps: Bools

    @classmethod
    def learn(cls, features: tuple[Feature, ...], table: Table, rows: Ints | None) -> Encoding:
        """Return the encoding whose fills are the medians and extremes of these ``rows``."""
        fills, has_gaps = np.zeros((len(features), 3)), np.zeros(len(features), dtype=bool)
        for position, feature in enumerate(features):
            if not feature.has_levels:
                values = feature.read(table.column(position), rows).astype(np.float64)
                has_gaps[position] = np.isnan(values).any()
                if len(finite := values[np.isfinite(values)]):
                    fills[position] = np.median(finite), finite.max(), finite.min()
        return cls(features, fills, has_gaps)

    def transform(
        self, table: Table, rows: Ints | None = None, drops_first: bool = False
    ) -> pd.DataFrame:
        """Return these ``rows`` (all by default) as a frame of finite floats.

        With ``drops_first``, a column's first level is the reference, and its gaps get a flag.
        """
        n_rows = table.n_rows if rows is None else len(rows)
        n_columns = sum(feature.n_bins if feature.has_levels else 1 for feature in self.features)
        check_encoding_memory(n_rows, n_columns)
        columns: list[tuple[str, np.ndarray]] = []
        for position, feature in enumerate(self.features):
            values = feature.read(table.column(position), rows)
            if feature.has_levels:
                names = dict(zip(feature.level_codes.tolist(), feature.levels, strict=True))
                for code, name in list(names.items())[drops_first:]:
                    columns.append((f"{feature.name}={name}", values == code))
                if drops_first and (values == MISSING).any():
                    columns.append((f"{feature.name} is missing", values == MISSING))
                continue
            nan, posinf, neginf = self.fills[position]
            values = values.astype(np.float64)
            filled = np.nan_to_num(values, nan=nan, posinf=posinf, neginf=neginf)
            columns.append((feature.name, filled))
            if self.has_gaps[position]:
                columns.append((f"{feature.name} is missing", np.isnan(values)))
        columns = columns or [("constant", np.zeros(n_rows))]
        matrix = np.array([values for _, values in columns], dtype=np.float64).T
        return pd.DataFrame(matrix, columns=_safe_names([name for name, _ in columns]), copy=False)


def check_encoding_memory(n_rows: int, n_columns: int) -> None:
    # The columns, their frame, and a model's copy.
    check_memory(
        3 * 8 * n_rows * n_columns,
        f"Encoding {n_rows:,} rows as {n_columns:,} numbers for your model",
        "Use the built-in model, which needs no encoding.",
    )


def _safe_names(names: list[str]) -> list[str]:
    """Return the names made distinct, and without the signs that LightGBM and XGBoost refuse."""
    safe: dict[str, None] = {}
    for name in names:
        name = re.sub(r'[][{}<",:]', "_", name)
        while name in safe:
            name += "_"
        safe[name] = None
    return list(safe)
