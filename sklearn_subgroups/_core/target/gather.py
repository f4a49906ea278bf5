"""One pandas frame from whatever was passed as ``y``. Its values are not checked here."""

import difflib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..frames import (
    UNLABELLED,
    as_columns,
    as_numbers,
    as_series,
    check_same_order,
    factorize,
    frame_column,
    holds_numbers,
    is_frame,
    row_labels,
)
from ..text.wording import count, listing
from .columns import COLUMNS, SCORE, Column, is_ordered, is_outcome, kind_of
from .design import cross
from .labels import SOURCES, add_note


def gather_target(y: Any, keywords: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """Return one pandas frame from any of the three ways to pass a target.

    These are a frame as ``y``, an outcome as ``y`` with the design in keywords, and a frame as
    the keyword ``target``.
    """
    given = {name: value for name, value in (keywords or {}).items() if value is not None}
    if "target" in given:
        if y is not None:
            raise InputError("Both y and target= were passed. Pass the target only once.")
        y = given.pop("target")
    if y is None:
        raise InputError(
            "This estimator requires y to be passed, but the target y is None. "
            "Build it with make_target(outcome, treatment)."
        )
    if is_frame(y) and ("treatment" in y.columns or "treatment" not in given):
        return _complete_frame(y, given)
    if "treatment" not in given:
        raise InputError(
            "y does not say which rows were treated: a bare array has no column names. Build y "
            "with make_target(outcome, treatment). Or pass treatment=..., which reaches score "
            "inside a search only after sklearn.set_config(enable_metadata_routing=True)."
        )
    return as_target_frame(*line_up(y, given))


def line_up(
    outcome: Any, design: Mapping[str, Any], read: Callable[[pd.Series, str], Any] | None = None
) -> tuple[dict[str, Any], pd.Index | None, Any]:
    """Return a target's columns paired by position, their row labels, and the outcome's name.

    ``read`` turns an outcome's labels into numbers, or into an ordered scale.
    """
    if getattr(getattr(outcome, "dtype", None), "names", None):
        outcome, design = _unpack_times(outcome, design)
    outcomes = as_columns(outcome, "outcome")
    names = [j if column.name is None else column.name for j, column in enumerate(outcomes)]
    if len(set(names)) < max(len(names), 1):
        raise InputError(f"The outcomes are named {names}. Give each one its own name.")
    if len(outcomes) == 1:
        given = {"outcome": outcomes[0]}
    else:
        given = {
            str(name) if is_outcome(name) else f"outcome_{name}": column
            for name, column in zip(names, outcomes, strict=True)
        }
    columns, index = _side_by_side(given, {"outcome": row_labels(outcome)}, design)
    columns |= {name: (read or _read_outcome)(column, name) for name, column in given.items()}
    return columns, index, names[0] if len(names) == 1 else None


def _unpack_times(records: np.ndarray, design: Mapping[str, Any]) -> tuple[Any, Mapping[str, Any]]:
    """Return the times in scikit-survival's array, and the design with its event flag added."""
    names = records.dtype.names or ()
    if len(names) != 2 or records.dtype[0].kind != "b" or design.get("event") is not None:
        raise InputError(
            f"The outcome has the fields {listing(names)}. A structured outcome must hold a "
            "boolean event and then a time, and needs no event= beside it."
        )
    return records[names[1]], {**design, "event": records[names[0]]}


def _read_outcome(column: pd.Series, name: str) -> Any:
    remedy = (
        "If it holds labels, say which count as 1, with make_target(..., positive=...); or list an "
        "ordered scale in order=[lowest, ..., highest]. If it holds numbers as text, convert it."
    )
    return column if is_ordered(column) else as_numbers(column, name, remedy)


def as_target_frame(
    columns: Mapping[str, Any], index: pd.Index | None, outcome_name: Any = None
) -> pd.DataFrame:
    """Copy arrays and Series into one frame, by position."""
    values = {
        name: np.asarray(column) if holds_numbers(column) else column.reset_index(drop=True)
        for name, column in columns.items()
    }
    frame = pd.DataFrame(values, copy=True)
    if index is not None:
        frame.index = index
    given = {role: getattr(columns.get(role), "name", None) for role in COLUMNS}
    sources = {role: name for role, name in given.items() if isinstance(name, str) and name != role}
    frame.attrs = {UNLABELLED: index is None, SOURCES: sources}
    if isinstance(outcome_name, str) and outcome_name not in ("", "outcome"):
        add_note(frame, "outcome", values["outcome"], outcome=outcome_name)
    return frame


def _complete_frame(y: Any, keywords: Mapping[str, Any]) -> pd.DataFrame:
    """Check the column names of a frame passed as ``y``; return it with the keywords joined."""
    names = list(y.columns)
    for name in names:
        known = ("outcome", "treatment", *COLUMNS, SCORE)
        if not is_outcome(name) and kind_of(name) not in known:
            close = difflib.get_close_matches(str(name).lower(), known, n=1)
            raise InputError(
                f"The target has an unknown column {name!r}."
                + (f" Did you mean {close[0]!r}?" if close else "")
                + f" Its columns may be {listing(known[:-1])}; make_target builds such a frame."
            )
        if name in keywords or names.count(name) > 1:
            raise InputError(f"The target's column {name!r} was given twice. Pass it only once.")
    has = {"outcome": any(map(is_outcome, names)), "treatment": "treatment" in names}
    if SCORE in names and (extra := sorted({*names, *keywords} - {SCORE, "cluster"})):
        raise InputError(
            f"The target has {SCORE!r} beside {listing(extra)}. Effect scores already allow for "
            "the design: keep only 'cluster' beside them."
        )
    for name, present in has.items():
        if not present and SCORE not in names:
            raise InputError(
                f"The target has no column {name!r}, only {listing(names)}. "
                "Build it with make_target(outcome, treatment)."
            )
    if isinstance(y, pd.DataFrame) and not keywords:
        return y
    columns = {name: frame_column(y, j) for j, name in enumerate(names)}
    frame = as_target_frame(*_side_by_side(columns, {"y": row_labels(y)}, keywords))
    frame.attrs = getattr(y, "attrs", {}) | frame.attrs
    return frame


def _side_by_side(
    columns: Mapping[str, pd.Series],
    indexes: Mapping[str, pd.Index | None],
    design: Mapping[str, Any],
) -> tuple[dict[str, pd.Series], pd.Index | None]:
    """Return ``columns`` with the design's columns joined, and the first row labels of any.

    All must have one length, and no two may hold the same labels in different orders.
    """
    columns, indexes = dict(columns), dict(indexes)
    first_name, first = next(iter(columns.items()))
    for name in ("treatment", *COLUMNS):
        if (values := design.get(name)) is None:
            continue
        if name == "denominator" and isinstance(values, Mapping):
            for outcome, amounts in values.items():
                key = f"denominator_{str(outcome).removeprefix('outcome_')}"
                key = name if "outcome" in columns and len(values) == 1 else key
                columns[key], indexes[key] = as_series(amounts, key), row_labels(amounts)
                _check_length(key, columns[key], first_name, first)
            continue
        column = COLUMNS.get(name, Column())
        if column.may_be_constant and np.ndim(values) == 0:
            values = np.full(len(first), values)
        is_list = isinstance(values, (list, tuple))
        if column.may_be_several and is_list and len(values) != len(first):  # so it lists columns
            values = [pd.array(part) if isinstance(part, list) else part for part in values]
        parts = as_columns(values, name) if column.may_be_several else [as_series(values, name)]
        for part in parts:
            _check_length(name, part, first_name, first)
        indexes[name] = row_labels(values)
        if len(parts) > 1 and is_list:
            indexes |= {f"{name} {j}": row_labels(part) for j, part in enumerate(values)}
        columns[name] = parts[0] if len(parts) == 1 else _cross_labels(parts)
    check_same_order(indexes)
    return columns, next((index for index in indexes.values() if index is not None), None)


def _check_length(name: str, column: pd.Series, first_name: str, first: pd.Series) -> None:
    if len(column) != len(first):
        raise InputError(
            f"{name} has {count(len(column), 'row')} and {first_name} has {len(first):,}. Pass "
            "columns of one table."
        )


def _cross_labels(parts: list[pd.Series]) -> pd.Series:
    """Return one code for each combination of labels; missing where any of them is."""
    codes = [factorize(part) for part in parts]
    crossed = pd.Series(cross(*(part + 1 for part in codes)), dtype=np.int64)
    incomplete = np.min(codes, axis=0) < 0
    return crossed.astype("Int64").mask(incomplete) if incomplete.any() else crossed
