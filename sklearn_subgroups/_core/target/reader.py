"""From a gathered frame to a checked ``Target``."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError
from ..frames import holds_numbers, is_missing
from ..text.wording import listing
from ..typing import Bools, Ints
from .columns import (
    COLUMNS,
    SCORE,
    arm_labels,
    is_ordered,
    is_outcome,
    kind_of,
    read_amounts,
    read_numbers,
    refuse_missing,
)
from .combinations import check_combinations, check_several, choose_measures
from .consistency import check_follow_up, check_nesting
from .labels import read_notes
from .measure import AUTO, MeasureRequest
from .target import CONTROL, EXCLUDED, TREATED, Target

UNMATCHED = -1


def read_target(frame: pd.DataFrame, request: MeasureRequest = AUTO) -> Target:
    """Check a gathered target's values and design, and choose its measure of effect."""
    # Through a bare frame: pandas would copy `attrs` into every column and every result.
    columns = dict(pd.DataFrame(frame, copy=False).items())
    has_arms = SCORE not in columns
    arm = _read_arm(columns["treatment"]) if has_arms else np.full(len(frame), TREATED, np.int8)
    n_unmatched = 0
    if "matched_set" in columns:
        is_unmatched = _is_unmatched(columns["matched_set"]) & (arm != EXCLUDED)
        arm[is_unmatched], n_unmatched = EXCLUDED, int(is_unmatched.sum())
    included = arm != EXCLUDED
    names = list(filter(is_outcome, columns)) if has_arms else [SCORE]
    check_combinations(list(columns))
    labels, origin = read_notes(frame.attrs, columns)
    read = read_amounts if columns.keys() & {"event", "censored"} else read_numbers
    scales = {name: columns[name].cat for name in names if is_ordered(columns[name])}
    columns |= {name: s.codes.where(s.codes >= 0).rename(name) for name, s in scales.items()}
    own_name = labels.outcome if len(names) == 1 else None  # for the errors
    outcomes = [read(columns[name].rename(own_name or name), included) for name in names]
    given = [name for known in COLUMNS for name in columns if kind_of(name) == known]
    design = {name: COLUMNS[kind_of(name)].read(columns[name], included) for name in given}
    if len(names) == 1 and (denominator := names[0].replace("outcome", "denominator", 1)) in design:
        design["denominator"] = design.pop(denominator)  # the other outcomes were dropped
    if "censored" in design:
        design["event"] = 1 - design.pop("censored")
    if "arm" in columns:
        origin = replace(origin, arms=arm_labels(columns["arm"]))
    labels = replace(
        labels,
        n_unmatched=n_unmatched,
        levels=tuple(
            tuple(map(str, scales[n].categories)) if n in scales else () for n in names if scales
        ),
        outcomes=tuple(name.removeprefix("outcome_") for name in names if len(names) > 1),
        arms=tuple(map(str, origin.arms)) if "arm" in columns else (),
    )
    target = Target(
        outcomes=outcomes[0][:, None] if len(outcomes) == 1 else np.column_stack(outcomes),
        arm=arm,
        columns=design,
        labels=labels,
        has_arms=has_arms,
        origin=origin,
    )
    check_nesting(target, columns)
    check_follow_up(target, columns)
    check_several(target)
    first, *later = choose_measures(target, request)
    return replace(target, measure=first, later_measures=tuple(later))


def _is_unmatched(column: pd.Series) -> Bools:
    if holds_numbers(column):
        return column.to_numpy() == UNMATCHED
    return column.isin([UNMATCHED, str(UNMATCHED)]).to_numpy()


def _read_arm(column: pd.Series) -> Ints:
    """Return ``treatment`` as int8. Refuse any coding but 1, 0 and −1."""
    refuse_missing("treatment", is_missing(column))
    values = column.to_numpy()
    is_compared = (values == TREATED) | (values == CONTROL)
    # −1 and +1 alone are another coding of two arms, not an excluded arm.
    is_signed = (
        not is_compared.all() and not (values == CONTROL).any() and (values == TREATED).any()
    )
    if not (is_compared | (values == EXCLUDED)).all() or (is_signed and values.dtype != np.int8):
        raise InputError(
            f"Column 'treatment' holds {listing(sorted(column.unique(), key=str))}. It must be 1 "
            "for treated, 0 for control and -1 for rows that take no part. For any other coding "
            "use make_target(outcome, treatment, treated=..., control=...)."
        )
    return values.astype(np.int8)
