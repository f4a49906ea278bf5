"""From what the user passes to a source."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import dataset, parquet

from ..._core.errors import InputError, InputTypeError
from .folders import open_parquet
from .tables import DaskFrame, ExternalTable, ParquetFiles
from .types import conform, without_views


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
        yield DaskFrame(source[choose(list(source.columns))])
    elif isinstance(source, (str, os.PathLike)):
        yield ParquetFiles(open_parquet(source), n_jobs, report)
    elif _is_whole_parquet(source):
        yield ParquetFiles(source, n_jobs, report)
    else:  # a query may be costly, and need not give its rows in one order twice
        with tempfile.TemporaryDirectory() as folder:
            _copy(source, library, choose, path := str(Path(folder, "copy of the source")))
            yield ParquetFiles(open_parquet(path), n_jobs, report)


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
        columns = choose((types := source.lazy().collect_schema()).names())
        _check_types({name: types[name] for name in columns})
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
    _check_types(dict(zip(batches.schema.names, batches.schema.types, strict=True)))
    schema = without_views(batches.schema)
    with parquet.ParquetWriter(path, schema, compression="lz4") as writer:
        for batch in batches:
            writer.write_table(conform(pa.Table.from_batches([batch]), schema))


def _check_types(types: dict[str, Any]) -> None:
    for name, kind in types.items():
        if str(kind).endswith(("Int128", "_interval")):
            raise InputError(
                f"Column {name!r} holds {kind}, which Parquet cannot. Cast it to a 64-bit number "
                "or to text; or name the features, and leave it out."
            )
