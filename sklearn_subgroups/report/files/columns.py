"""From a column of text to numbers, dates or categories."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.errors import InputError
from ..._core.typing import Bools, Floats, Ints
from ..._core.wording import count, listing
from . import spellings
from .names import fold, tidy
from .sheet import Sheet
from .typed import as_text

# What a column holds is judged by this many of its first distinct values.
N_JUDGED = 2000
COMMON_GAPS = pa.array(["", "NA", "N/A", "n/a", "NULL", "null", "None", "."])


@dataclass(frozen=True, eq=False)
class Distinct:
    """A column as its distinct tidy texts, and each row's place among them."""

    name: str
    texts: list[str]
    of_row: Ints

    @classmethod
    def of(cls, name: str, cells: pa.ChunkedArray) -> Distinct:
        cells = cells.fill_null("")
        raw = pc.unique(cells)
        code, texts = pd.factorize(np.array(list(map(tidy, raw.to_pylist())), dtype=object))
        return cls(name, texts.tolist(), code[pc.index_in(cells, raw).to_numpy()])

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.of_row, minlength=len(self.texts))

    def among(self, words: frozenset[str]) -> Bools:
        return np.array([len(text) < 10 and fold(text) in words for text in self.texts], dtype=bool)

    def refuse(self, faulty: Bools, kind: str, remedy: str) -> NoReturn:
        rows = np.flatnonzero(faulty[self.of_row])
        raise InputError(
            f"Column {self.name!r} holds {kind}, but not in {count(len(rows), 'row')}, such as "
            f"{self.texts[self.of_row[rows[0]]][:60]!r} in data row {rows[0] + 1:,}. {remedy}"
        )


class ColumnReader:
    """Reads a sheet's columns, and adds to its notes whatever was not taken literally."""

    def __init__(self, sheet: Sheet, decimal: str | None = None, dates: str | None = None) -> None:
        self.sheet, self.decimal, self.dates = sheet, decimal, dates
        self.marks = {decimal} if decimal else self._decimal_marks()

    def feature(self, name: str) -> pd.Series:
        """Numbers or dates if most cells are, and else categories."""
        cells = self.sheet.columns[name]
        if isinstance(cells, pd.Series):
            return cells
        if (numbers := self._plain_numbers(name, cells)) is not None:
            return pd.Series(numbers)
        column = Distinct.of(name, cells)
        present = ~column.among(spellings.MISSING_AMONG_NUMBERS)
        judged = np.flatnonzero(present)[:N_JUDGED]
        texts, weights = [column.texts[i] for i in judged], column.counts[judged]
        remedy = f"Correct or empty such cells, or pass --text {name!r} to read it as categories."
        is_number = np.any(
            [~np.isnan(spellings.read_numbers(texts, mark)) for mark in ".,"], axis=0
        )
        if 2 * weights[is_number].sum() > weights.sum() or not texts:
            return self._numbers(column, present, remedy)
        if 2 * weights[[bool(spellings.match_date(t)) for t in texts]].sum() > weights.sum():
            return self._dates(column, present, remedy)
        return self._categories(column, merges=True)

    def number(self, name: str) -> pd.Series:
        """Numbers, or yes and no."""
        cells = self.sheet.columns[name]
        if isinstance(cells, pd.Series):
            if cells.dtype.kind in "biuf":
                return cells
            cells = as_text(cells)
        if name in self.sheet.codes and not set(
            map(fold, cells.drop_null().unique().to_pylist())
        ) <= set(spellings.TRUTHS):
            pairs = pd.DataFrame({"code": self.sheet.codes[name].to_numpy(), "label": cells})
            meanings = pairs.dropna().drop_duplicates().sort_values("code").to_numpy()
            listed = ", ".join(f"{code:g} is {label!r}" for code, label in meanings[:10])
            self.sheet.notes.append(f"Column {name!r} is read by its codes: {listed}.")
            return pairs["code"]
        if (numbers := self._plain_numbers(name, cells)) is not None:
            return pd.Series(numbers)
        column = Distinct.of(name, cells)
        present = ~column.among(spellings.MISSING_AMONG_NUMBERS)
        is_truth = column.among(frozenset(spellings.TRUTHS))
        remedy = "It must hold numbers, or yes and no: correct or empty such cells."
        if 2 * column.counts[is_truth].sum() <= column.counts[present].sum() or all(
            text.isdigit() for text in np.compress(is_truth, column.texts)
        ):
            return self._numbers(column, present, remedy)
        if (present & ~is_truth).any():
            column.refuse(present & ~is_truth, "yes and no", remedy)
        truths = np.array([spellings.TRUTHS.get(fold(text), np.nan) for text in column.texts])
        return pd.Series(truths[column.of_row])

    def label(self, name: str, merges: bool = True, known: Iterable[str] = ()) -> pd.Series:
        """Categories. A ``known`` one is never taken for missing.

        With ``merges``, spellings that differ in case take a known one, or else the commonest.
        """
        return self._categories(Distinct.of(name, as_text(self.sheet.columns[name])), merges, known)

    def text(self, name: str) -> pd.Series:
        """Categories, in which only an empty cell is missing."""
        column = Distinct.of(name, as_text(self.sheet.columns[name]))
        return self._categories(column, False, filter(None, column.texts))

    def _decimal_marks(self) -> set[str]:
        """The marks that the first rows use beyond doubt."""
        marks = set()
        for cells in self.sheet.columns.values():
            if isinstance(cells, pd.Series):
                marks |= {"."} if self.sheet.separator else set()  # it was read with points
            else:
                texts = [tidy(text) for text in cells[:100].to_pylist() if text]
                point, comma = (np.isnan(spellings.read_numbers(texts, m)) for m in ".,")
                marks |= {
                    m
                    for m, a, b in ((".", point, comma), (",", comma, point))
                    if b.sum() > a.sum() < len(texts) / 2
                }
        return marks or ({"."} if self.sheet.separator == "," else set())

    def _plain_numbers(self, name: str, cells: pa.ChunkedArray) -> Floats | None:
        """The quick way, for columns that need no judgement."""
        if self.marks == {","}:
            if pc.any(pc.match_substring(cells, ".")).as_py():
                return None
            cells = pc.replace_substring(cells, ",", ".")
        elif self.marks != {"."}:
            return None
        with suppress(pa.ArrowInvalid):
            return pc.cast(cells, pa.float64()).to_numpy()
        with suppress(pa.ArrowInvalid):
            cells = pc.utf8_trim_whitespace(cells)
            present = pc.if_else(pc.is_in(cells, COMMON_GAPS), None, cells)
            if present.null_count < len(present):
                numbers = pc.cast(present, pa.float64()).to_numpy()
                gaps = Distinct.of(name, cells.filter(pc.is_null(present)))
                self._note_gaps(gaps, np.ones(len(gaps.texts), dtype=bool))
                return numbers
        return None

    def _numbers(self, column: Distinct, present: Bools, remedy: str) -> pd.Series:
        readings = {m: spellings.read_numbers(column.texts, m) for m in self.decimal or ".,"}
        n_strays = {m: column.counts[present & np.isnan(v)].sum() for m, v in readings.items()}
        marks = [mark for mark in readings if n_strays[mark] == min(n_strays.values())]
        # Another column's commas are too weak a reason to read 1.404 as 1404.
        has_points = any("." in text for text in np.compress(present, column.texts))
        if len(marks) > 1 and len(self.marks) == 1 and not (self.marks == {","} and has_points):
            marks = list(self.marks)
        if n_strays[marks[0]]:
            column.refuse(present & np.isnan(readings[marks[0]]), "numbers", remedy)
        if (differs := present & (readings[marks[0]] != readings[marks[-1]])).any():
            index = int(differs.argmax())
            raise InputError(
                f"Column {column.name!r} holds {column.texts[index]!r}, which could be "
                f"{readings['.'][index]:g} or {readings[','][index]:g}. Say which sign is the "
                "decimal one, with --decimal . or --decimal ,"
            )
        units = sorted(set(spellings.UNITS) & set("".join(column.texts)))
        if len(units) > 1:
            raise InputError(f"Column {column.name!r} mixes the units {listing(units)}. Use one.")
        if units:
            self.sheet.notes.append(f"Column {column.name!r} is read without its {units[0]!r}.")
        self._note_gaps(column, ~present)
        return pd.Series(readings[marks[0]][column.of_row])

    def _dates(self, column: Distinct, present: Bools, remedy: str) -> pd.Series:
        day_first, month_first, unclear = spellings.day_order(column.texts)
        if unclear and not (self.dates or day_first or month_first):
            raise InputError(
                f"Column {column.name!r} holds {unclear[0]!r}, which could have the day or the "
                "month first. Say which, with --dates day-first or --dates month-first."
            )
        is_day_first = (
            self.dates == "day-first" if self.dates else len(day_first) > len(month_first)
        )
        if against := month_first if is_day_first else day_first:
            kind = f"dates with the {'day' if is_day_first else 'month'} first"
            column.refuse(np.isin(column.texts, against), kind, remedy)
        dates = spellings.read_dates(column.texts, is_day_first)
        if (strays := present & dates.isna().to_numpy()).any():
            column.refuse(strays, "dates", remedy)
        is_short = np.array([not re.search(r"\d{4}", text) for text in column.texts])
        if (unclear_century := is_short & (dates.dt.year > pd.Timestamp.now().year)).any():
            remedy = "Two digits leave the century open: save the years with four."
            column.refuse(unclear_century.to_numpy(), "dates of the past", remedy)
        self._note_gaps(column, ~present)
        return dates.take(column.of_row).reset_index(drop=True)

    def _categories(self, column: Distinct, merges: bool, known: Iterable[str] = ()) -> pd.Series:
        known = dict.fromkeys(known)
        is_gap = column.among(spellings.MISSING) & [text not in known for text in column.texts]
        self._note_gaps(column, is_gap)
        texts: Sequence[str] = column.texts
        if merges and len(texts) <= N_JUDGED:
            commonest = Counter(dict(zip(texts, column.counts.tolist(), strict=True))).most_common()
            spelling = {fold(text): text for text, _ in reversed(commonest)}
            spelling |= {fold(text): text for text in known}
            texts = [spelling[fold(text)] for text in texts]
            pairs = [
                f"{a!r} as {b!r}"
                for a, b, gap in zip(column.texts, texts, is_gap, strict=True)
                if a != b and not gap
            ]
            if shown := ", ".join(pairs[:5]) + (" and more" if len(pairs) > 5 else ""):
                self.sheet.notes.append(f"In column {column.name!r}, read {shown}.")
        code, levels = pd.factorize(np.where(is_gap, None, np.array(texts, dtype=object)))  # type: ignore[call-overload]
        return pd.Series(pd.Categorical.from_codes(code[column.of_row], levels))

    def _note_gaps(self, column: Distinct, is_gap: Bools) -> None:
        words = [index for index in np.flatnonzero(is_gap).tolist() if column.texts[index]]
        if words:
            cells = count(int(column.counts[words].sum()), "cell")
            spelt = listing(column.texts[index] for index in words)
            self.sheet.notes.append(f"In column {column.name!r}, read {spelt} as missing: {cells}.")
