"""From a file's columns to ``X``."""

from collections.abc import Sequence

import pandas as pd
from joblib import Parallel, delayed

from .._core.errors import InputError
from .._core.features import is_identifier
from .._core.wording import listing
from .files import ColumnReader, Sheet


def choose_features(
    sheet: Sheet, roles: dict[str, str], named: list[str], excluded: list[str]
) -> set[str]:
    chosen = set(named)
    if not chosen:
        chosen = {name for name in sheet.positions if roles.get(name, "--subgroup") == "--subgroup"}
        if unnamed := [name for name in sheet.unnamed if name in chosen - set(excluded)]:
            sheet.notes.append(f"Left out for having no name: {listing(unnamed)}.")
        chosen -= set(sheet.unnamed)
    if not (chosen := chosen - set(excluded)):
        raise InputError("No column is left to describe subgroups by. Name some with --features.")
    return chosen


def read_features(
    reader: ColumnReader, features: Sequence[str], texts: Sequence[str]
) -> pd.DataFrame:
    n_notes = len(reader.sheet.notes)
    columns = Parallel(-1, require="sharedmem")(
        delayed(_attempt)(reader, name, name in texts) for name in features
    )
    # Threads finish in any order; what the user sees must not.
    reader.sheet.notes[n_notes:] = sorted(reader.sheet.notes[n_notes:])
    for column in columns:
        if isinstance(column, ValueError):
            raise column
    return pd.DataFrame(dict(zip(features, columns, strict=True)), copy=False)


def _attempt(reader: ColumnReader, name: str, is_text: bool) -> pd.Series | ValueError:
    try:
        return reader.text(name) if is_text else reader.feature(name)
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
    """Whatever else is not taken literally has a note."""
    position = sheet.positions[name := str(column.name)]
    if sheet.header[position] != name or any(f"olumn {name!r}" in note for note in sheet.notes):
        return True
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return False
    cells = sheet.cells[position]
    stored = (
        cells.dropna().unique()
        if isinstance(cells, pd.Series)
        else cells.drop_null().unique().to_pylist()
    )
    return not set(stored) <= set(column.cat.categories)


def note_oddities(X: pd.DataFrame) -> list[str]:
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
    """Whole numbers that count the days to some time from 1995 to 2050."""
    first = column[:1000].dropna()
    return len(first) > 0 and bool((first.between(34_700, 54_800) & (first % 1 == 0)).all())
