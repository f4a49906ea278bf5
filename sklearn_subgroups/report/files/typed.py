"""Formats whose columns have types: Parquet, Stata, SAS and SPSS."""

import codecs
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ...explore.stream import open_parquet, open_source
from .guards import check_size, reading
from .sheet import Sheet

# Each one's name, and pyreadstat's reader.
STATISTICAL = {".dta": ("Stata", "dta"), ".xpt": ("SAS", "xport"), ".sas7bdat": ("SAS", "sas7bdat")}
STATISTICAL |= {".sav": ("SPSS", "sav"), ".zsav": ("SPSS", "sav")}
NUMBERS = {"float": "float32", "int8": "Int8", "int16": "Int16", "int32": "Int32"}


def is_parquet(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".parquet", ".pq")


def read_parquet(path: Path) -> Sheet:
    """Return the sheet of one Parquet file, or of a folder of them."""
    with (
        reading(path, "Parquet"),
        open_source(files := open_parquet(path), list, None, None) as source,
    ):
        check_size(path, n_cells=source.n_rows * len(source.schema))
        # Nullable, or long identifiers would be rounded wherever one is missing.
        whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
        frame = files.replace_schema(source.schema).to_table().to_pandas(types_mapper=whole.get)
    frame = frame.reset_index(drop=frame.index.names == [None])
    return Sheet(list(map(str, frame)), [column for _, column in frame.items()], is_typed=True)


def read_statistical(path: Path, encoding: str | None) -> Sheet:
    """Return the sheet of a Stata, SAS or SPSS file, with its value labels."""
    import pyreadstat

    name, kind = STATISTICAL[path.suffix.lower()]
    with reading(path, name):
        if kind == "xport" and path.stat().st_size % 80:  # it does not count its rows
            raise ValueError("it was cut off inside a record")
        encoding = encoding and codecs.lookup(encoding).name
        read = getattr(pyreadstat, f"read_{kind}")
        columns, about = read(str(path), encoding=encoding, output_format="dict")
    cells = []
    for name, values in columns.items():
        column = pd.Series(values, dtype=object).mask(lambda cell: cell == "")  # their missing text
        is_number = pd.api.types.infer_dtype(column).endswith(("floating", "integer", "float"))
        dtype = NUMBERS.get(about.readstat_variable_types[name], "float64")
        cells.append(column.astype(dtype) if is_number else column)  # type: ignore[call-overload]
    labels = about.variable_value_labels
    by_position = {j: labels[name] for j, name in enumerate(columns) if name in labels}
    titles = {j: title for j, title in enumerate(about.column_labels) if title}
    return Sheet(list(columns), cells, is_typed=True, labels=by_position, titles=titles)
