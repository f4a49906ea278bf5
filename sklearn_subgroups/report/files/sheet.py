"""A file's columns by name, before their cells are understood."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.text.wording import count, listing

Texts: TypeAlias = pa.ChunkedArray  # as they were written
Cells: TypeAlias = Texts | pd.Series  # or typed values; in a workbook, with text among them


@dataclass(eq=False)
class Sheet:
    """A file's cells by column, and what has been noted in reading them."""

    header: list[str]  # as it was written
    cells: Sequence[Cells]
    notes: list[str] = field(default_factory=list)
    above: Sequence[Sequence[str]] = ()  # the rows above the header
    separator: str | None = None
    is_typed: bool = False  # so that its text is text, whatever it looks like
    # By position: the labels of a column's codes, and why a column cannot be used.
    labels: dict[int, dict[Any, str]] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)
    positions: dict[str, int] = field(default_factory=dict)  # by the names that we use
    titles: dict[int, str] = field(default_factory=dict)  # by position: the variables' labels
    unnamed: list[str] = field(default_factory=list)
    recoded: set[int] = field(default_factory=set)  # the positions of columns not read literally
    respelt: set[str] = field(default_factory=set)  # columns whose spelling a database may misread
    gap_words: dict[str, list[str]] = field(default_factory=dict)  # read as missing, by column
    # By position: the cells that a typed file declares missing for a reason, such as a refusal.
    coded_gaps: dict[int, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells[0]) if self.cells else 0

    def note(self, position: int, text: str) -> None:
        """Say how a column was read, where that was not literally."""
        self.notes.append(text)
        self.recoded.add(position)

    def note_hours(self, position: int) -> None:
        self.note(position, f"Column {self.header[position]!r} holds times, and is read in hours.")

    def note_gaps(self, name: str, words: list[str], n_cells: int) -> None:
        """Say which words in a column were read as missing."""
        self.gap_words.setdefault(name, []).extend(words)
        text = f"In column {name!r}, read {listing(words)} as missing: {count(n_cells, 'cell')}."
        self.note(self.positions[name], text)

    def holds_text(self, name: str) -> bool:
        """Whether the file itself declares that the column is not of numbers."""
        cells = self.cells[self.positions[name]]
        return self.is_typed and isinstance(cells, pd.Series) and cells.dtype.kind not in "iuf"

    def keep(self, rows: np.ndarray) -> None:
        self.cells = [
            c[rows].reset_index(drop=True) if isinstance(c, pd.Series) else c.filter(rows)
            for c in self.cells
        ]
        self.coded_gaps = {position: gaps[rows] for position, gaps in self.coded_gaps.items()}


def has_value(cells: Cells) -> np.ndarray:
    if isinstance(cells, pd.Series):
        return cells.notna().to_numpy()
    return pc.fill_null(pc.not_equal(pc.utf8_trim_whitespace(cells), ""), False).to_numpy()


def spell(value: object) -> str:
    """Return a value as text. Whole numbers have no decimals, as their program showed them."""
    if isinstance(value, (float, np.floating)) and (whole := float(value)).is_integer():
        return str(int(whole) if abs(whole) < 1e16 else value)
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def as_text(cells: Cells, labels: dict[Any, str] | None = None) -> Texts:
    """Return the cells as Arrow text, with the ``labels`` of any codes that have them."""
    if not isinstance(cells, pd.Series):
        return cells
    code, values = pd.factorize(cells.map(spell, "ignore") if cells.dtype == object else cells)
    texts = [(labels or {}).get(value) or spell(value) for value in values.array]
    return pa.chunked_array([pa.array(texts, pa.string()).take(pa.array(code, mask=code < 0))])
