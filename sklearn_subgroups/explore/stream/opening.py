"""From what the user passes to a source."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import dataset, parquet

from ..._core.errors import InputError, InputTypeError
from .tables import DaskFrame, ExternalTable, ParquetFiles, reading


@contextmanager
def open_source(
    source: Any,
    choose: Callable[[list[str]], list[str]],
    n_jobs: int | None,
    report: Callable[[int, int], None] | None,
) -> Iterator[ExternalTable]:
    """``choose`` picks the columns that are needed. ``report`` hears how many rows are done."""
    library = type(source).__module__.partition(".")[0].lstrip("_")
    report = report or (lambda n_done, n_rows: None)
    if library.startswith("dask"):
        yield DaskFrame(source)
    elif isinstance(source, (str, os.PathLike)):
        yield ParquetFiles(open_parquet(source), n_jobs, report)
    elif _is_whole_parquet(source):
        yield ParquetFiles(source, n_jobs, report)
    else:  # a query may be costly, and need not give its rows in one order twice
        with tempfile.TemporaryDirectory() as folder:
            _copy(source, library, choose, path := str(Path(folder, "copy of the source")))
            yield ParquetFiles(open_parquet(path), n_jobs, report)


def open_parquet(path: str | os.PathLike) -> Any:
    """Return a file or a folder as an Arrow dataset."""
    if "://" not in (path := os.fspath(path)) and not os.path.exists(path):
        raise InputError(f"{path} is not a file or a folder. Check its name.")
    form = dataset.ParquetFileFormat(coerce_int96_timestamp_unit="us")
    with reading(path):
        files = dataset.dataset(path, format=form, partitioning="hive")
        keys = (dataset.get_partition_keys(f.partition_expression) for f in files.get_fragments())
        if not (names := {name: None for of_file in keys for name in of_file}):
            return files
        schema = pa.schema([(name, _type_of_key(files, name)) for name in names])
        folders = dataset.partitioning(schema, flavor="hive")
        return dataset.dataset(path, format=form, partitioning=folders)


def _type_of_key(files: Any, name: str) -> pa.DataType:
    """Arrow would take 01 in a folder's name for a number, and true for text."""
    pattern = f"/{re.escape(name.lower())}=(?!__hive)([^/]*)"
    texts = set(re.findall(pattern, "".join(files.files).lower()))
    if texts and texts <= {"true", "false"}:
        return pa.bool_()
    has_zeros = any(re.match(r"0\d", text) for text in texts)
    return pa.string() if has_zeros else files.schema.field(name).type


def _is_whole_parquet(source: Any) -> bool:
    if not isinstance(getattr(source, "format", None), dataset.ParquetFileFormat):
        return False
    try:
        source.get_fragments()
    except ValueError:  # it has a filter
        return False
    return True


def _copy(source: Any, library: str, choose: Callable[[list[str]], list[str]], path: str) -> None:
    if library == "polars":
        columns = choose(source.lazy().collect_schema().names())
        source.lazy().select(columns).sink_parquet(path, compression="lz4")
        return
    if isinstance(source, dataset.Dataset):
        batches = source.scanner(columns=choose(source.schema.names)).to_reader()
    elif library == "duckdb":
        names = ['"' + name.replace('"', '""') + '"' for name in choose(source.columns)]
        batches = pa.RecordBatchReader.from_stream(source.project(", ".join(names)))
    elif hasattr(source, "__arrow_c_stream__"):
        batches = pa.RecordBatchReader.from_stream(source)
    else:
        raise InputTypeError(
            f"source is a {type(source).__name__}. Pass a Parquet file or folder, an Arrow "
            "dataset, a DuckDB relation, a polars LazyFrame or a Dask DataFrame; or use fit."
        )
    with parquet.ParquetWriter(path, batches.schema, compression="lz4") as writer:
        for batch in batches:
            writer.write_batch(batch)
