"""Excel workbooks."""

import re
import zipfile
from collections.abc import Collection, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ..._core.errors import InputError
from ..._core.text.spelling import fold
from ..._core.text.wording import listing
from .guards import check_size, reading
from .names import HEAD_ROWS, find_header
from .sheet import Cells, Sheet

LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a number's format


def read_workbook(path: Path, wanted: Collection[str], name: str | None) -> Sheet:
    import openpyxl

    with reading(path, "Excel"):
        with zipfile.ZipFile(path) as archive:
            check_size(path, n_bytes=sum(member.file_size for member in archive.infolist()))
            parts = (archive.read(entry) for entry in archive.namelist() if "worksheets/" in entry)
            is_plain = not any(re.search(rb"[<:](mergeCell|f)[ >]", part) for part in parts)
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            page, index, head = _choose(book, wanted, name, path)
            # By column and row. Most of the grid may be empty, however far its formats reach.
            values: dict[int, dict[int, Any]] = {}
            is_percent: dict[int, bool] = {}
            for cell in chain.from_iterable(page.iter_rows(min_row=index + 2)):
                if cell.value is not None or cell.data_type != "n":
                    values.setdefault(cell.column - 1, {})[cell.row] = cell.value
                    if type(cell.value) in (int, float) and is_percent.get(cell.column - 1, True):
                        is_percent[cell.column - 1] = "%" in LITERAL.sub("", cell.number_format)
        sheet = Sheet(head[index], [], above=head[:index])
        if not is_plain:  # only the slower reading shows merged cells and formulas
            _look_closer(openpyxl.load_workbook(path)[page.title], index + 2, values, sheet)
    sheet.header += [""] * (max(values, default=0) + 1 - len(sheet.header))
    rows = sorted(set().union(*values.values()))
    columns = [[values.get(j, {}).get(row) for row in rows] for j in range(len(sheet.header))]
    for j in filter(is_percent.get, is_percent):  # as they would be saved in a CSV
        columns[j] = [round(100 * v, 12) if isinstance(v, (int, float)) else v for v in columns[j]]
        sheet.note(j, f"Column {sheet.header[j]!r} is read in per cent, as it is shown.")
    sheet.cells = list(map(_as_cells, columns))
    return sheet


def _choose(
    book: Any, wanted: Collection[str], name: str | None, path: Path
) -> tuple[Any, int, list[list[str]]]:
    """Return the worksheet to read, the number of its header's row, and its first rows.

    It is the one called ``name``, or else the only one with the most ``wanted`` columns.
    """
    heads = {}
    for page in (s for s in book.worksheets if name is None or fold(s.title) == fold(name)):
        page.reset_dimensions()  # some programs record them wrongly
        rows = page.iter_rows(max_row=HEAD_ROWS, values_only=True)
        head = [["" if value is None else str(value) for value in row] for row in rows]
        if any(map(any, head)):
            heads[page.title] = head
    found = {title: find_header(head, wanted) for title, head in heads.items()}
    best = [title for title in found if found[title][1] == max(n for _, n in found.values())]
    if len(best) != 1:
        fault = f"none {f'named {name!r} ' if name else ''}holds data"
        raise InputError(
            f"{path} has the sheets {listing(book.sheetnames)}, and "
            f"{'several could be meant' if best else fault}. Name one with --sheet."
        )
    return book[best[0]], found[best[0]][0], heads[best[0]]


def _look_closer(page: Any, first: int, values: dict[int, dict[int, Any]], sheet: Sheet) -> None:
    """Mark columns of formulas with no stored value as faulty, and fill in merged cells.

    ``values`` holds the cells by column and row, from row ``first`` on, and is changed in place.
    """
    rows = set().union(*values.values())
    for j, name in enumerate(sheet.header):
        gaps = (row for row in rows - values.get(j, {}).keys() if name)
        if any(page.cell(row, j + 1).data_type == "f" for row in gaps):
            sheet.faults[j] = (
                f"Column {name!r} holds formulas whose values were never stored. Open the "
                "workbook in a spreadsheet, and save it."
            )
    for area in page.merged_cells.ranges:
        column = values.get(area.min_col - 1, {})
        if area.min_row >= first and area.min_row in column:
            merged = (row for row in rows if area.min_row < row <= area.max_row)
            column |= dict.fromkeys(merged, column[area.min_row])
            sheet.notes.append("Cells that are merged down a column hold their value in every row.")


def _as_cells(values: Sequence[Any]) -> Cells:
    """Return a column of pure text as Arrow text, like a CSV's, and any other as a Series."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {str}:
        return pa.chunked_array([pa.array(values, pa.string())])
    return pd.Series(values, dtype=None if kinds <= {int, float} else object)
