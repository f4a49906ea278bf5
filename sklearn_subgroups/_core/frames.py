"""One way to read columns from numpy, pandas and polars."""

import sys
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError, InputTypeError
from .text.wording import plain
from .typing import Bools, Floats, Ints

# Set in a target's `attrs` when its index is only a row count. Slicing keeps `attrs`.
UNLABELLED = "index_is_positional"


def is_polars(value: Any, kind: str) -> bool:
    """Whether this is a polars ``kind``, without importing polars."""
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(value, getattr(polars, kind))


def is_frame(value: Any) -> bool:
    """Whether this is a pandas or polars data frame."""
    return isinstance(value, pd.DataFrame) or is_polars(value, "DataFrame")


def frame_column(frame: Any, position: int) -> pd.Series:
    """Return one column of a pandas or polars frame."""
    if isinstance(frame, pd.DataFrame):
        label = frame.columns[position]  # twice as quick as its position, where it is plain
        is_plain = isinstance(label, str) and frame.columns.is_unique
        return frame[label] if is_plain else frame.iloc[:, position]
    return _from_polars(frame.to_series(position))


def as_array(values: Any) -> np.ndarray:
    """``np.asarray``, except that masked entries are missing and numbers stay numbers."""
    if isinstance(values, np.ma.MaskedArray):
        filled = values.data.astype(float if values.dtype.kind in "iuf" else object)
        filled[np.ma.getmaskarray(values)] = np.nan
        return filled
    array = np.asarray(values)
    if array.dtype.kind == "U" and not isinstance(values, np.ndarray):
        return np.asarray(values, dtype=object)
    return array


def as_series(values: Any, name: str) -> pd.Series:
    """Return any one column as a pandas Series. The data are shared, and must not be written to."""
    if isinstance(values, pd.Series):
        return values
    if is_polars(values, "Series"):
        return _from_polars(values)
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if isinstance(values, (pd.Index, pd.api.extensions.ExtensionArray)):
        return pd.Series(values)
    if is_frame(values) and values.shape[1] == 1:
        return frame_column(values, 0)
    array = as_array(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(
            f"{name} has shape {array.shape}. Pass one column, with one value for each row."
        )
    return wrap(array, None)


def wrap(values: Any, name: str | None) -> pd.Series:
    """Return a 1-D array as a Series, with no copy if pandas can hold it as it is."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "SU":
        values = values.astype(str).astype(object)
    elif isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    # Naming the object dtype stops pandas from converting text, which is slow.
    dtype = object if values.dtype == object else None
    return pd.Series(values, name=name, dtype=dtype, copy=False)


def as_columns(values: Any, name: str) -> list[pd.Series]:
    """Return a frame, a 2-D array, a list of columns or one column as a list of Series."""
    if isinstance(values, pd.MultiIndex):
        values = values.to_frame(index=False)
    if is_frame(values):
        return [frame_column(values, j) for j in range(values.shape[1])]
    if isinstance(values, (list, tuple)) and values and all(map(_is_column, values)):
        return [as_series(column, name) for column in values]
    if not _is_column(values):
        array = as_array(values)
        if array.ndim == 2:
            return [as_series(array[:, j], name) for j in range(array.shape[1])]
        values = array
    return [as_series(values, name)]


def as_numbers(
    column: pd.Series, name: str, remedy: str = "Convert the column to numbers or booleans."
) -> Floats:
    """Return a column of numbers or booleans as floats, with NaN for missing."""
    if holds_numbers(column):
        return column.to_numpy().astype(np.float64, copy=False)
    if column.dtype.kind == "c":
        raise InputError(f"Complex data not supported: column {name!r}. Use its real part.")
    if column.dtype.kind not in "biuf":
        for value in column.dropna().unique():
            if not isinstance(value, (Number, np.bool_)) or isinstance(value, complex):
                raise InputError(
                    f"Column {name!r} holds {plain(value)!r}, which is not a number. {remedy}",
                    code="not_a_number",
                )
        column = column.astype(object)
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def holds_numbers(column: Any) -> bool:
    """Whether numpy holds it as plain numbers or booleans, which it reads faster than pandas."""
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"


def is_missing(column: Any) -> Bools:
    """Return a mask of the missing values in a Series, or in an array of numbers."""
    return np.isnan(np.asarray(column)) if holds_numbers(column) else column.isna().to_numpy()


def factorize(column: pd.Series) -> Ints:
    """Return each row's code, in the labels' sorted order, with −1 for missing.

    So the codes depend on neither the rows' order nor the dtype.
    """
    codes, labels = pd.factorize(column.to_numpy() if holds_numbers(column) else column)
    labels = np.asarray(labels)
    keys = np.array(list(map(str, labels))) if labels.dtype == object else labels
    order = np.argsort(keys, kind="stable")
    return np.append(np.argsort(order), -1)[codes]


def row_labels(values: Any) -> pd.Index | None:
    """Return the index of a pandas object, unless it is known to carry no meaning."""
    if isinstance(values, (pd.Series, pd.DataFrame)) and not values.attrs.get(UNLABELLED):
        return values.index
    return None


def check_same_order(indexes: Mapping[str, pd.Index | None]) -> None:
    """Refuse inputs that hold the same row labels in different orders.

    Rows are paired by position. The same labels in another order nearly always mean that one
    input was sorted or shuffled and the other was not.
    """
    labelled = [(name, index) for name, index in indexes.items() if index is not None]
    for name, index in labelled[1:]:
        first_name, first = labelled[0]
        if len(index) != len(first) or index.nlevels != first.nlevels or index.equals(first):
            continue
        if index.isin(first).all() and first.isin(index).all():
            row = int(np.argmax(index.to_numpy(object) != first.to_numpy(object)))
            raise InputError(
                f"{first_name} and {name} have the same index labels in another order: row {row} "
                f"is {first.tolist()[row]!r} in one and {index.tolist()[row]!r} in the other. "
                "Rows are paired by position, so put both in one order, for example with "
                ".loc[other.index]. If the positions are right, use .reset_index(drop=True)."
            )


def _is_column(value: Any) -> bool:
    if isinstance(value, (pd.Series, pd.Index, pd.api.extensions.ExtensionArray)):
        return True
    return is_polars(value, "Series") or (isinstance(value, np.ndarray) and value.ndim == 1)


def _from_polars(column: Any) -> pd.Series:
    """Return a polars Series as a pandas one, through numpy so that pyarrow is not needed."""
    values = column.to_numpy()
    if values.ndim != 1 or column.dtype.is_nested():
        raise InputTypeError(
            f"Column {column.name!r} has the nested type {column.dtype}. "
            "Give each of its parts a column of its own."
        )
    series = wrap(values, column.name)
    zone = getattr(column.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series
