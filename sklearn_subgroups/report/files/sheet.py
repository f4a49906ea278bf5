"""A file's columns by name, before their cells are understood."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.errors import InputError
from ..._core.wording import count
from .delimited import read_delimited
from .guards import check_size, reading
from .names import name_columns
from .typed import Cells, as_cells, read_parquet, read_stata
from .workbook import read_workbook


@dataclass(eq=False)
class Sheet:
    columns: dict[str, Cells]
    notes: list[str]
    unnamed: list[str]  # the names that we gave
    separator: str | None
    codes: pd.DataFrame  # behind Stata's labels


def read_sheet(
    path: Path,
    wanted: Collection[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    texts: Collection[str] | None = None,
) -> Sheet:
    """``wanted`` names help to find the header. ``texts`` stay as written; by default all do."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check its name and folder.")
    check_size(path, n_bytes=path.stat().st_size)
    kind, separator, n_above, codes = path.suffix.lower(), None, 0, pd.DataFrame()
    notes: list[str] = []
    columns: Sequence[Cells]
    if kind in (".xlsx", ".xlsm"):
        with reading(path, "Excel"):
            header, columns, n_above = read_workbook(path, wanted, sheet)
    elif kind in (".parquet", ".pq", ".dta"):
        with reading(path, "Stata" if kind == ".dta" else "Parquet"):
            frame, codes = (
                read_stata(path, notes) if kind == ".dta" else (read_parquet(path), codes)
            )
        header, columns = list(map(str, frame)), [as_cells(c) for _, c in frame.items()]
    else:
        layout, columns = read_delimited(path, wanted, encoding, texts)
        columns = [c if c.type == pa.string() else c.to_pandas() for c in columns]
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
        raise InputError(f"{path} has no rows of data. Export the table again.")
    if not is_filled.all():
        notes.append(f"Skipped {count(int(np.sum(~is_filled)), 'empty row')}.")
        columns = [
            c[is_filled].reset_index(drop=True) if isinstance(c, pd.Series) else c.filter(is_filled)
            for c in columns
        ]
    result = Sheet({}, notes, [], separator, codes[is_filled] if codes.size else codes)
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
