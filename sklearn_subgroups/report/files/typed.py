"""Formats whose columns have types: Parquet, Stata, SAS and SPSS."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from ..._core.errors import InputError
from .guards import check_size, reading
from .sheet import Sheet

# Each one's name, and pyreadstat's reader.
STATISTICAL = {".dta": ("Stata", "dta"), ".xpt": ("SAS", "xport"), ".sas7bdat": ("SAS", "sas7bdat")}
STATISTICAL |= {".sav": ("SPSS", "sav"), ".zsav": ("SPSS", "sav")}
NUMBERS = {"float": "float32", "int8": "Int8", "int16": "Int16", "int32": "Int32"}


def is_parquet(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".parquet", ".pq")


def read_parquet(path: Path) -> Sheet:
    """One file, or a folder of them."""
    from pyarrow import parquet

    with reading(path, "Parquet"):
        source = parquet.ParquetDataset(path, coerce_int96_timestamp_unit="us")
        # Arrow would read them all by the first one's columns.
        kinds = [{f.name: f.type for f in part.physical_schema} for part in source.fragments]
        for other in (f for f, own in zip(source.files, kinds, strict=True) if own != kinds[0]):
            raise InputError(f"{other} has other columns than {source.files[0]}. Mend or move it.")
        n_rows = sum(part.count_rows() for part in source.fragments)
        check_size(path, n_cells=n_rows * len(source.schema))
        # Nullable, or long identifiers would be rounded wherever one is missing.
        whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
        frame = source.read().to_pandas(types_mapper=whole.get)
    frame = frame.reset_index(drop=frame.index.names == [None])
    return Sheet(list(map(str, frame)), [column for _, column in frame.items()], is_typed=True)


def read_statistical(path: Path, encoding: str | None) -> Sheet:
    import pyreadstat

    name, kind = STATISTICAL[path.suffix.lower()]
    with reading(path, name):
        read = getattr(pyreadstat, f"read_{kind}")
        columns, about = read(str(path), encoding=encoding, output_format="dict")
    cells = []
    for name, values in columns.items():
        own = pd.Series(values, dtype=object).mask(lambda own: own == "")  # their missing text
        is_number = pd.api.types.infer_dtype(own).endswith(("floating", "integer", "float"))
        dtype = NUMBERS.get(about.readstat_variable_types[name], "float64")
        cells.append(own.astype(dtype) if is_number else own)  # type: ignore[call-overload]
    labels = about.variable_value_labels
    by_position = {j: labels[name] for j, name in enumerate(columns) if name in labels}
    return Sheet(list(columns), cells, is_typed=True, labels=by_position)
