"""From a gathered frame to a checked ``Target``."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..frames import as_numbers, factorize, holds_numbers, is_missing
from ..typing import Bools, Floats, Ints
from ..wording import count, listing
from .columns import GROUP_COLUMNS, SCORE, is_outcome
from .consistency import check_nesting, warn_if_contradicted
from .design import renumber
from .labels import read_labels
from .target import CONTROL, IDLE, TREATED, Target

UNMATCHED = -1
IGNORE_REMEDY = (
    'Fill them in, or build the target with make_target(..., missing="ignore"), which keeps such '
    "rows out of the analysis."
)


def read_target(frame: pd.DataFrame) -> Target:
    """Check a gathered target's values and design."""
    # Through a bare frame: pandas would copy `attrs` into every column and every result.
    columns = dict(pd.DataFrame(frame, copy=False).items())
    has_arms = SCORE not in columns
    arm = _read_arm(columns["treatment"]) if has_arms else np.full(len(frame), TREATED, np.int8)
    n_unmatched = 0
    if "matched_set" in columns:
        is_unmatched = _is_unmatched(columns["matched_set"]) & (arm != IDLE)
        arm[is_unmatched], n_unmatched = IDLE, int(is_unmatched.sum())
    takes_part = arm != IDLE
    names = filter(is_outcome, columns) if has_arms else [SCORE]
    outcomes = [_read_outcome(columns[name], takes_part) for name in names]
    groups: dict[str, Any] = {
        name: _read_groups(columns[name], takes_part) for name in GROUP_COLUMNS if name in columns
    }
    target = Target(
        outcomes=outcomes[0][:, None] if len(outcomes) == 1 else np.column_stack(outcomes),
        arm=arm,
        propensity=_read_propensity(columns["propensity"], takes_part)
        if "propensity" in columns
        else None,
        labels=replace(read_labels(frame.attrs, columns), n_unmatched=n_unmatched),
        holds_scores=not has_arms,
        has_arms=has_arms,
        **groups,
    )
    check_nesting(target, columns)
    if target.propensity is not None:
        warn_if_contradicted(target.participants())
    return target


def _is_unmatched(column: pd.Series) -> Bools:
    if holds_numbers(column):
        return column.to_numpy() == UNMATCHED
    return column.isin([UNMATCHED]).to_numpy()


def _read_arm(column: pd.Series) -> Ints:
    if n_missing := int(is_missing(column).sum()):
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
    codes = factorize(column)
    if n_missing := int(((codes < 0) & takes_part).sum()):
        raise ValueError(
            f"Column {column.name!r} is missing in {count(n_missing, 'row')}. {IGNORE_REMEDY}"
        )
    return renumber(np.where(codes < 0, codes.max(initial=-1) + 1, codes))
