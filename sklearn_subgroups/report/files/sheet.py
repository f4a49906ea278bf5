"""A file's columns by name, before their cells are understood."""

from __future__ import annotations

import datetime
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.memory import check_memory
from ..._core.wording import count, listing
from .delimited import HEAD_ROWS, read_delimited
from .names import find_header, fold, name_columns

MAX_BYTES, MAX_CELLS = 50 * 10**9, 5 * 10**9
BYTES_PER_CELL = 8
SMALLER = "Keep only the columns that you need, or a random sample of the rows."

# Text as it was written; or a column of a format that has types.
Cells: TypeAlias = pa.ChunkedArray | pd.Series


@dataclass(eq=False)
class Sheet:
    columns: dict[str, Cells]
    notes: list[str]
    unnamed: list[str]  # the names that we gave
    separator: str | None = None


def read_sheet(
    path: Path, wanted: Collection[str] = (), encoding: str | None = None, sheet: str | None = None
) -> Sheet:
    """``wanted`` names help to find the header."""
    if not path.is_file():
        raise ValueError(f"{path} is not a file. Check its name and folder.")
    _check_size(path, n_bytes=path.stat().st_size)
    kind, notes, separator, n_above = path.suffix.lower(), [], None, 0
    columns: Sequence[Cells]
    if kind in (".xlsx", ".xlsm"):
        with _reading(path, "Excel"):
            header, columns, n_above = _read_workbook(path, wanted, sheet)
    elif kind in (".parquet", ".pq", ".dta"):
        with _reading(path, "Stata" if kind == ".dta" else "Parquet"):
            frame = pd.read_stata(path) if kind == ".dta" else _read_parquet(path)
        header, columns = list(map(str, frame)), [_from_typed(c) for _, c in frame.items()]
    else:
        layout, columns = read_delimited(path, wanted, encoding)
        header, separator, n_above = layout.header, layout.separator, layout.n_above
        if layout.encoding == "cp1252" and not encoding:
            notes.append("The file is not UTF-8, and was read as Windows-1252. See --encoding.")
    if n_above:
        notes.append(f"Skipped {count(n_above, 'row')} above the header.")

    is_filled = np.zeros(len(columns[0]) if columns else 0, dtype=bool)
    for cells in columns:
        if not is_filled.all():
            is_filled |= has_value(cells)
    if not is_filled.any():
        raise ValueError(f"{path} has no rows of data. Export the table again.")
    if not is_filled.all():
        notes.append(f"Skipped {count(int(np.sum(~is_filled)), 'empty row')}.")
        columns = [
            c[is_filled].reset_index(drop=True) if isinstance(c, pd.Series) else c.filter(is_filled)
            for c in columns
        ]
    result = Sheet({}, notes, [], separator)
    names = name_columns(header)
    for position, (name, cells) in enumerate(zip(names, columns, strict=True), 1):
        if not name and has_value(cells).any():
            result.unnamed.append(name := f"(column {position})")
        if name:
            result.columns[name] = cells
    return result


def has_value(cells: Cells) -> np.ndarray:
    if isinstance(cells, pd.Series):
        return cells.notna().to_numpy()
    return pc.fill_null(pc.not_equal(pc.utf8_trim_whitespace(cells), ""), False).to_numpy()


class _RefusalError(ValueError):
    """Ours, as against a parser's."""


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (_RefusalError, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each parser has errors of its own for a damaged file
        raise ValueError(f"{path} is not a valid {kind} file ({error}). Export it again.") from None


def _check_size(path: Path, n_bytes: int = 0, n_cells: int = 0) -> None:
    if n_bytes > MAX_BYTES or n_cells > MAX_CELLS:
        size = f"{n_cells:,} cells" if n_cells else f"{n_bytes / 1e9:,.0f} GB"
        raise _RefusalError(
            f"{path} holds {size}. The limit is {MAX_BYTES / 1e9:.0f} GB and {MAX_CELLS:,} cells. "
            + SMALLER
        )
    check_memory(1.5 * (n_bytes + BYTES_PER_CELL * n_cells), f"Reading {path}", SMALLER)


def _read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    metadata = parquet.read_metadata(path)
    _check_size(path, n_cells=metadata.num_rows * metadata.num_columns)
    frame = pd.read_parquet(path)
    return frame.reset_index(drop=frame.index.names == [None])


def _from_typed(column: pd.Series) -> Cells:
    """Text is text, whichever format it came in."""
    column = column.reset_index(drop=True)
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if is_categorical and column.cat.ordered:
        return column
    if pd.api.types.infer_dtype(column.cat.categories if is_categorical else column) != "string":
        return column
    return pa.chunked_array([pa.array(column.astype(object), pa.string(), from_pandas=True)])


def _read_workbook(
    path: Path, wanted: Collection[str], name: str | None
) -> tuple[list[str], list[Cells], int]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        _check_size(path, n_bytes=sum(member.file_size for member in archive.infolist()))
    with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
        sheets = [s for s in book.worksheets if name is None or fold(s.title) == fold(name)]
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs record them wrongly
        heads = {
            sheet.title: head
            for sheet in sheets
            for head in [
                [_texts(row) for row in sheet.iter_rows(max_row=HEAD_ROWS, values_only=True)]
            ]
            if any(map(any, head))
        }
        found = {title: find_header(head, wanted) for title, head in heads.items()}
        best = [title for title in found if found[title][1] == max(n for _, n in found.values())]
        if len(best) != 1:
            raise _RefusalError(
                f"{path} has the sheets {listing(book.sheetnames)}, and "
                + (
                    "several could be meant"
                    if best
                    else f"none {f'named {name!r} ' * bool(name)}holds data"
                )
                + ". Name one with --sheet."
            )
        index = found[best[0]][0]
        rows = list(book[best[0]].iter_rows(min_row=index + 1, values_only=True))
    columns = list(zip_longest(*rows))
    n_above = sum(map(any, heads[best[0]][:index]))
    return _texts([c[0] for c in columns]), [_from_cells(c[1:]) for c in columns], n_above


def _from_cells(values: Sequence[Any]) -> Cells:
    kinds = set(map(type, values)) - {type(None)}
    if kinds and (kinds <= {int, float} or kinds == {datetime.datetime}):
        return pd.Series(values)
    return pa.chunked_array([pa.array([text or None for text in _texts(values)], pa.string())])


def _texts(values: Sequence[Any]) -> list[str]:
    return ["" if value is None else str(value) for value in values]
