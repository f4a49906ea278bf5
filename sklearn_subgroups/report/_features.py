"""From a file's columns to ``X``."""

import shlex
from argparse import Namespace
from collections.abc import Callable, Sequence

import pandas as pd
from joblib import Parallel, delayed

from .._core.errors import InputError
from .._core.features import is_identifier
from .._core.text.wording import listing
from .files import ColumnReader, Sheet


def choose_features(
    sheet: Sheet, roles: dict[str, str], options: Namespace, listed: Callable[[str], list[str]]
) -> set[str]:
    """Return the columns to search. ``listed`` gives the columns that an option names.

    They are never guessed: an export usually holds columns from after treatment, such as orders
    beside revenue, and adjusting for one of those takes the effect away.
    """
    named, excluded = listed("features"), set(listed("exclude"))
    free = [name for name in sheet.positions if roles.get(name, "--subgroup") == "--subgroup"]
    unnamed = [name for name in free if name in sheet.unnamed and name not in excluded]
    free = [name for name in free if name not in sheet.unnamed]
    if not named and (options.all_features or excluded):
        named = free
        if unnamed:
            sheet.notes.append(f"Left out for having no name: {listing(unnamed)}.")
    named = named or [*listed("planned"), *listed("adjust")]
    if not named and free:
        raise InputError(
            "Say which columns are features. Keep only those that were measured before treatment, "
            "since a later one voids the result:\n"
            f"  --features {shlex.join(free)}\n"
            "If they all were, --all-features says the same.",
            code="no_features",
        )
    if not (chosen := set(named) - excluded):
        raise InputError("No column is left to describe subgroups by. Name some with --features.")
    return chosen


def read_features(reader: ColumnReader, features: Sequence[str]) -> pd.DataFrame:
    """Return the features as a frame, read in threads."""
    n_notes = len(reader.sheet.notes)
    columns = Parallel(-1, require="sharedmem")(
        delayed(_attempt)(reader, name) for name in features
    )
    # Threads finish in any order; what the user sees must not.
    reader.sheet.notes[n_notes:] = sorted(reader.sheet.notes[n_notes:])
    for column in columns:
        if isinstance(column, ValueError):
            raise column
    return pd.DataFrame(dict(zip(features, columns, strict=True)), copy=False)


def _attempt(reader: ColumnReader, name: str) -> pd.Series | ValueError:
    """Return the column or its error, so that the first faulty column is the one reported."""
    try:
        return reader.feature(name)
    except ValueError as error:
        return error


def drop_identifiers(X: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Leave out text that names the rows, so that `predict` will not ask for it."""
    for name, column in list(X.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            is_id = not column.cat.ordered and is_identifier(column.nunique(), column.count())
            if is_id and X.shape[1] > 1:
                X = X.drop(columns=name)
                notes.append(
                    f"Column {name!r} differs in nearly every row, so it is taken for an ID and "
                    "left out."
                )
    return X


def is_recoded(sheet: Sheet, column: pd.Series) -> bool:
    """Whether the file has another name for the column, or other values in it."""
    position = sheet.positions[name := str(column.name)]
    if sheet.header[position] != name or position in sheet.recoded:
        return True
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return name in sheet.respelt
    cells = sheet.cells[position]
    if isinstance(cells, pd.Series):
        stored = cells.dropna().unique()
    else:
        stored = cells.drop_null().unique().to_pylist()
    return not set(stored) <= set(column.cat.categories)


def note_oddities(X: pd.DataFrame) -> list[str]:
    """Return notes on empty columns, and on numbers that could be a spreadsheet's dates."""
    notes = []
    if empty := [name for name in X if X[name].isna().all()]:
        notes.append(f"These columns have no values: {listing(empty)}.")
    for name in X:
        if X[name].dtype.kind in "iuf" and _could_be_serial_dates(X[name]):
            notes.append(
                f"Column {name!r} is read as numbers, though they could be a spreadsheet's dates."
            )
    return notes


def _could_be_serial_dates(column: pd.Series) -> bool:
    """Return whether the first values are a spreadsheet's day counts for 1995 to 2050."""
    first = column[:1000].dropna()
    return len(first) > 0 and bool((first.between(34_700, 54_800) & (first % 1 == 0)).all())
