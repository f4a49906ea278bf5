"""Excel workbooks."""

import datetime
import zipfile
from collections.abc import Collection, Sequence
from contextlib import closing
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ..._core.errors import InputError
from ..._core.wording import listing
from .delimited import HEAD_ROWS
from .guards import check_size
from .names import find_header, fold
from .typed import Cells


def read_workbook(
    path: Path, wanted: Collection[str], name: str | None
) -> tuple[list[str], list[Cells], int]:
    """The header, the columns, and the number of rows above the header."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_size(path, n_bytes=sum(member.file_size for member in archive.infolist()))
    with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
        sheets = [s for s in book.worksheets if name is None or fold(s.title) == fold(name)]
        heads = {}
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs record them wrongly
            head = [_texts(row) for row in sheet.iter_rows(max_row=HEAD_ROWS, values_only=True)]
            if any(map(any, head)):
                heads[sheet.title] = head
        found = {title: find_header(head, wanted) for title, head in heads.items()}
        best = [title for title in found if found[title][1] == max(n for _, n in found.values())]
        if len(best) != 1:
            fault = f"none {f'named {name!r} ' if name else ''}holds data"
            raise InputError(
                f"{path} has the sheets {listing(book.sheetnames)}, and "
                f"{'several could be meant' if best else fault}. Name one with --sheet."
            )
        index = found[best[0]][0]
        rows = list(book[best[0]].iter_rows(min_row=index + 1, values_only=True))
        first = book[best[0]].iter_rows(min_row=index + 2, max_row=index + HEAD_ROWS)
        percents = {j for row in first for j, c in enumerate(row) if "%" in (c.number_format or "")}
    # As they are shown, and as they would be saved in a CSV.
    columns = [
        [f"{100 * v:.12g}%" if isinstance(v, (int, float)) else v for v in c]
        if j in percents
        else c
        for j, c in enumerate(zip_longest(*rows))
    ]
    n_above = sum(map(any, heads[best[0]][:index]))
    return _texts([c[0] for c in columns]), [_from_cells(c[1:]) for c in columns], n_above


def _from_cells(values: Sequence[Any]) -> Cells:
    kinds = set(map(type, values)) - {type(None)}
    if kinds and (kinds <= {int, float} or kinds == {datetime.datetime}):
        return pd.Series(values)
    return pa.chunked_array([pa.array([text or None for text in _texts(values)], pa.string())])


def _texts(values: Sequence[Any]) -> list[str]:
    return ["" if value is None else str(value) for value in values]
