"""The labels that the command's flags name: the arms, the rows to use, and what counts as 1."""

import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError
from .._core.target import choose_negatives, count_distinct, order_outcome
from .._core.text.wording import count, listing
from .files import ColumnReader, Sheet, find_name, fold
from .files.spellings import MISSING_AMONG_NUMBERS, TRUTHS, is_number, read_number

CONTROLS = {"control", "placebo", "ctrl", "untreated"}


class LabelFinder:
    """Finds the labels of one column by what the user typed for them."""

    def __init__(self, sizes: pd.Series, column: str) -> None:
        """Take ``sizes``, the number of rows with each label, indexed by the labels."""
        sizes = sizes.sort_index(key=lambda labels: labels.astype(str))
        self.labels: list[str] = list(sizes.index)
        self.column = column
        seen = ", ".join(f"{label!r} ({count(n, 'row')})" for label, n in sizes[:10].items())
        more = " and more" if len(sizes) > 10 else ""
        self.seen = f"Column {column!r} holds {seen or 'nothing'}{more}."

    def alike(self, wanted: str) -> list[str]:
        """Return the labels equal to ``wanted``: exactly, or else by spelling, or as numbers."""
        return (
            [label for label in self.labels if label == wanted]
            or [label for label in self.labels if fold(label) == fold(wanted)]
            or [v for v in self.labels if read_number(v, ".") == read_number(wanted, ".")]
        )

    def find(self, flag: str, wanted: str, kind: str = "an arm") -> str:
        """Return the one label that ``wanted`` means. Raise if there are none or several."""
        if len(alike := self.alike(wanted)) != 1:
            raise InputError(f"{flag} {wanted!r} is not {kind}. {self.seen} Use one of these.")
        return alike[0]

    def split(self, joined: str) -> list[str]:
        """Return the labels in ``joined``, cut at the commas that are not inside a label."""
        parts, labels = joined.split(","), []
        while parts:
            n = next((n for n in range(len(parts), 1, -1) if self.alike(",".join(parts[:n]))), 1)
            labels.append(",".join(parts[:n]))
            del parts[:n]
        return labels

    def find_all(self, flag: str, wanted: list[str], reader: ColumnReader) -> list[str]:
        """Return the labels that ``wanted`` means, where commas may join several.

        Unless ``--text`` names the column, a label's other spellings count too, as y for Y.
        """
        present = [label for label in self.labels if fold(label) not in MISSING_AMONG_NUMBERS]
        are_numbers = not reader.sheet.is_typed and all(
            is_number(label) and not re.match(r"0\d", label) for label in present
        )
        labels = []
        for part in chain(*map(self.split, wanted)):
            number = read_number(part, ".") if are_numbers else np.nan
            spellings = [
                label
                for label in self.labels
                if fold(label) == fold(part) or read_number(label, ".") == number
            ]
            if self.column in reader.texts or len(spellings) < 2:
                spellings = [self.find(flag, part, "a label of that column")]
            else:
                reader.sheet.notes.append(
                    f"In column {self.column!r}, {flag} takes {listing(spellings)} for one label. "
                    "--text would keep them apart."
                )
            labels += spellings
        return labels


def find_outcome_labels(
    finder: LabelFinder, options: Namespace, reader: ColumnReader
) -> tuple[list[str], list[str]]:
    """Return the labels that count as 1, and as 0. Any other is missing."""
    ones = finder.find_all("--positive", options.positive, reader)
    zeros = finder.find_all("--negative", options.negative, reader)
    return ones, choose_negatives(finder.column, finder.labels, ones, zeros)


def mark_outcome(column: str, options: Namespace, reader: ColumnReader) -> pd.Series:
    """Return 1, 0 or NaN for each row's label, by ``--positive`` and ``--negative``."""
    values = reader.categories(column)
    ones, zeros = find_outcome_labels(LabelFinder(values.value_counts(), column), options, reader)
    return as_marks(values, ones, zeros, column, reader.sheet)


def read_scale(column: str, options: Namespace, reader: ColumnReader) -> pd.Series:
    """Return a column as the ordered scale of ``--order``. A level need not occur in it."""
    values = reader.categories(column)
    finder = LabelFinder(values.value_counts(), column)
    levels = list(chain(*map(finder.split, options.order)))
    numbers = [read_number(label, ".") for label in finder.labels if is_number(label)]
    level_of = {
        label: level
        for level in levels
        if finder.alike(level) or read_number(level, ".") in numbers
        for label in finder.find_all("--order", [level], reader)
    }
    named = values.astype(object).replace(level_of)
    return order_outcome(named, column, levels, "ignore").set_axis(values.index)


def as_marks(
    values: pd.Series,
    ones: list[str],
    zeros: list[str],
    column: str,
    sheet: Sheet,
    others: Sequence[str] = (),
) -> pd.Series:
    """Return 1 and 0 for these labels, and NaN for any other. Whatever is not plain is noted.

    The ``others`` are 0 too, and another flag has named them.
    """
    is_named = values.isin([*ones, *zeros, *others])
    if len(unknown := values[~is_named].dropna()):
        sheet.note_gaps(column, list(unknown.unique()), len(unknown))
    if count_distinct(zeros) > 1:
        sheet.notes.append(f"In column {column!r}, {listing(zeros)} all count as 0.")
    return values.isin(ones).astype(float).where(is_named)


def keep_rows(reader: ColumnReader, conditions: list[str]) -> None:
    """Keep the sheet's rows that meet every ``COLUMN=LABELS`` of ``--where``.

    An empty label stands for a blank cell.
    """
    sheet = reader.sheet
    is_kept = np.ones(len(sheet), dtype=bool)
    for condition in conditions:
        column, has_labels, labels = condition.partition("=")
        if not has_labels:
            raise InputError(
                f"--where {condition!r} names no label. Write it as PARAMCD=OS; or as DTYPE= for "
                "the rows where that is blank."
            )
        name = find_name(column, list(sheet.positions), "--where")
        values = reader.text(name)
        finder = LabelFinder(values.value_counts(), name)
        parts = finder.split(labels)
        wanted = finder.find_all("--where", list(filter(None, parts)), reader)
        is_kept &= (values.isin(wanted) | (values.isna() & ("" in parts))).to_numpy()
    wording = " and ".join(conditions)
    if not is_kept.any():
        raise InputError(f"No row has {wording}. To allow several labels, write COL=A,B.")
    sheet.notes.append(
        f"Only the {is_kept.sum():,} of {count(len(sheet), 'row')} with {wording} are used, and "
        "the result is about such rows. The treatment must not affect which they are."
    )
    sheet.keep(is_kept)


def choose_arms(
    finder: LabelFinder, options: Namespace, notes: list[str]
) -> tuple[str | dict[str, list[str]], str]:
    """Return the treated and the control label, from the flags or from the labels themselves.

    With several treated arms or a pool, the first is a dictionary from each arm's name to its
    labels.
    """
    takes_several = options.command in ("explore", "policy")
    labels, pools = finder.labels, {}
    given = (options.treated or []) if takes_several else filter(None, [options.treated])
    for item in given:
        name, is_pool, members = item.partition("=")
        if takes_several and is_pool and not finder.alike(item):
            pools[name] = [finder.find("--treated", label) for label in finder.split(members)]
        else:
            pools[finder.find("--treated", item)] = [finder.find("--treated", item)]
    control = None if options.control is None else finder.find("--control", options.control)
    named = [label for pool in pools.values() for label in pool]
    if control in named:
        raise InputError(f"--treated and --control are both {control!r}. Name two different arms.")
    others = [label for label in labels if label not in named]
    if control is None and named and len(others) == 1:
        control = others[0]
    elif control is None and len(labels) == 2:
        values = [TRUTHS.get(fold(v), read_number(v, ".")) for v in labels]
        controls = [v for v in labels if fold(v) in CONTROLS]
        if sorted(values) == [0, 1]:
            control = labels[values.index(0)]
        elif len(controls) == 1:
            control = controls[0]
    if control is not None and not pools and (takes_several or len(labels) == 2):
        pools = {label: [label] for label in labels if label != control}
    if not pools or control is None:
        need = "--treated" if len(labels) == 2 else "--treated and --control"
        need += ", or --control alone" if takes_several and len(labels) > 2 else ""
        raise InputError(
            f"{finder.seen} "
            + (f"Say which to compare, with {need}." if len(labels) > 1 else "It needs two arms.")
        )
    compared = [label for pool in pools.values() for label in pool]
    if len(compared) + 1 < len(labels):
        notes.append(f"{finder.seen} Only {listing(compared)} and {control!r} are compared.")
    is_one_label = len(compared) == 1 and list(pools) == compared
    return (compared[0] if is_one_label else pools), control


def arm_keywords(
    treated: str | dict[str, list[str]], control: str, value_of: Callable[[str], Any]
) -> dict[str, Any]:
    """Return ``make_target``'s ``treated`` and ``control``, with each label as its own value."""
    if not isinstance(treated, dict):
        return {"treated": value_of(treated), "control": value_of(control)}
    pools = {
        value_of(name) if [name] == pool else name: list(map(value_of, pool))
        for name, pool in treated.items()
    }
    return {"treated": pools, "control": value_of(control)}
