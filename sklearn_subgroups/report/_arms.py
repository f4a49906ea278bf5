"""Which two arms of a file the command compares."""

from argparse import Namespace

import pandas as pd

from .._core.errors import InputError
from .._core.wording import count
from .files import Sheet, fold
from .files.spellings import TRUTHS, read_number

CONTROLS = {"control", "placebo", "ctrl", "untreated"}


def choose_arms(
    arms: pd.Series, column: str, options: Namespace, sheet: Sheet
) -> tuple[str | None, str | None]:
    sizes = arms.value_counts().sort_index(key=lambda labels: labels.astype(str))
    labels = list(sizes.index)
    seen = ", ".join(f"{label!r} ({count(n, 'row')})" for label, n in sizes[:10].items())
    seen = f"Column {column!r} holds {seen or 'nothing'}{' and more' if len(labels) > 10 else ''}."

    def find(flag: str, wanted: str | None) -> str | None:
        if wanted is None:
            return None
        alike = [label for label in labels if fold(label) == fold(wanted)]
        alike = alike or [v for v in labels if read_number(v, ".") == read_number(wanted, ".")]
        if len(alike) != 1:
            raise InputError(f"{flag} {wanted!r} is not an arm. {seen} Use one of these.")
        return alike[0]

    treated, control = find("--treated", options.treated), find("--control", options.control)
    if treated is not None and treated == control:
        raise InputError(f"--treated and --control are both {treated!r}. Name two different arms.")
    if len(labels) == 2:
        if treated is None and control is None:
            values = [TRUTHS.get(fold(v), read_number(v, ".")) for v in labels]
            controls = [v for v in labels if fold(v) in CONTROLS]
            if sorted(values) == [0, 1]:
                control = labels[values.index(0)]
            elif len(controls) == 1:
                control = controls[0]
        if treated is not None or control is not None:
            other = (
                next(label for label in labels if label not in (treated, control))
                if None in (treated, control)
                else None
            )
            return treated or other, control or other
    if treated is None or control is None:
        need = "--treated" if len(labels) == 2 else "--treated and --control"
        raise InputError(
            f"{seen} "
            + (f"Say which to compare, with {need}." if len(labels) > 1 else "It needs two arms.")
        )
    sheet.notes.append(f"{seen} Only {treated!r} and {control!r} are compared.")
    return treated, control
