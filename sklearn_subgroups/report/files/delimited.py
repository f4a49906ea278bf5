"""CSV and TSV: find the encoding, the separator and the header, and read the cells."""

import codecs
import csv
import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ..._core.errors import InputError
from .names import find_header, fold

HEAD_BYTES, HEAD_ROWS = 1 << 20, 100
SEPARATORS = ("\t", ";", ",", "|")
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
PLAIN_NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(?:e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"%PDF", b"\xd0\xcf\x11\xe0", b"\x89PNG", b"\x80\x04")


@dataclass(frozen=True)
class FileLayout:
    encoding: str
    separator: str
    header: list[str]
    n_above: int  # rows with something in them
    first_line: int  # of the data
    start: int  # of the data, in bytes
    has_padded_quotes: bool
    decimals: list[int]  # the columns whose first cells are all plain numbers, some with a fraction


def read_delimited(
    path: Path, wanted: Collection[str], encoding: str | None, texts: Collection[str] | None
) -> tuple[FileLayout, list[pa.ChunkedArray]]:
    """Plain decimals are read as numbers at once, except in ``texts``, or if that is None."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if head.startswith(ARCHIVES):
        raise InputError(f"{path} is not a text file. Save it as CSV, xlsx, Parquet or Stata.")
    mark = next((mark for mark in MARKS if head.startswith(mark)), b"")
    encodings = [MARKS[mark]] if mark else [encoding] if encoding else _guess_encodings(head)
    for name in encodings:
        try:
            layout = _find_layout(head, len(mark), name, wanted, path)
            kept = set(map(fold, layout.header if texts is None else texts))
            decimals = [j for j in layout.decimals if fold(layout.header[j]) not in kept]
            columns = None
            if decimals and not layout.has_padded_quotes:
                columns = _read_quickly(path, layout, decimals)
            if columns is None and not layout.has_padded_quotes:
                columns = _read_quickly(path, layout, [])
            columns = _read_carefully(path, layout) if columns is None else columns
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"--encoding {name} is not known. Try utf-8 or cp1252.") from None
        except csv.Error as error:
            raise InputError(f"{path} is not a valid table ({error}). Check its quotes.") from None
        _check_quotes(columns, layout)
        return layout, columns
    raise InputError(
        f"{path} is not valid {' or '.join(encodings)} text. Save it as UTF-8, or pass --encoding."
    )


def _guess_encodings(head: bytes) -> list[str]:
    # UTF-16 with no mark shows by the zero beside each Latin letter.
    for name, offset in (("utf-16-le", 1), ("utf-16-be", 0)):
        if head[offset::2].count(0) > len(head) / 8:
            return [name]
    return ["utf-8", "cp1252"]


def _find_layout(
    head: bytes, offset: int, encoding: str, wanted: Collection[str], path: Path
) -> FileLayout:
    text = codecs.getincrementaldecoder(encoding)().decode(head[offset:])
    lines = io.StringIO(text, newline="").readlines()
    stated = re.match(r'"?sep=(.)"?\s', text)
    candidates = []
    for separator in [stated[1]] if stated else SEPARATORS:
        reader = csv.reader(
            (line.replace("\0", "") for line in lines), delimiter=separator, skipinitialspace=True
        )
        rows, ends = [], []
        try:
            for row in islice(reader, HEAD_ROWS):
                rows.append(row)
                ends.append(reader.line_num)
        except csv.Error:  # a quote that this separator leaves open
            pass
        if not any(cell.strip() for row in rows for cell in row):
            continue
        index, n_found = find_header(rows, wanted)
        width, below = len(rows[index]), [row for row in rows[index:] if row]
        evenness = sum(len(row) == width for row in below) / len(below)
        n_above = sum(any(map(str.strip, row)) for row in rows[bool(stated) : index])
        layout = FileLayout(
            encoding,
            separator,
            rows[index],
            n_above,
            ends[index] + 1,
            offset + len("".join(lines[: ends[index]]).encode(encoding)),
            f'{separator} "' in text,
            [
                j
                for j in range(width)
                if _holds_decimals([r[j] for r in below[1:] if len(r) == width])
            ],
        )
        candidates.append(((n_found, width > 1, -n_above, round(evenness, 1), width), layout))
    if not candidates:
        raise InputError(f"{path} is empty. Export the table again.")
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _holds_decimals(cells: list[str]) -> bool:
    """Three decimals alone could be a group of thousands."""
    found = [PLAIN_NUMBER.fullmatch(cell) for cell in cells if cell]
    return all(found) and any(m and m[1] and len(m[1]) != 3 for m in found)


def _is_blank(text: str, separator: str) -> bool:
    return not text.replace(separator, "").strip(' \t\r\n\x1a"`')


def _read_quickly(
    path: Path, layout: FileLayout, decimals: list[int]
) -> list[pa.ChunkedArray] | None:
    """None if anything is amiss. The careful reader then says what."""
    names = [str(j) for j in range(len(layout.header))]
    try:
        with pa.OSFile(str(path)) as file:
            file.seek(layout.start)
            table = arrow_csv.read_csv(
                file,
                arrow_csv.ReadOptions(
                    column_names=names, encoding=layout.encoding, block_size=1 << 22
                ),
                arrow_csv.ParseOptions(
                    delimiter=layout.separator,
                    newlines_in_values=True,
                    invalid_row_handler=lambda row: (
                        "skip" if _is_blank(row.text, layout.separator) else "error"
                    ),
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string())
                    | {str(j): pa.float64() for j in decimals},
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    return table.columns


def _read_carefully(path: Path, layout: FileLayout) -> list[pa.ChunkedArray]:
    width = len(layout.header)
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    with path.open("rb") as file:
        file.seek(layout.start)
        text = io.TextIOWrapper(file, layout.encoding, newline="")
        lines = (line.replace("\0", "") for line in text)
        reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True)

        def checked(row: list[str]) -> list[str]:
            # A separator at the end of the header, or of the rows, is no cell.
            if any(map(str.strip, [*row[width:], *layout.header[len(row) :]])):
                raise InputError(
                    f"Line {layout.first_line + reader.line_num - 1:,} has {len(row)} cells and "
                    f"the header has {width}: {layout.separator.join(row)[:80]!r}. Mend or remove "
                    f"it. A value that holds {layout.separator!r} needs quotes."
                )
            return [*row[:width], *[""] * (width - len(row))]

        rows = (checked(row) for row in reader if not _is_blank("".join(row), layout.separator))
        while batch := list(islice(rows, 50_000)):
            for parts, cells in zip(chunks, zip(*batch, strict=True), strict=True):
                parts.append(pa.array([cell or None for cell in cells], pa.string()))
    return [pa.chunked_array(parts, pa.string()) for parts in chunks]


def _check_quotes(columns: list[pa.ChunkedArray], layout: FileLayout) -> None:
    """A quote that is not closed swallows whole rows into one cell."""
    for name, column in zip(layout.header, columns, strict=True):
        for chunk in column.chunks if column.type == pa.string() else ():
            data = np.frombuffer(chunk.buffers()[2] or b"", np.uint8)
            if data.min(initial=255) > ord("\r"):
                continue
            for cell in chunk.filter(pc.match_substring_regex(chunk, "[\r\n]")).to_pylist():
                later = re.split("[\r\n]", cell, maxsplit=1)[1]
                if later.count(layout.separator) >= max(len(columns) - 1, 2):
                    raise InputError(
                        f"A cell of column {name!r} runs over whole rows: {cell[:80]!r}. Close or "
                        "remove the quote before it."
                    )
