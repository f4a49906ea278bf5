"""Tables that can be read in batches, more than once and in one order."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import accumulate, islice
from typing import Any, NamedTuple, TypeAlias, TypeVar

import pandas as pd
import pyarrow as pa
from joblib import Parallel, delayed, effective_n_jobs
from pyarrow import dataset, parquet

from ..._core.errors import InputError
from ..._core.text.wording import listing
from .types import conform, declared_schema

BATCH_CELLS, MIN_PART_ROWS = 1_500_000, 500_000
T = TypeVar("T")


class FileBatch(NamedTuple):
    table: pa.Table
    start: int  # its first row, among all
    origin: str  # its file or partition, for messages
    offset: int  # its first row there


Work: TypeAlias = Callable[[Iterable[FileBatch]], T]


class ExternalTable(ABC):
    schema: pa.Schema
    n_rows: int

    @abstractmethod
    def reduce(self, work: Work[T], merge: Callable[[T, T], T], columns: list[str]) -> T:
        """Work on each part, and merge the results in their order. ``merge`` changes neither."""


class Piece(NamedTuple):
    """A row group."""

    fragment: Any
    group: int
    start: int
    offset: int


class ParquetFiles(ExternalTable):
    def __init__(self, files: Any, n_jobs: int | None, report: Callable[[int, int], None]) -> None:
        self.schema, self.n_jobs, self.report, self.n_rows = files.schema, n_jobs, report, 0
        # The parts do not depend on `n_jobs`, so neither does the rounding of their sums.
        self.parts: list[list[Piece]] = []
        kinds: dict[str, Any] = {}  # by column: its type, and a file that has it
        for fragment in files.get_fragments():
            with reading(fragment.path), fragment.open() as opened:
                about = (file := _open_file(opened)).metadata
            _check_columns(kinds, file.schema_arrow, fragment.path)
            start = self.n_rows
            for group in (group.id for group in fragment.row_groups):  # it may be part of a file
                if not self.parts or self.n_rows - self.parts[-1][0].start >= MIN_PART_ROWS:
                    self.parts.append([])
                self.parts[-1].append(Piece(fragment, group, self.n_rows, self.n_rows - start))
                self.n_rows += about.row_group(group).num_rows

        for name in (field.name for field in self.schema if pa.types.is_null(field.type)):
            position = self.schema.get_field_index(name)
            self.schema = self.schema.set(position, pa.field(name, kinds[name][0]))
        self.stored = self.schema
        columns = about.schema if kinds else ()
        self.logical_types = {column.path: str(column.logical_type) for column in columns}
        self.schema = declared_schema(self.stored, about) if kinds else self.stored

    def fault(self, name: str) -> str:
        """Return why a column cannot be used, or ""."""
        if self.logical_types.get(name) != "Interval":  # which Arrow reads as bytes
            return ""
        return (
            f"Column {name!r} holds intervals of months, days and seconds, which have no one unit. "
            "Export it as a number, such as seconds."
        )

    def reduce(self, work: Work[T], merge: Callable[[T, T], T], columns: list[str]) -> T:
        for fault in filter(None, map(self.fault, columns)):
            raise InputError(fault)

        def results() -> Iterator[T]:
            # A few at a time, or results would pile up behind a slow part.
            parts, n_threads = iter(self.parts), effective_n_jobs(self.n_jobs)
            with Parallel(n_threads, require="sharedmem") as parallel:
                while next_parts := list(islice(parts, 2 * n_threads)):
                    self.report(next_parts[0][0].start, self.n_rows)
                    yield from parallel(
                        delayed(work)(self._read(part, columns)) for part in next_parts
                    )
            self.report(self.n_rows, self.n_rows)

        return reduce(merge, results())

    def _read(self, part: list[Piece], columns: list[str]) -> Iterator[FileBatch]:
        for fragment, group, start, offset in part:
            keys = dataset.get_partition_keys(fragment.partition_expression)
            with reading(fragment.path), fragment.open() as opened:
                file, n_read = _open_file(opened), 0
                typed = {f.name for f in file.schema_arrow if not pa.types.is_null(f.type)}
                stored = [name for name in columns if name in typed]
                for rows in file.iter_batches(_size(columns), [group], stored, use_threads=False):
                    table = pa.Table.from_batches([rows])
                    for name in set(columns) - set(stored):  # in a folder's name, or all missing
                        value = pa.scalar(keys.get(name), self.stored.field(name).type)
                        table = table.append_column(name, pa.repeat(value, len(rows)))
                    table = conform(table.select(columns), self.schema)
                    yield FileBatch(table, start + n_read, fragment.path, offset + n_read)
                    n_read += len(rows)


class DaskFrame(ExternalTable):
    """Each partition is summed where it lives."""

    def __init__(self, frame: Any) -> None:
        import dask

        # They are fixed once, since Dask joins files otherwise for each choice of columns.
        self.partitions = frame.to_delayed()
        shapes = dask.compute(*map(dask.delayed(_shape), self.partitions))
        *self.starts, self.n_rows = accumulate((size for size, _ in shapes), initial=0)
        self.schema = max(shapes, key=lambda shape: shape[0])[1]

    def reduce(self, work: Work[T], merge: Callable[[T, T], T], columns: list[str]) -> T:
        import dask

        shared, partitions = dask.delayed([work], traverse=False), self.partitions
        results = [
            dask.delayed(_work_on)(shared, partition[columns], number, start)
            for number, (partition, start) in enumerate(zip(partitions, self.starts, strict=True))
        ]
        while len(results) > 1:
            pairs = (results[k : k + 2] for k in range(0, len(results), 2))
            results = [dask.delayed(reduce)(merge, pair) for pair in pairs]
        return results[0].compute()


def _shape(frame: pd.DataFrame) -> tuple[int, pa.Schema]:
    return len(frame), pa.Schema.from_pandas(frame, preserve_index=False)


def _work_on(shared: list[Work[T]], frame: pd.DataFrame, number: int, start: int) -> T:
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    size, origin = _size(table.column_names), f"partition {number}"
    offsets = range(0, len(table), size)
    return shared[0](FileBatch(table.slice(k, size), start + k, origin, k) for k in offsets)


def _open_file(opened: Any) -> Any:
    return parquet.ParquetFile(
        opened,
        buffer_size=1 << 20,
        pre_buffer=False,
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
    )


def _check_columns(kinds: dict[str, Any], schema: pa.Schema, path: str) -> None:
    """Refuse columns unlike the earlier files' ``kinds``, and add to those."""
    if kinds and (odd := kinds.keys() ^ set(schema.names)):
        raise InputError(
            f"{path} differs from {next(iter(kinds.values()))[1]} in the columns "
            f"{listing(sorted(odd))}, which only one has. Mend or move it."
        )
    for field in schema:
        if field.name not in kinds or pa.types.is_null(kinds[field.name][0]):
            kinds[field.name] = field.type, path
        kind, other = kinds[field.name]
        if _kind(field.type) not in ("null", _kind(kind)):
            raise InputError(
                f"{path} differs from {other} in the columns' types: {field.name!r} is "
                f"{field.type}, not {kind}. Mend or move it."
            )


@contextmanager
def reading(path: str) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise InputError(
            f"{path} is not a valid Parquet file ({error}). Export it again, or move it."
        ) from None


def _kind(kind: pa.DataType) -> str:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return str(kind).removeprefix("large_").removesuffix("_view")


def _size(columns: list[str]) -> int:
    return min(max(BATCH_CELLS // len(columns), 1024), 1 << 17)
