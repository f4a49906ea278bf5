"""Open a file of any format, and find its rows of data and its columns' names."""

import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.text.spelling import fold, tidy
from ..._core.text.wording import count
from . import spellings
from .delimited import read_delimited
from .guards import check_size
from .sheet import Sheet, as_text, has_value
from .typed import STATISTICAL, is_parquet, read_parquet, read_statistical

TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}
MAX_HEADER_ROWS = 3


def read_sheet(
    path: Path,
    wanted: Collection[str] = (),
    encoding: str | None = None,
    sheet_name: str | None = None,
    skip_rows: int | None = None,
) -> Sheet:
    """Return a file's rows of data, by column. The ``wanted`` names help to find the header."""
    if not path.exists():
        raise InputError(f"{path} is not a file. Check its name and folder.")
    check_size(path, n_bytes=path.stat().st_size)
    if is_parquet(path):
        sheet = read_parquet(path)
    elif (kind := path.suffix.lower()) in STATISTICAL:
        sheet = read_statistical(path, encoding)
    elif kind in (".xlsx", ".xlsm"):
        from .workbook import read_workbook  # openpyxl is slow to import

        sheet = read_workbook(path, wanted, sheet_name)
    else:
        sheet = read_delimited(path, wanted, encoding)
    if n_above := sum(any(map(str.strip, row)) for row in sheet.above):
        sheet.notes.append(f"Skipped {count(n_above, 'row')} above the header.")
    # In a typed file, or a single column, an empty row is a row whose values are missing.
    if not sheet.is_typed and len(sheet.header) > 1:
        drop_empty_rows(sheet)
    _drop_captions(sheet, skip_rows)
    if not len(sheet):
        raise InputError(f"{path} has no rows of data. Export the table again.")
    _name_columns(sheet)
    return sheet


def drop_empty_rows(sheet: Sheet) -> None:
    is_filled = np.zeros(len(sheet), dtype=bool)
    for cells in sheet.cells:
        is_filled = is_filled if is_filled.all() else is_filled | has_value(cells)
    if not is_filled.all():
        sheet.notes.append(f"Skipped {count(int(np.sum(~is_filled)), 'empty row')}.")
        sheet.keep(is_filled)


def _drop_captions(sheet: Sheet, skip_rows: int | None) -> None:
    """Drop a survey's questions or a row of units under the header, and totals at the end."""
    n_first = max((skip_rows or 0) - len(sheet.above), 0)
    has_totals = False
    if not sheet.is_typed and len(sheet) > MAX_HEADER_ROWS + 1:
        first, last = _folded(sheet, slice(20)), _folded(sheet, slice(len(sheet) - 1, None))
        is_number = np.vectorize(spellings.is_number)(first)
        is_word = ~is_number & ~np.isin(first, list(spellings.MISSING_AMONG_NUMBERS))
        below = slice(MAX_HEADER_ROWS, None)
        holds_numbers = is_number[:, below].any(axis=1) & ~is_word[:, below].any(axis=1)
        n_judged = MAX_HEADER_ROWS if skip_rows is None else 0  # the user's count is final
        for row in range(n_judged):
            is_dashes = len(first) > 1 and re.fullmatch("[-–—]+", "".join(first[:, row]))
            is_caption = is_dashes or is_word[holds_numbers, row].sum() > 1
            is_survey = first[0, row].startswith('{"importid"')
            if is_survey or (is_caption and not is_number[:, : row + 1].any()):
                n_first = row + 1
        has_totals = last[0, 0].rstrip(":") in TOTALS and last[0, 0] not in first[0, :-1]
    if n_first:
        sheet.notes.append(f"Skipped {count(n_first, 'row')} below the header. See --skip-rows.")
    if has_totals:
        sheet.notes.append("Skipped the last row, which holds totals.")
    if n_first or has_totals:
        rows = np.arange(len(sheet))
        sheet.keep((rows >= n_first) & (rows < len(sheet) - int(has_totals)))


def _folded(sheet: Sheet, rows: slice) -> np.ndarray:
    """Return these rows' cells as folded text, with shape (n_columns, n_rows)."""
    texts = (as_text(cells[rows]).fill_null("").to_pylist() for cells in sheet.cells)
    return np.array([list(map(fold, column)) for column in texts], dtype=object)


def _name_columns(sheet: Sheet) -> None:
    """Fill in the sheet's ``positions`` by tidy names, and mark unnamed and repeated columns."""
    names = [" ".join(re.sub(r"[\x00-\x1f\x7f]", " ", tidy(cell)).split()) for cell in sheet.header]
    times = Counter(names)
    for position, (name, cells) in enumerate(zip(names, sheet.cells, strict=True)):
        if not name and has_value(cells).any():
            sheet.unnamed.append(name := f"(column {position + 1})")
        elif name and times[name] > 1:
            remedy = "Rename them, or leave them out with --exclude."
            sheet.faults[position] = f"The file has several columns named {name!r}. {remedy}"
        if name:
            sheet.positions.setdefault(name, position)
