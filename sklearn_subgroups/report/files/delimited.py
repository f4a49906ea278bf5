"""CSV and TSV: find the layout, and read every cell as text. What is valid UTF-8 is taken so."""

import csv
import io
import re
from codecs import BOM_UTF8, lookup
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from bs4 import UnicodeDammit
from pyarrow import csv as arrow_csv

from ..._core.errors import InputError
from .names import HEAD_ROWS, find_header
from .sheet import Sheet, Texts

ENCODINGS = ["utf-8", "cp1252"]
ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"%PDF", b"\xd0\xcf\x11\xe0", b"\x89PNG", b"\x80\x04")
HEAD_BYTES = 1 << 20


def read_delimited(path: Path, wanted: Collection[str], encoding: str | None) -> Sheet:
    if (data := path.read_bytes()).startswith(ARCHIVES):
        raise InputError(f"{path} is not a text file. Save it as CSV, xlsx or Parquet.")
    names = [encoding] if encoding else ENCODINGS
    decoded = UnicodeDammit(data, user_encodings=names)  # a byte-order mark comes first
    text, used = decoded.unicode_markup or "", decoded.original_encoding or names[0]
    is_guess = not decoded.detector.sniffed_encoding and lookup(used) not in map(lookup, names)
    is_garbled = decoded.contains_replacement_characters or "\0" in text[:2]
    if data and (is_guess or is_garbled):
        kind = encoding or "UTF-8 or Windows-1252, or UTF-16 with its mark"
        raise InputError(f"{path} is not in {kind}. Save it as UTF-8, or pass --encoding.")
    note = "The file is not UTF-8, and was read as Windows-1252. See --encoding."
    notes = [note] if used == "cp1252" and not encoding else []
    data = data if used == "utf-8" else text.encode()  # for Arrow
    del text, decoded
    data = data.removeprefix(BOM_UTF8).replace(b"\0", b"").rstrip(b"\x1a")
    lines = io.StringIO(data[:HEAD_BYTES].decode(errors="ignore"), newline="").readlines()
    separator, header, above, n_lines = _find_layout(lines, wanted, path)
    try:
        columns = _read_cells(data, separator, header, lines[:n_lines])
    except csv.Error as error:
        raise InputError(f"{path} is not a valid table ({error}). Check its quotes.") from None
    _check_quotes(data, separator, header, columns)
    return Sheet(header, columns, notes, above, separator)


def _find_layout(
    lines: list[str], wanted: Collection[str], path: Path
) -> tuple[str, list[str], list[list[str]], int]:
    """Return the separator, the header, the rows above it, and the number of lines to its end.

    The separator that shows the most ``wanted`` names wins. Ties go to the one with several
    columns, the earliest header, and then the most even rows.
    """
    stated = re.match(r'"?sep=(.)"?\s', "".join(lines[:1]))
    candidates = []
    separators = [stated[1]] if stated else ["\t", ";", ",", "|"]
    for separator in separators:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows, ends = [], []
        with suppress(csv.Error):  # a quote that this separator leaves open
            for row in islice(reader, HEAD_ROWS):
                rows.append(row)
                ends.append(reader.line_num)
        if any(cell.strip() for row in rows for cell in row):
            index, n_found = find_header(rows, wanted)
            width = len(rows[index])
            below = [row for row in rows[index:] if row]
            evenness = round(sum(len(row) == width for row in below) / len(below), 1)
            layout = (separator, rows[index], rows[bool(stated) : index], ends[index])
            candidates.append(((n_found, width > 1, -index, evenness, width), layout))
    if not candidates:
        raise InputError(f"{path} is empty. Export the table again.")
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _read_cells(data: bytes, separator: str, header: list[str], head: list[str]) -> list[Texts]:
    """Return the columns below the ``head`` lines as text, with null for an empty cell.

    Arrow reads a regular file. Python's slower parser reads the rest: Arrow cannot skip a space
    before a quote, nor keep a row that only has a separator too many or too few.
    """
    width = len(header)
    kinds = {str(position): pa.string() for position in range(len(header))}
    body = memoryview(data)[len("".join(head).encode()) :]
    has_quotes = b'"' in data
    if not (has_quotes and f'{separator} "'.encode() in data):
        blocks = arrow_csv.ReadOptions(column_names=list(kinds), block_size=1 << 22)
        layout = arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=has_quotes)
        layout.ignore_empty_lines = width > 1
        as_is = arrow_csv.ConvertOptions(column_types=kinds, null_values=[""])
        as_is.strings_can_be_null, as_is.check_utf8 = True, False
        with suppress(pa.ArrowInvalid):
            return arrow_csv.read_csv(pa.BufferReader(body), blocks, layout, as_is).columns
    text = io.StringIO(str(body, "utf-8"), newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)

    def checked(row: list[str]) -> list[str | None]:
        # A separator at the end of the header, or of the rows, is no cell.
        if "".join(row).strip() and any(map(str.strip, [*row[width:], *header[len(row) :]])):
            raise InputError(
                f"Line {len(head) + reader.line_num:,} has {len(row)} cells and the header has "
                f"{width}: {separator.join(row)[:80]!r}. Mend or remove it. A value that holds "
                f"{separator!r} needs quotes."
            )
        return [cell or None for cell in row[:width]] + [None] * (width - len(row))

    rows = (checked(row) for row in reader if row or width == 1)
    chunks = []
    while batch := list(islice(rows, 50_000)):
        chunks.append([pa.array(cells, pa.string()) for cells in zip(*batch, strict=True)])
    return [pa.chunked_array([chunk[j] for chunk in chunks], pa.string()) for j in range(width)]


def _check_quotes(data: bytes, separator: str, header: list[str], columns: list[Texts]) -> None:
    """Refuse a cell that has swallowed rows, through an unclosed quote or a ditto mark."""
    if b'"' not in data:
        return
    for name, column in zip(header, columns, strict=True):
        last = "".join(column[-1:].drop_null().to_pylist())
        is_open = bool(last) and data.endswith(b'"' + last.replace('"', '""').encode())
        broken = column.filter(pc.match_substring_regex(column, "[\r\n]")).to_pylist()
        suspects = [last] if is_open else broken
        for cell in suspects:
            n_breaks = len(re.findall("\r\n?|\n", cell))
            if is_open or cell.count(separator) == n_breaks * (len(header) - 1) > 0:
                raise InputError(
                    f"A cell of column {name!r} runs over whole rows: {cell[:80]!r}. Close or "
                    "remove the quote before it; write out a ditto mark's value."
                )
