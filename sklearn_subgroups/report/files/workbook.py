"""Excel workbooks."""

import re
import zipfile
from collections.abc import Collection, Sequence
from contextlib import closing
from datetime import datetime, time, timedelta
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import openpyxl
import pandas as pd
import pyarrow as pa
from openpyxl.utils.datetime import to_excel
from openpyxl.utils.escape import unescape

from ..._core.errors import InputError
from ..._core.text.spelling import fold
from ..._core.text.wording import listing
from .guards import check_size, reading
from .names import HEAD_ROWS, find_header
from .sheet import Cells, Sheet

# By column and row. Most of it may be empty, however far its formats reach.
Grid: TypeAlias = dict[int, dict[int, Any]]
LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a number's format
TIME_ALONE = re.compile(r"[^dy]*[hs][^dy]*", re.IGNORECASE)
STALE = rb'fullCalcOnLoad="(1|true)"'  # its writer has left the formulas for Excel to work out
TIMES, PERCENTAGES, PLAIN = "times", "percentages", "plain numbers"
MAX_DURATION = 10_000  # days. More is a date after 1927, of which only the time is shown.


def read_workbook(path: Path, wanted: Collection[str], name: str | None) -> Sheet:
    with reading(path, "Excel"):
        with zipfile.ZipFile(path) as archive:
            check_size(path, n_bytes=sum(member.file_size for member in archive.infolist()))
            parts = (archive.read(entry) for entry in archive.namelist() if "worksheets/" in entry)
            is_plain = not any(re.search(rb"[<:](mergeCell|f)[ >]", part) for part in parts)
            is_stale = bool(re.search(STALE, archive.read("xl/workbook.xml")))
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            page, index, head = _choose(book, wanted, name, path)
            values: Grid = {}
            units: dict[int, dict[str, str]] = {}  # by column: each unit, and a cell that has it
            for cell in chain.from_iterable(page.iter_rows(min_row=index + 2)):
                if cell.value is not None or cell.data_type != "n":
                    value, unit = _read_cell(cell, book.epoch)
                    values.setdefault(cell.column - 1, {})[cell.row] = value
                    if unit and unit not in (seen := units.setdefault(cell.column - 1, {})):
                        seen[unit] = cell.coordinate
        sheet = Sheet(head[index], [], above=head[:index])
        if not is_plain:  # only the slower reading shows merged cells and formulas
            page = openpyxl.load_workbook(path)[page.title]
            _check_formulas(page, values, sheet, is_stale)
            _fill_merged(page, index + 2, values, sheet)
    sheet.header += [""] * (max(values, default=0) + 1 - len(sheet.header))
    rows = sorted(set().union(*values.values()))
    columns = [[values.get(j, {}).get(row) for row in rows] for j in range(len(sheet.header))]
    for j, seen in sorted(units.items()):
        _note_units(sheet, j, seen)
    sheet.cells = list(map(_as_cells, columns))
    return sheet


def _read_cell(cell: Any, epoch: datetime) -> tuple[Any, str | None]:
    """Return a cell's value as it is shown, and the unit of a number. A plain 0 suits any unit."""
    if cell.data_type == "d" and (hours := _hours(cell, epoch)) is not None:
        return hours, TIMES
    if type(cell.value) not in (int, float):
        return _unescape(cell.value), None
    if "%" in (display := cell.number_format) and "%" in LITERAL.sub("", display):
        return round(100 * cell.value, 12), PERCENTAGES  # as it would be saved in a CSV
    return cell.value, PLAIN if cell.value else None


def _note_units(sheet: Sheet, position: int, units: dict[str, str]) -> None:
    name = sheet.header[position]
    if len(units) > 1:
        kinds = " and ".join(f"{unit} (as in cell {cell})" for unit, cell in units.items())
        sheet.faults[position] = f"Column {name!r} mixes {kinds}. Give all its cells one format."
    elif TIMES in units:
        sheet.note_hours(position)
    elif PERCENTAGES in units:
        sheet.note(position, f"Column {name!r} is read in per cent, as it is shown.")


def _unescape(value: Any) -> Any:
    """A workbook stores a control character by its code, as in ``_x000D_``."""
    return unescape(value) if isinstance(value, str) and "_x" in value else value


def _hours(cell: Any, epoch: datetime) -> float | None:
    """Return a duration or a time of day in hours, and None for a date."""
    days = to_excel(cell.value, epoch)
    # openpyxl makes a date of any day or more, even under a format such as h:mm.
    is_long = TIME_ALONE.fullmatch(LITERAL.sub("", cell.number_format)) and days < MAX_DURATION
    return round(24 * days, 9) if is_long or isinstance(cell.value, (time, timedelta)) else None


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
        head = [["" if value is None else str(_unescape(value)) for value in row] for row in rows]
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


def _check_formulas(page: Any, values: Grid, sheet: Sheet, is_stale: bool) -> None:
    """Mark the columns whose formulas have no stored value, or only 0 in the place of one."""
    rows = set().union(*values.values())
    for j, name in enumerate(sheet.header):
        column = values.get(j, {})
        formulas = [row for row in rows if name and page.cell(row, j + 1).data_type == "f"]
        is_placeholder = is_stale and {column.get(row) for row in formulas} == {0}
        if is_placeholder or not column.keys() >= set(formulas):
            sheet.faults[j] = (
                f"Column {name!r} holds formulas whose values were never stored. Open the "
                "workbook in a spreadsheet, and save it."
            )


def _fill_merged(page: Any, first: int, values: Grid, sheet: Sheet) -> None:
    """Give every row of a merged cell its value, in place, from row ``first`` on."""
    rows = set().union(*values.values())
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
