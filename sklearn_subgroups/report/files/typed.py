"""Formats whose columns have types: Parquet, Stata, SAS and SPSS."""

import codecs
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._core.errors import InputError
from ...explore.stream import ParquetFiles, conform, open_parquet
from .clocks import find_clock, read_clock
from .guards import check_size, reading
from .sheet import Sheet

# Each one's name, and pyreadstat's reader.
STATISTICAL = {".dta": ("Stata", "dta"), ".xpt": ("SAS", "xport"), ".sas7bdat": ("SAS", "sas7bdat")}
STATISTICAL |= {".sav": ("SPSS", "sav"), ".zsav": ("SPSS", "sav")}
PARQUET_NAME = re.compile(r"(?i)\.(?:parquet|parq|pq)(?:\.(?:gzip|snappy|zstd))?$")
RECORD = 80  # bytes, in a SAS transport file
NUMBERS = {"float": "float32", "int8": "Int8", "int16": "Int16", "int32": "Int32"}


def is_parquet(path: Path) -> bool:
    return path.is_dir() or bool(PARQUET_NAME.search(path.name))


def read_parquet(path: Path) -> Sheet:
    """Return the sheet of one Parquet file, or of a folder of them."""
    with reading(path, "Parquet"):
        source = ParquetFiles(files := open_parquet(path), None, lambda n_done, n_rows: None)
        check_size(path, n_cells=source.n_rows * len(source.schema))
        # Nullable, or long identifiers would be rounded wherever one is missing.
        whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
        table = conform(files.replace_schema(source.stored).to_table(), source.schema)
        frame = table.to_pandas(types_mapper=whole.get)
    frame = frame.reset_index(drop=frame.index.names in ([None], ["__null_dask_index__"]))
    sheet = Sheet(list(map(str, frame)), [], is_typed=True)
    sheet.cells = [
        column.map(_spell_uuid, "ignore") if source.logical_types.get(name) == "UUID" else column
        for name, (_, column) in zip(sheet.header, frame.items(), strict=True)
    ]
    sheet.faults = {
        j: fault for j, name in enumerate(sheet.header) if (fault := source.fault(name))
    }
    return sheet


def _spell_uuid(value: bytes | UUID) -> str:
    return str(UUID(bytes=value) if isinstance(value, bytes) else value)


def read_statistical(path: Path, encoding: str | None) -> Sheet:
    """Return the sheet of a Stata, SAS or SPSS file, with its value labels."""
    import pyreadstat

    program, kind = STATISTICAL[path.suffix.lower()]
    with reading(path, program):
        # As iconv spells it.
        encoding = encoding and codecs.lookup(encoding).name.replace("_", "-").removesuffix("-sig")
        read = partial(getattr(pyreadstat, f"read_{kind}"), str(path), encoding=encoding)
        if kind == "xport":
            _check_transport(path, read(metadataonly=True)[1].variable_storage_width.values())
        else:
            read = partial(read, user_missing=True)
        # pyreadstat knows only some formats of dates, and wraps durations at 24 hours.
        columns, about = read(output_format="dict", disable_datetime_conversion=True)
    cells, in_hours, coded_gaps = [], [], {}
    for position, (name, values) in enumerate(columns.items()):
        column = pd.Series(values, dtype=object).mask(lambda cell: cell == "")  # their missing text
        if (is_coded := _declared_missing(column, name, about)).any():
            column, coded_gaps[position] = column.mask(is_coded), is_coded
        if pd.api.types.infer_dtype(column).endswith(("floating", "integer", "float")):
            dtype = NUMBERS.get(about.readstat_variable_types[name], "float64")
            column = column.astype(dtype)  # type: ignore[call-overload]
            if clock := find_clock(program, about.original_variable_types[name]):
                column = read_clock(column, clock)
                in_hours += [] if clock.epoch else [position]
        cells.append(column)
    labels = {
        name: {code: label for code, label in of_codes.items() if not _is_letter(code, name, about)}
        for name, of_codes in about.variable_value_labels.items()
    }
    by_position = {j: labels[name] for j, name in enumerate(columns) if name in labels}
    titles = {j: title for j, title in enumerate(about.column_labels) if title}
    sheet = Sheet(list(columns), cells, is_typed=True, labels=by_position, titles=titles)
    sheet.coded_gaps = coded_gaps
    for position in in_hours:
        sheet.note_hours(position)
    return sheet


def _is_letter(code: object, name: str, about: Any) -> bool:
    """Return whether this is a missing number such as Stata's .a, which is read as its letter."""
    return isinstance(code, str) and about.readstat_variable_types[name] != "string"


def _declared_missing(column: pd.Series, name: str, about: Any) -> np.ndarray:
    """Return which cells hold one of Stata's or SAS's letters, or lie in one of SPSS's ranges."""
    is_coded = column.isin(about.missing_user_values.get(name, ()))
    for span in about.missing_ranges.get(name, ()):
        is_coded |= column.between(span["lo"], span["hi"])
    return is_coded.to_numpy()


def _check_transport(path: Path, widths: Iterable[int]) -> None:
    """A transport file counts neither its data sets nor its rows, so it is read to its end."""
    data = path.read_bytes()
    starts = [found.start() + RECORD for found in re.finditer(rb"HEADER RECORD\*{7}OBS", data)]
    if len(starts := [start for start in starts if start % RECORD == 0]) > 1:
        raise InputError(f"{path} holds {len(starts)} data sets. Export the one that you need.")
    padding = data[len(data) - (len(data) - starts[0]) % sum(widths) :]
    if len(data) % RECORD or padding.strip(b" \0"):
        raise ValueError("it was cut off inside a row")
