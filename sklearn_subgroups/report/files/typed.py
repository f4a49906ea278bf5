"""Formats whose columns have types: Parquet and Stata."""

from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.wording import listing
from .guards import check_size

# Text as it was written; or a column of a format that has types.
Cells: TypeAlias = pa.ChunkedArray | pd.Series


def read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    metadata = parquet.read_metadata(path)
    check_size(path, n_cells=metadata.num_rows * metadata.num_columns)
    # Nullable, or long identifiers would be rounded wherever one is missing.
    frame = parquet.read_table(path).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    return frame.reset_index(drop=frame.index.names == [None])


def read_stata(path: Path, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table with labels where every value has one; and the codes behind those labels."""
    codes = pd.read_stata(path, convert_categoricals=False)
    labelled = {}
    try:
        labelled = dict(pd.read_stata(path).items())
    except ValueError:  # some column gives two values one label, and so keeps its codes
        for name in codes:
            with suppress(ValueError):
                labelled[name] = pd.read_stata(path, columns=[name])[name]
    texts = {}
    for name, column in labelled.items():
        values = column.dropna().unique() if isinstance(column.dtype, pd.CategoricalDtype) else []
        labels = [value for value in values if isinstance(value, str)]
        if labels and len(labels) == len(values):
            texts[name] = column.astype(object)
        elif labels:
            notes.append(
                f"Column {name!r} is read as numbers, also the codes for {listing(labels)}."
            )
    return codes.assign(**texts), codes[list(texts)]


def as_cells(column: pd.Series) -> Cells:
    """Text is text, whichever format it came in, and 0.3 is 0.3 in any precision."""
    column = column.reset_index(drop=True)
    if column.dtype == "float32":
        written = pc.cast(pa.array(column, from_pandas=True), pa.string())
        return pc.cast(written, pa.float64()).to_pandas()
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if is_categorical and column.cat.ordered:
        return column
    if pd.api.types.infer_dtype(column.cat.categories if is_categorical else column) != "string":
        return column
    return pa.chunked_array([pa.array(column.astype(object), pa.string(), from_pandas=True)])


def as_text(cells: Cells) -> pa.ChunkedArray:
    """Whole numbers have no decimals, as in the program that showed them."""
    if not isinstance(cells, pd.Series):
        return cells
    code, values = pd.factorize(cells.map(str, "ignore") if cells.dtype == object else cells)
    texts = [str(value).removesuffix(".0" if cells.dtype.kind == "f" else "") for value in values]
    return pa.chunked_array([pa.array(texts, pa.string()).take(pa.array(code, mask=code < 0))])
