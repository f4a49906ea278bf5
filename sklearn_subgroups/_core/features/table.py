"""``X`` as named columns, whatever its container."""

import difflib
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError, InputTypeError
from ..estimator.parameters import is_integer
from ..frames import as_array, as_numbers, frame_column, is_frame, is_polars, row_labels, wrap
from ..text.wording import count, listing, plain
from ..typing import Bools, Floats, Positions


class Table:
    """A read-only view of ``X``. Columns are converted only when they are asked for.

    Attributes
    ----------
    names : list of str
        The user's column names, or ``x0``, ``x1``, ... where there are none.
    named : bool
        Whether the names are the user's.
    numbers : list of int or None
        A frame's labels, if they are 0, 1, ... in any order.
    """

    def __init__(self, X: Any) -> None:
        self.data = _two_dimensional(X)
        self.n_rows, self.n_columns = self.data.shape
        self._views: dict[int, pd.Series] = {}
        columns = list(self.data.columns) if is_frame(self.data) else []
        self.named = columns != list(range(len(columns)))
        is_numbered = columns and set(columns) == set(range(len(columns)))
        self.numbers = list(map(int, columns)) if is_numbered else None
        if repeated := [name for name, times in Counter(map(str, columns)).items() if times > 1]:
            raise InputError(f"X has several columns named {listing(repeated)}. Rename them.")

    @cached_property
    def names(self) -> list[str]:
        if self.named:
            return list(map(str, self.data.columns))
        return [f"x{j}" for j in range(self.n_columns)]

    @property
    def index(self) -> pd.Index | None:
        return row_labels(self.data)

    def column(self, position: int) -> pd.Series:
        """Return one column, named as in ``names``. It shares the caller's data."""
        if position in self._views:  # making a Series costs more than reading a short one
            return self._views[position]
        name = self.names[position]
        if is_frame(self.data):
            column = frame_column(self.data, position)
            column = column if column.name == name else column.rename(name)
        else:
            column = wrap(self.data[:, position], name)
        if not is_polars(self.data, "DataFrame"):  # whose columns may be copies
            self._views[position] = column
        return column

    def find(self, option: str, column: Any) -> int:
        """Return the position of a column that the user's ``option`` gives by name or position."""
        places = {self.names.index(str(column))} if str(column) in self.names else set()
        if is_integer(column) and -self.n_columns <= column < self.n_columns:
            places.add(int(column) % self.n_columns)
        if len(places) == 1:
            return places.pop()
        if places:
            raise InputError(
                f"{option} names {column}, which is one column's name and another's position. "
                f"Give the name as text, such as '{column}'."
            )
        close = difflib.get_close_matches(str(column), self.names, n=1)
        raise InputError(
            f"{option} names {plain(column)!r}, which is not a column of X."
            + (f" Did you mean {close[0]!r}?" if close else "")
            + f" Use a position, or a name from {listing(self.names)}."
        )

    def header(self) -> Any:
        """Return what scikit-learn should read the column names from.

        That is ``X`` itself, except for polars: older scikit-learn does not know its newer
        releases.
        """
        return pd.DataFrame(columns=self.names) if is_polars(self.data, "DataFrame") else self.data

    def take(self, rows: Positions | slice) -> "Table":
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        is_pandas = isinstance(self.data, pd.DataFrame)
        return Table(self.data.iloc[rows] if is_pandas else self.data[rows])

    def to_pandas(self) -> pd.DataFrame:
        if isinstance(self.data, pd.DataFrame):
            return self.data.set_axis(self.names, axis=1)
        return pd.DataFrame({name: self.column(j) for j, name in enumerate(self.names)})


def _two_dimensional(X: Any) -> Any:
    """Return ``X`` as a pandas frame, a polars frame or a 2-D array; or refuse it."""
    if sparse.issparse(X):
        raise InputTypeError(
            "X is a sparse matrix, and sparse input is not supported. Pass categories as they "
            "are, with no one-hot encoding, or use X.toarray() if that fits in memory."
        )
    if is_polars(X, "LazyFrame"):
        raise InputTypeError("X is a lazy frame. Pass X.collect().")
    if is_frame(X):
        return X
    if hasattr(X, "column_names") and hasattr(X, "to_pandas"):  # an Arrow table or batch
        return X.to_pandas(date_as_object=False)
    array = as_array(X)
    if array.dtype.names and array.ndim == 1:
        return pd.DataFrame(array)
    if array.ndim != 2:
        raise InputError(
            f"X must have rows and columns, but has the shape {array.shape}. Reshape your data "
            "with X.reshape(-1, 1) or X.to_frame() if it holds one feature."
        )
    return array


def read_costs(table: Table, position: int, needed: Bools) -> Floats:
    """Return a column of costs as floats. Refuse a gap in the ``needed`` rows."""
    name = table.names[position]
    values = as_numbers(table.column(position), name)
    if (bad := needed & ~np.isfinite(values)).any():
        raise InputError(
            f"Column {name!r} holds the cost, and is missing or infinite in "
            f"{count(int(bad.sum()), 'row')}, such as row {bad.argmax()}. Fill them in, or remove "
            "those rows."
        )
    return values
