"""From a column's cells to numbers, dates or categories. Each is judged by its own cells."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import infer_dtype

from ..._core.errors import InputError
from ..._core.text.spelling import fold, tidy
from ..._core.text.wording import count, listing
from ..._core.typing import Bools, Floats
from . import spellings
from .sheet import Cells, Sheet, as_text, spell

# What a column holds is judged by this many of its first distinct values.
N_JUDGED = 2000
COMMON_GAPS = pa.array(["", "NA", "N/A", "n/a", "NULL", "null", "None", "."])
AS_TEXT = "Correct or empty such cells, or pass --text {!r} to read it as categories."
AS_NUMBER = "Correct or empty such cells. See --missing-codes, --skip-rows and --positive."


class Distinct:
    """A column as its distinct tidy texts, and each row's place among them."""

    def __init__(self, name: str, cells: Cells, labels: dict | None = None) -> None:
        written = as_text(cells, labels).fill_null("")
        raw = pc.unique(written)
        code, texts = pd.factorize(np.array(list(map(tidy, raw.to_pylist())), dtype=object))
        self.name, self.texts = name, texts.tolist()
        self.of_row = code[pc.index_in(written, raw).to_numpy()]
        self.counts = np.bincount(self.of_row, minlength=len(texts))
        self.present = ~self.among(spellings.MISSING_AMONG_NUMBERS)
        self.typed = np.full(len(texts), np.nan)  # a workbook's numbers, among its text
        if isinstance(cells, pd.Series) and cells.dtype == object:
            is_typed = cells.map(type).isin([int, float]).to_numpy()
            self.typed[self.of_row[is_typed]] = cells[is_typed]

    def among(self, words: frozenset[str]) -> Bools:
        """Return which of the distinct texts are one of these short words, however spelt."""
        return np.array([len(text) < 10 and fold(text) in words for text in self.texts], dtype=bool)

    def is_mostly(self, test: Callable[[str], object]) -> bool:
        """Return whether most rows with a value pass ``test``, going by the first texts."""
        judged = np.flatnonzero(self.present)[:N_JUDGED]
        n_passed = sum(self.counts[index] for index in judged if test(self.texts[index]))
        return 2 * n_passed > self.counts[judged].sum()

    def refuse(self, faulty: Bools, kind: str, remedy: str) -> NoReturn:
        """Raise for the first row whose text is ``faulty``, a mask over the distinct texts."""
        rows = np.flatnonzero(faulty[self.of_row])
        raise InputError(
            f"Column {self.name!r} holds {kind}, but not in {count(len(rows), 'row')}, such as "
            f"{self.texts[self.of_row[rows[0]]][:60]!r} in data row {rows[0] + 1:,}. {remedy}"
        )


@dataclass
class ColumnReader:
    """Reads a sheet's columns, and adds to its notes whatever was not taken literally."""

    sheet: Sheet
    decimal: str | None = None
    dates: str | None = None
    missing_codes: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by column
    texts: Collection[str] = ()  # the columns that `--text` names

    def feature(self, name: str) -> pd.Series:
        """Return a column as numbers or dates if most cells are, and else as categories."""
        if name in self.texts:
            return self.text(name)
        cells, labels = self._cells(name), self._labels(name)
        if len(set(labels.values())) == len(labels) > 0 and set(cells.dropna()) <= labels.keys():
            return self.text(name)
        if labels:
            also = f"also the codes for {listing(labels.values())}"
            self._note(name, f"is read as numbers, {also}. See --missing-codes and --text.")
        if isinstance(cells, pd.Series):
            kind = infer_dtype(cells.cat.categories if cells.dtype == "category" else cells)
            if kind in ("string", "bytes") and not getattr(cells.dtype, "ordered", False):
                return self.text(name)
            if kind.startswith("date"):
                return self.date(name)
            if cells.dtype.kind == "m":
                return self.number(name)
            if kind != "time" and (self.sheet.is_typed or "mixed" not in kind):
                return cells
        elif (numbers := self._plain_numbers(name, cells)) is not None:
            has_parts = any((part > np.floor(part)).any() for part in (numbers[:64], numbers))
            if has_parts:
                self._note_versions(name, cells)
            if has_parts or not _holds(cells, r"^0\d"):
                return pd.Series(numbers, copy=False)
            self._note(name, "has leading zeros, so it is read as categories.")
            return self.label(name)
        column = Distinct(name, cells)
        if not column.present.any() or column.is_mostly(spellings.is_number):
            return self._numbers(column, AS_TEXT.format(name))
        if column.is_mostly(spellings.TIME_OF_DAY.fullmatch):
            return self.number(name)
        if column.is_mostly(spellings.match_date):
            return self.date(name)
        if not (column.present & ~column.among(spellings.BOOLEANS)).any():  # as a database would
            self.sheet.respelt.add(name)
            return self.number(name).astype("boolean")
        return self.label(name)

    def number(self, name: str, has_truths: bool = True, if_labels: str = AS_NUMBER) -> pd.Series:
        """Return a column of numbers, times of day, or yes and no, as numbers.

        ``if_labels`` is the remedy to offer if it holds other labels. With ``has_truths``, a typed
        file's value labels are read if they say yes and no.
        """
        cells = self._cells(name)
        labels = self._labels(name) if has_truths else {}
        if labels and not {0, 1} <= set(map(spellings.read_truth, labels.values())):
            meanings = [f"{spell(code)} is {label!r}" for code, label in labels.items()]
            self._note(name, f"is read by its codes: {', '.join(meanings[:10])}.")
            labels = {}
        if isinstance(cells, pd.Series):
            if cells.dtype.kind in "biuf" and not labels:
                return cells
            if cells.dtype.kind == "m":
                self.sheet.note_hours(self.sheet.positions[name])
                return cells / np.timedelta64(1, "h")
        elif (numbers := self._plain_numbers(name, cells)) is not None:
            return pd.Series(numbers)
        column = Distinct(name, cells, labels)
        if column.is_mostly(spellings.TIME_OF_DAY.fullmatch):
            return self._hours(column)
        truths = np.array(list(map(spellings.read_truth, column.texts)))
        if column.present.any() and not column.is_mostly(_is_number_or_truth):
            words = listing(sorted(filter(None, column.texts)))
            fault = f"Column {name!r} holds the labels {words}, and numbers are needed. "
            raise InputError(fault, if_labels, code="not_a_number")
        if all(text.isdigit() for text in np.compress(truths >= 0, column.texts)):
            return self._numbers(column, AS_NUMBER)
        return self._by_row(column, truths, "yes and no", AS_NUMBER)

    def date(self, name: str) -> pd.Series:
        """Return a column as dates. Refuse it if the day's place, or the century, is open."""
        cells = self._cells(name)
        remedy = AS_TEXT.format(name)
        if isinstance(cells, pd.Series) and infer_dtype(cells).startswith(("date", "period")):
            if cells.dtype == object:  # by numpy: pandas 2 would go through nanoseconds
                return pd.Series(cells.to_numpy(na_value=None).astype("datetime64[us]"))
            return cells
        column = Distinct(name, cells)
        day_first, month_first, unclear = spellings.day_order(column.texts, not self.dates)
        if unclear and not (self.dates or day_first or month_first):
            raise InputError(
                f"Column {name!r} holds {unclear[0]!r}, which could have the day or the month "
                "first. Say which, with --dates day-first or --dates month-first."
            )
        is_day_first = len(day_first) > len(month_first)
        if self.dates:
            is_day_first = self.dates == "day-first"
        if against := month_first if is_day_first else day_first:
            kind = f"dates with the {'day' if is_day_first else 'month'} first"
            column.refuse(np.isin(column.texts, against), kind, remedy)
        dates = spellings.read_dates(column.texts, is_day_first)
        is_short = np.array([not re.search(r"\d{4}", text) for text in column.texts])
        if (is_open := is_short & (dates.dt.year > pd.Timestamp.now().year).to_numpy()).any():
            remedy = "Two digits leave the century open: save the years with four."
            column.refuse(is_open, "dates of the past", remedy)
        if column.is_mostly(spellings.DATE_OR_VERSION.fullmatch):
            self._note(name, "is read as dates. If it holds versions, see --text.")
        if not all(map(spellings.ISO_DATE.fullmatch, np.compress(column.present, column.texts))):
            self.sheet.respelt.add(name)
        return self._by_row(column, dates, "dates", remedy)

    def label(self, name: str, merges: bool = True, known: Iterable[str] = ()) -> pd.Series:
        """Return a column as categories. A ``known`` one is kept as it is, and is never missing.

        With ``merges``, spellings that differ in case take a known one, or else the commonest.
        """
        return self._levels(Distinct(name, self._cells(name), self._labels(name)), merges, known)

    def _levels(self, column: Distinct, merges: bool, known: Iterable[str]) -> pd.Series:
        name, known = column.name, dict.fromkeys(known)
        is_gap = column.among(spellings.MISSING) & [text not in known for text in column.texts]
        self._note_gaps(column, is_gap)
        texts: Sequence[str] = column.texts
        if merges and len(texts) <= N_JUDGED:
            commonest = Counter(dict(zip(texts, column.counts.tolist(), strict=True))).most_common()
            spelling = {fold(text): text for text in (*(t for t, _ in reversed(commonest)), *known)}
            texts = [text if text in known else spelling[fold(text)] for text in texts]
            pairs = zip(column.texts, np.where(is_gap, column.texts, texts).tolist(), strict=True)
            if merged := [f"{typed!r} as {read!r}" for typed, read in pairs if typed != read]:
                shown = ", ".join(merged[:5]) + (" and more" if len(merged) > 5 else "")
                self._note(name, f"is read with {shown}. --text would keep them apart.")
        values = np.where(is_gap, None, np.array(texts, dtype=object))  # type: ignore[call-overload]
        code, levels = pd.factorize(values, sort=True)
        labelled = pd.Series(pd.Categorical.from_codes(code[column.of_row], levels))
        # A typed file declares the order of its levels, by their codes.
        declared = list(
            dict.fromkeys(text for text in self._labels(name).values() if text in levels)
        )
        return (
            labelled.cat.reorder_categories(declared) if len(declared) == len(levels) else labelled
        )

    def text(self, name: str) -> pd.Series:
        """Return a column as categories, in which only an empty cell is missing."""
        column = Distinct(name, self._cells(name), self._labels(name))
        return self._levels(column, False, filter(None, column.texts))

    def categories(self, name: str, merges: bool = True) -> pd.Series:
        """Return a column as ``text`` does if ``--text`` names it, and else as ``label`` does."""
        return self.text(name) if name in self.texts else self.label(name, merges)

    def blanks(self, name: str) -> np.ndarray:
        """Return a mask of the cells that say nothing. A code or "unknown" says something."""
        column = Distinct(name, self.sheet.cells[position := self.sheet.positions[name]])
        is_coded = self.sheet.coded_gaps.get(position, np.False_)
        return column.among(spellings.BLANKS)[column.of_row] & ~is_coded

    def _labels(self, name: str) -> dict:
        """Return a typed file's labels for this column's codes, if it has any."""
        return self.sheet.labels.get(self.sheet.positions[name], {})

    def _cells(self, name: str) -> Cells:
        """Return a column's cells, with its ``--missing-codes`` made missing."""
        if fault := self.sheet.faults.get(position := self.sheet.positions[name]):
            raise InputError(fault)
        cells = self.sheet.cells[position]
        if not (codes := self.missing_codes.get(name)):
            return cells
        column = Distinct(name, cells)
        numbers = spellings.read_numbers(codes, ".")
        is_code = np.isin(list(map(fold, column.texts)), list(map(fold, codes)))
        marks = self.decimal or (",." if self.sheet.separator == ";" else ".,")
        readings = (spellings.read_numbers(column.texts, mark) for mark in marks)
        is_code |= np.isin(min(readings, key=lambda reading: np.isnan(reading).sum()), numbers)
        self._note_gaps(column, is_code)
        rows = is_code[column.of_row]
        return cells.mask(rows) if isinstance(cells, pd.Series) else pc.if_else(rows, None, cells)

    def _plain_numbers(self, name: str, cells: pa.ChunkedArray) -> Floats | None:
        """Return the cells as floats by Arrow's quick cast, or None if they need judgement."""
        if self.decimal == "," or (self.sheet.separator == ";" and not self.decimal):
            if _holds(cells, r"\." if self.decimal else r"\.|,\d{3}$"):
                return None
            if _holds(cells, ","):
                self.sheet.respelt.add(name)
            cells = pc.replace_substring(cells, ",", ".")
        with suppress(pa.ArrowInvalid):
            return _cast(cells)
        with suppress(pa.ArrowInvalid):
            present = pc.if_else(pc.is_in(cells, COMMON_GAPS), None, cells)
            numbers = _cast(present)
            gaps = Distinct(name, cells.filter(pc.is_null(present)))
            self._note_gaps(gaps, ~gaps.present)
            return numbers
        return None

    def _numbers(self, column: Distinct, remedy: str) -> pd.Series:
        """Return each row's number, by the decimal sign that reads the most rows.

        Refuse the column if both signs read every row, and disagree on one.
        """
        name, present, is_typed = column.name, column.present, np.isfinite(column.typed)
        readings = {m: spellings.read_numbers(column.texts, m) for m in self.decimal or ".,"}
        readings = {mark: np.where(is_typed, column.typed, read) for mark, read in readings.items()}
        n_strays = {m: column.counts[present & np.isnan(v)].sum() for m, v in readings.items()}
        marks = [mark for mark in readings if n_strays[mark] == min(n_strays.values())]
        written = "".join(np.compress(present & ~is_typed, column.texts))
        if self.sheet.separator not in (";", None) and "," not in written:
            marks = marks[:1]  # thousands have points only where semicolons part the cells
        first, last = readings[marks[0]], readings[marks[-1]]
        if not n_strays[marks[0]] and (is_ambiguous := present & (first != last)).any():
            k = int(is_ambiguous.argmax())
            raise InputError(
                f"Column {name!r} holds {column.texts[k]!r}, which could be {first[k]:g} or "
                f"{last[k]:g}. Say which sign is the decimal one, with --decimal . or --decimal ,"
            )
        if len(units := sorted(set(spellings.UNITS) & set(written))) > 1:
            raise InputError(f"Column {name!r} mixes the units {listing(units)}. Use one.")
        if units:
            self._note(name, f"is read without its {units[0]!r}.")
        if marks == [","] and self.sheet.separator != ";" and not self.decimal:
            self._note(name, "is read with decimal commas. If it holds lists, see --text.")
        if re.search(r"[^\d.eE+-]", written):
            self.sheet.respelt.add(name)
        return self._by_row(column, first, "numbers", remedy)

    def _hours(self, column: Distinct) -> pd.Series:
        """Return times in hours. Beside 1:03:10, though, 58:20 could be minutes."""
        times = filter(None, map(spellings.TIME_OF_DAY.fullmatch, column.texts))
        if len(forms := {bool(time[3]): time[0] for time in times if not time[4]}) > 1:
            raise InputError(
                f"Column {column.name!r} holds {forms[True]!r} and {forms[False]!r}, which could "
                "start with hours or with minutes. Write them all as h:mm:ss."
            )
        other = " If they are minutes and seconds, that is minutes." if False in forms else ""
        self._note(column.name, f"holds times, and is read in hours.{other}")
        hours = list(map(spellings.read_hour, column.texts))
        return self._by_row(column, hours, "times", AS_NUMBER)

    def _by_row(self, column: Distinct, values: object, kind: str, remedy: str) -> pd.Series:
        """Return each row's value, from one for each distinct text. Refuse an unread text."""
        by_text = pd.Series(values)
        if (strays := column.present & by_text.isna().to_numpy()).any():
            column.refuse(strays, kind, remedy)
        self._note_gaps(column, ~column.present)
        return by_text.take(column.of_row).reset_index(drop=True)

    def _note_versions(self, name: str, cells: pa.ChunkedArray) -> None:
        """Say so if a few-valued column has both 1.1 and 1.10, as the versions of an app do."""
        texts = set(pc.unique(cells[:N_JUDGED]).drop_null().to_pylist())
        twins = sorted(t for t in texts if re.fullmatch(r"\d+\.[1-9]", t) and f"{t}0" in texts)
        if twins and len(texts) <= N_JUDGED // 10:
            both = listing([twins[0], f"{twins[0]}0"])
            self._note(name, f"has {both}, which are read as one number. See --text.")

    def _note_gaps(self, column: Distinct, is_gap: Bools) -> None:
        if words := [index for index in np.flatnonzero(is_gap).tolist() if column.texts[index]]:
            spelt = [column.texts[index] for index in words]
            self.sheet.note_gaps(column.name, spelt, int(column.counts[words].sum()))

    def _note(self, name: str, text: str) -> None:
        self.sheet.note(self.sheet.positions[name], f"Column {name!r} {text}")


def _cast(cells: pa.ChunkedArray) -> Floats:
    pc.cast(cells[:64], pa.float64())  # Arrow fails slowly on a long column of words
    return pc.cast(cells, pa.float64()).to_numpy()


def _is_number_or_truth(text: str) -> bool:
    return spellings.is_number(text) or spellings.read_truth(text) >= 0


def _holds(cells: pa.ChunkedArray, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())
