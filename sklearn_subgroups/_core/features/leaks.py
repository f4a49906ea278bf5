"""Refuse features that give away the outcome or the arm."""

import numpy as np

from ..target import Target
from ..typing import Codes, Floats, Ints
from .coding import Coded, Feature
from .table import Table
from .values import DATE

# Nearly every column is cleared by its first rows.
FIRST_LOOK = 64
# With fewer units, one arm can be constant in an honest column by chance.
MIN_UNITS_TO_BLAME_ONE_ARM = 10


def check_no_leak(table: Table, coded: Coded, target: Target, rows: Ints | None) -> None:
    """Raise if a column is the outcome, or tells the arms apart perfectly.

    ``coded`` and ``target`` hold the ``rows`` of ``table`` that take part (all by default).
    """
    arms = (np.flatnonzero(~target.treated), np.flatnonzero(target.treated))
    is_large = target.design.unit_counts.sum(axis=0).min() >= MIN_UNITS_TO_BLAME_ONE_ARM
    outcomes = [outcome for outcome in target.outcomes.T if (outcome != outcome[0]).any()]
    for position, (feature, codes) in enumerate(zip(coded.features, coded.codes, strict=True)):
        marks = [_marks_arm(codes, *arms), _marks_arm(codes, *arms[::-1])]
        if all(marks) or (is_large and any(marks)):
            raise ValueError(
                f"Column {feature.name!r} of X tells the treated rows from the controls, so it "
                "is the arm under other labels, or follows from it. Drop it from X."
            )
        if feature.kind == DATE:
            continue
        if feature.has_levels:
            values = _level_numbers(feature, codes)
        else:
            values = feature.read(table.column(position))
        source = None if feature.has_levels else rows
        if values is not None and any(_equals(values, source, outcome) for outcome in outcomes):
            raise ValueError(
                f"Column {feature.name!r} of X equals the outcome. Drop it from X: features must "
                "be measured before treatment."
            )


def _marks_arm(codes: Codes, arm: Ints, other_arm: Ints) -> bool:
    """Whether ``arm`` has a single value, which the other arm never has."""
    value = codes[arm[0]]
    return all(
        (codes[arm[:size]] == value).all() and (codes[other_arm[:size]] != value).all()
        for size in (FIRST_LOOK, None)
    )


def _level_numbers(feature: Feature, codes: Codes) -> Floats | None:
    if not feature.levels or isinstance(feature.levels[0], str):
        return None
    numbers = np.full(256, np.nan)
    numbers[feature.level_codes] = feature.levels
    return numbers[codes]


def _equals(values: np.ndarray, rows: Ints | None, outcome: Floats) -> bool:
    for size in (FIRST_LOOK, None):
        part, expected = values[:size] if rows is None else values[rows[:size]], outcome[:size]
        if part.dtype.kind == "f":
            # A float32 copy of the outcome is still the outcome.
            with np.errstate(over="ignore"):
                expected = expected.astype(part.dtype)
        if (part != expected).any():
            return False
    return bool((part != part[0]).any())
