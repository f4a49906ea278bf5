"""From whatever was passed as ``y`` to a checked ``Target``."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from ..frames import (
    UNLABELLED,
    as_columns,
    as_series,
    check_same_order,
    frame_column,
    is_frame,
    row_labels,
)
from ..typing import Bools, Floats, Ints
from ..warning import warn
from ..wording import count, listing, plain
from .design import renumber, varying_groups
from .labels import NOTES, add_note, read_labels
from .target import CONTROL, IDLE, TREATED, Target

SCORE = "effect_score"
UNMATCHED = -1
GROUP_COLUMNS = ("stratum", "cluster", "matched_set", "subgroup")
DESIGN_COLUMNS = ("treatment", "propensity", *GROUP_COLUMNS)
# A true propensity passes this z in all but about one experiment in 8,000.
PROPENSITY_WARNING_Z = 4.0

IGNORE_REMEDY = (
    'Fill them in, or build the target with make_target(..., missing="ignore"), which keeps such '
    "rows out of the analysis."
)
OTHER_ESTIMATORS = {
    "subgroup": "MatchedSubgroupSelector and CrossfitI3 select among given subgroups",
    SCORE: "SignificanceTreeClassifier and SignificanceForestClassifier take effect scores",
}


def is_outcome(name: Any) -> bool:
    """Whether a target's column of this name holds an outcome."""
    return isinstance(name, str) and (name == "outcome" or name.startswith("outcome_"))


def gather_target(y: Any, keywords: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """One pandas frame from any of the three ways to pass a target.

    These are a frame as ``y``, an outcome as ``y`` with the design in keywords, and a frame as
    the keyword ``target``.
    """
    given = {name: value for name, value in (keywords or {}).items() if value is not None}
    if "target" in given:
        if y is not None:
            raise ValueError("Both y and target= were passed. Pass the target only once.")
        y = given.pop("target")
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. "
            "Build it with make_target(outcome, treatment)."
        )
    if is_frame(y) and ("treatment" in y.columns or "treatment" not in given):
        return _complete_frame(y, given)
    if "treatment" not in given:
        raise ValueError(
            "y does not say which rows were treated: a bare array has no column names. Build y "
            "with make_target(outcome, treatment). Or pass treatment=..., which reaches score "
            "inside a search only after sklearn.set_config(enable_metadata_routing=True)."
        )
    return collect_columns(y, given)


def collect_columns(outcome: Any, design: Mapping[str, Any]) -> pd.DataFrame:
    """A target's columns side by side, paired by position. Values are not checked yet."""
    outcomes = as_columns(outcome, "outcome")
    names = [j if column.name is None else column.name for j, column in enumerate(outcomes)]
    if len(set(names)) < max(len(names), 1):
        raise ValueError(f"The outcomes are named {names}. Give each one its own name.")
    if len(outcomes) == 1:
        columns = {"outcome": outcomes[0]}
    else:
        columns = {
            str(name) if is_outcome(name) else f"outcome_{name}": column
            for name, column in zip(names, outcomes, strict=True)
        }
    frame = _side_by_side(columns, {"outcome": row_labels(outcome)}, design)
    for name in columns:
        frame[name] = as_numbers(frame[name], name)
    if len(names) == 1 and isinstance(names[0], str) and names[0] not in ("", "outcome"):
        add_note(frame, "outcome", outcome=names[0])
    return frame


def read_target(frame: pd.DataFrame) -> Target:
    """Check a gathered target's values and design."""
    has_arms = SCORE not in frame
    arm = _read_arm(frame["treatment"]) if has_arms else np.full(len(frame), TREATED, np.int8)
    n_unmatched = 0
    if "matched_set" in frame:
        is_unmatched = frame["matched_set"].isin([UNMATCHED]).to_numpy() & (arm != IDLE)
        arm[is_unmatched], n_unmatched = IDLE, int(is_unmatched.sum())
    takes_part = arm != IDLE
    names = filter(is_outcome, frame) if has_arms else [SCORE]
    outcomes = [_read_outcome(frame[name], takes_part) for name in names]
    groups = {
        name: _read_groups(frame[name], takes_part) for name in GROUP_COLUMNS if name in frame
    }
    target = Target(
        outcomes=outcomes[0][:, None] if len(outcomes) == 1 else np.column_stack(outcomes),
        arm=arm,
        propensity=_read_propensity(frame["propensity"], takes_part)
        if "propensity" in frame
        else None,
        labels=replace(read_labels(frame), n_unmatched=n_unmatched),
        holds_scores=not has_arms,
        has_arms=has_arms,
        **groups,
    )
    _check_nesting(target, frame)
    if target.propensity is not None:
        _warn_if_contradicted(target.participants())
    return target


def check_columns(frame: pd.DataFrame, honoured: Collection[str], user: str) -> None:
    """Refuse a column that ``user`` cannot honour: to ignore it would void the guarantee."""
    outcomes = list(filter(is_outcome, frame.columns))
    if len(outcomes) > 1 and "outcomes" not in honoured:
        raise ValueError(
            f"{user} takes one outcome, and the target holds {listing(outcomes)}. Keep one, or "
            "use MatchedSubgroupSelector, which takes several."
        )
    for name in frame.columns:
        if name in OTHER_ESTIMATORS and name not in honoured:
            raise ValueError(
                f"{user} cannot honour the target's column {name!r}. {OTHER_ESTIMATORS[name]}."
            )


def as_numbers(column: pd.Series, name: str) -> Floats:
    """A column of numbers or booleans as floats, with NaN for missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy().astype(np.float64, copy=False)
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: column {name!r}. Use its real part.")
    if column.dtype.kind not in "biuf":
        for value in column.dropna().unique():
            if not isinstance(value, (Number, np.bool_)) or isinstance(value, complex):
                raise ValueError(
                    f"Column {name!r} holds {plain(value)!r}, which is not a number. Convert the "
                    "column to numbers or booleans."
                )
        column = column.astype(object)
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _complete_frame(y: Any, keywords: Mapping[str, Any]) -> pd.DataFrame:
    names = list(y.columns)
    for name in names:
        known = ("outcome", *DESIGN_COLUMNS, SCORE)
        if not is_outcome(name) and name not in known:
            close = difflib.get_close_matches(str(name).lower(), known, n=1)
            raise ValueError(
                f"The target has an unknown column {name!r}."
                + (f" Did you mean {close[0]!r}?" if close else "")
                + f" Its columns may be {listing(known[:-1])}; make_target builds such a frame."
            )
        if name in keywords or names.count(name) > 1:
            raise ValueError(f"The target's column {name!r} was given twice. Pass it only once.")
    has = {"outcome": any(map(is_outcome, names)), "treatment": "treatment" in names}
    if SCORE in names and (extra := sorted({*names, *keywords} - {SCORE, "cluster"})):
        raise ValueError(
            f"The target has {SCORE!r} beside {listing(extra)}. Effect scores already allow for "
            "the design: keep only 'cluster' beside them."
        )
    for name, present in has.items():
        if not present and SCORE not in names:
            raise ValueError(
                f"The target has no column {name!r}, only {listing(names)}. "
                "Build it with make_target(outcome, treatment)."
            )
    if isinstance(y, pd.DataFrame) and not keywords:
        return y
    columns = {name: frame_column(y, j) for j, name in enumerate(names)}
    frame = _side_by_side(columns, {"y": row_labels(y)}, keywords)
    frame.attrs[NOTES] = getattr(y, "attrs", {}).get(NOTES, {})
    return frame


def _side_by_side(
    columns: Mapping[str, pd.Series],
    indexes: Mapping[str, pd.Index | None],
    design: Mapping[str, Any],
) -> pd.DataFrame:
    """Join the design to the columns that are already there."""
    columns, indexes = dict(columns), dict(indexes)
    first_name, first = next(iter(columns.items()))
    for name, values in design.items():
        if values is None:
            continue
        if name == "propensity" and np.ndim(values) == 0:
            values = np.full(len(first), values)
        if name == "stratum" and isinstance(values, (list, tuple)) and len(values) != len(first):
            values = [pd.array(part) if isinstance(part, list) else part for part in values]
        parts = as_columns(values, name) if name == "stratum" else [as_series(values, name)]
        for part in parts:
            if len(part) != len(first):
                raise ValueError(
                    f"{name} has {count(len(part), 'row')} and {first_name} has {len(first):,}. "
                    "Pass columns of one table."
                )
        indexes[name] = row_labels(values)
        if len(parts) > 1 and isinstance(values, (list, tuple)):
            indexes |= {f"{name} {j}": row_labels(part) for j, part in enumerate(values)}
        columns[name] = parts[0] if len(parts) == 1 else _cross(parts)
    check_same_order(indexes)
    index = next((index for index in indexes.values() if index is not None), None)
    positions = pd.RangeIndex(len(first))
    frame = pd.DataFrame({name: column.set_axis(positions) for name, column in columns.items()})
    if index is not None:
        frame.index = index
    frame.attrs = {UNLABELLED: index is None}
    return frame


def _cross(parts: list[pd.Series]) -> pd.Series:
    """One code for each combination of labels; missing where any of them is."""
    crossed = np.zeros(len(parts[0]), dtype=np.int64)
    incomplete = np.zeros(len(crossed), dtype=bool)
    for part in parts:
        codes, labels = _factorize(part)
        incomplete |= codes < 0
        crossed = np.unique(crossed * (len(labels) + 1) + codes, return_inverse=True)[1]
    return (
        pd.Series(crossed, dtype="Int64").mask(incomplete)
        if incomplete.any()
        else pd.Series(crossed)
    )


def _factorize(column: pd.Series) -> tuple[Ints, Any]:
    """Codes in the labels' sorted order, so that neither row order nor dtype changes them."""
    codes, labels = pd.factorize(column)
    labels = np.asarray(labels)
    order = np.argsort(labels.astype(str) if labels.dtype == object else labels, kind="stable")
    return np.append(np.argsort(order), -1)[codes], labels[order]


def _read_arm(column: pd.Series) -> Ints:
    if n_missing := int(column.isna().sum()):
        raise ValueError(
            f"Column 'treatment' is missing in {count(n_missing, 'row')}. {IGNORE_REMEDY}"
        )
    values = column.to_numpy()
    coded = (values == TREATED) | (values == CONTROL)
    # −1 and +1 alone are another coding of two arms, not an idle arm.
    is_signed = not coded.all() and not (values == CONTROL).any() and (values == TREATED).any()
    if not (coded | (values == IDLE)).all() or (is_signed and values.dtype != np.int8):
        raise ValueError(
            f"Column 'treatment' holds {listing(sorted(column.unique(), key=str))}. It must be 1 "
            "for treated, 0 for control and -1 for rows that take no part. For any other coding "
            "use make_target(outcome, treatment, treated=..., control=...)."
        )
    return values.astype(np.int8)


def _read_outcome(column: pd.Series, takes_part: Bools) -> Floats:
    values = as_numbers(column, column.name)
    if (~np.isfinite(values) & takes_part).any():
        if n_missing := int((np.isnan(values) & takes_part).sum()):
            raise ValueError(
                f"Column {column.name!r} is missing (NaN) in {count(n_missing, 'row')}. "
                + IGNORE_REMEDY
            )
        infinite = np.isinf(values) & takes_part
        raise ValueError(
            f"Column {column.name!r} is infinite in {count(int(infinite.sum()), 'row')}, such as "
            f"{values[infinite][0]} at row {infinite.argmax()}. Correct or cap these values."
        )
    return values


def _read_propensity(column: pd.Series, takes_part: Bools) -> Floats:
    values = as_numbers(column, "propensity")
    if n_missing := int((np.isnan(values) & takes_part).sum()):
        raise ValueError(
            f"Column 'propensity' is missing in {count(n_missing, 'row')}. {IGNORE_REMEDY}"
        )
    bad = ~((values > 0) & (values < 1)) & takes_part
    if bad.any():
        raise ValueError(
            f"Column 'propensity' must lie strictly between 0 and 1, and does not in "
            f"{count(int(bad.sum()), 'row')}, such as {values[bad][0]} at row {bad.argmax()}. "
            "Correct them, or remove the rows that had no chance of one of the arms."
        )
    return values


def _read_groups(column: pd.Series, takes_part: Bools) -> Ints:
    codes, labels = _factorize(column)
    if n_missing := int(((codes < 0) & takes_part).sum()):
        raise ValueError(
            f"Column {column.name!r} is missing in {count(n_missing, 'row')}. {IGNORE_REMEDY}"
        )
    return renumber(np.where(codes < 0, len(labels), codes))


def _check_nesting(target: Target, frame: pd.DataFrame) -> None:
    """A cluster has one arm, propensity and block, and a matched set has one stratum."""
    cluster_remedy = (
        "A cluster is randomised as a whole. If its labels repeat in different places, make them "
        "unique. If rows were randomised inside it, pass it as stratum instead."
    )
    rules = [
        ("cluster", "treatment", target.arm, cluster_remedy),
        ("cluster", "propensity", target.propensity, cluster_remedy),
        ("cluster", "stratum", target.stratum, cluster_remedy),
        ("cluster", "matched_set", target.matched_set, cluster_remedy),
        (
            "matched_set",
            "stratum",
            target.stratum,
            "Make the sets' labels unique, or omit stratum.",
        ),
    ]
    for group_name, name, values, remedy in rules:
        group = getattr(target, group_name)
        if group is None or values is None:
            continue
        mixed = varying_groups(values[target.takes_part], group[target.takes_part])
        if len(mixed):
            example = plain(frame[group_name].iloc[int(np.argmax(group == mixed[0]))])
            raise ValueError(
                f"Column {name!r} varies inside {count(len(mixed), group_name.replace('_', ' '))}"
                f", such as {group_name} {example!r}. {remedy}"
            )


def _warn_if_contradicted(target: Target) -> None:
    """Warn if the arms disagree with the propensity, in level or in trend."""
    assert target.propensity is not None
    if not len(target):
        return
    chance = target.design.per_unit(target.propensity)
    treated = target.design.per_unit(target.treated)
    above = chance > chance.mean()
    for units in (slice(None), above, ~above):
        spread = np.sqrt(np.sum(chance[units] * (1 - chance[units])))
        # The half unit is a continuity correction, for when few units are treated.
        if abs(np.sum(treated[units] - chance[units])) - 0.5 > PROPENSITY_WARNING_Z * spread:
            warn(
                f"Column 'propensity' averages {chance[units].mean():.3g} over "
                f"{count(len(chance[units]), 'unit')}, but {treated[units].mean():.1%} of them "
                "were treated. It must be the chance of treatment between the two compared arms: "
                "correct it, or leave it out."
            )
            return
