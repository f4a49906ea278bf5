"""Refuse features that give away the outcome or the arm.

An outcome model would learn the effect from such a column and subtract it, in silence. Missing
cells are passed over, so that a few gaps do not hide a copy.
"""

import numpy as np

from ..errors import DROP_IT, OF_X, InputError
from ..target import Target
from ..typing import Bools, Codes, Floats, Ints
from .coding import MISSING, Binned, Feature
from .table import Table
from .values import DATE

# Nearly every column is cleared by its first rows.
FIRST_LOOK = 256
# With fewer units on a side, or for each value, an honest column can separate them by chance.
MIN_UNITS_PER_SIDE, MIN_UNITS_PER_VALUE = 10, 4
# The flags that come after treatment.
AFTER = ("event", "competing", "received")


def check_no_leak(table: Table, binned: Binned, target: Target, rows: Ints | None) -> None:
    """Raise if a column is the outcome, or tells the arms apart perfectly.

    ``binned`` and ``target`` hold the ``rows`` of ``table`` that take part (all by default).
    """
    arms = _sides(target.treated)
    outcomes = [outcome for outcome in target.outcomes.T if (outcome != outcome[0]).any()]
    flags = [("the outcome", y) for y in outcomes if _has_two_values(y)]
    flags += [(f"the target's {n!r}", target.columns[n]) for n in AFTER if n in target.columns]
    events = [(what, _sides(y == y[0])) for what, y in flags]
    for position, (feature, codes) in enumerate(zip(binned.features, binned.codes, strict=True)):
        if feature.has_levels or feature.kind == DATE:
            values, source = _level_numbers(feature, codes), None
        else:
            values, source = feature.read(table.column(position)), rows
        is_ordered = not feature.has_levels and _may_be_apart(codes, arms)
        tells_arm = target.has_arms and _marks_arm(codes, arms, target.cluster)
        if is_ordered and not tells_arm:
            tells_arm = _lie_apart(feature.read(table.column(position), rows), arms, target)
        if tells_arm:
            raise InputError(
                f"Column {feature.name!r}",
                OF_X,
                f" tells the {len(arms[0]):,} treated rows from the "
                f"{len(arms[1]):,} controls, with no overlap. It is the arm under other labels, or "
                "decides it, or follows from it, as a row number does in a file sorted by arm. ",
                DROP_IT,
                ". But if it names groups that were randomised whole, declare it as the cluster.",
                code="arm_in_features",
            )
        is_copy = values is not None and any(_equals(values, source, y) for y in outcomes)
        equals = ["the outcome"] if is_copy else []
        if feature.n_bins == 2:
            equals += [what for what, sides in events if _separates(codes, sides, None)]
        if equals:
            raise InputError(
                f"Column {feature.name!r}",
                OF_X,
                f" equals {equals[0]}. ",
                DROP_IT,
                ": features must be measured before treatment.",
                code="outcome_is_feature",
            )


def _sides(mask: Bools) -> tuple[Ints, Ints]:
    """Return the positions of the rows inside ``mask``, and of those outside it."""
    return np.flatnonzero(mask), np.flatnonzero(~mask)


def _has_two_values(values: Floats) -> bool:
    other = values[np.argmax(values != values[0])]
    parts = (values[:FIRST_LOOK], values)
    return all(((part == values[0]) | (part == other)).all() for part in parts)


def _codes_in(codes: Codes, rows: Ints) -> Bools:
    """Return which of the 256 codes occur among these rows."""
    return np.bincount(codes[rows], minlength=256) > 0


def _share_a_value(codes: Codes, sides: tuple[Ints, Ints]) -> bool:
    """Whether some value, other than the missing one, occurs on both sides."""
    return any(
        (_codes_in(codes, sides[0][:size]) & _codes_in(codes, sides[1][:size]))[:MISSING].any()
        for size in (FIRST_LOOK, None)
    )


def _n_units(rows: Ints, cluster: Ints | None) -> int:
    return len(rows if cluster is None else np.unique(cluster[rows]))


def _separates(codes: Codes, sides: tuple[Ints, Ints], cluster: Ints | None) -> bool:
    """Whether the sides share no value, among more units than chance could explain."""
    if _share_a_value(codes, sides):
        return False
    n_units = [_n_units(rows[codes[rows] != MISSING], cluster) for rows in sides]
    n_values = len(np.unique(codes[codes != MISSING]))
    return min(n_units) >= MIN_UNITS_PER_SIDE and sum(n_units) >= MIN_UNITS_PER_VALUE * n_values


def _marks_arm(codes: Codes, arms: tuple[Ints, Ints], cluster: Ints | None) -> bool:
    """Whether the arms have different values; or one has a single value, as a dose of 0 is."""
    if _share_a_value(codes, arms):
        return False
    seen = [_codes_in(codes, rows) for rows in arms]
    n_constant = sum(np.count_nonzero(values) == 1 for values in seen)
    is_large = min(_n_units(rows, cluster) for rows in arms) >= MIN_UNITS_PER_SIDE
    if not (seen[0] & seen[1]).any() and n_constant >= (1 if is_large else 2):
        return True
    # Many values that each keep to an arm are undeclared clusters, which a design check names.
    is_cluster = cluster is None and np.count_nonzero(seen[0] | seen[1]) >= MIN_UNITS_PER_SIDE
    return not is_cluster and _separates(codes, arms, cluster)


def _may_be_apart(codes: Codes, arms: tuple[Ints, Ints]) -> bool:
    """Return False if a few rows of each arm already show that the arms' ranges overlap."""
    first, second = (codes[rows[:: len(rows) // FIRST_LOOK + 1]] for rows in arms)
    first, second = first[first != MISSING], second[second != MISSING]
    if not (len(first) and len(second)):
        return False
    return bool(first.max() <= second.min() or second.max() <= first.min())


def _lie_apart(values: np.ndarray, arms: tuple[Ints, Ints], target: Target) -> bool:
    """Whether one threshold tells the arms apart, among more units than chance could explain."""
    present = [arm[~np.isnan(values[arm])] for arm in arms]
    if min(_n_units(arm, target.cluster) for arm in present) < MIN_UNITS_PER_SIDE:
        return False
    first, second = (values[arm] for arm in present)
    return bool(first.max() < second.min() or second.max() < first.min())


def _level_numbers(feature: Feature, codes: Codes) -> Floats | None:
    """Return each row's level as a number, or None unless the levels are numbers or booleans."""
    if not feature.levels or isinstance(feature.levels[0], str):
        return None
    numbers = np.full(256, np.nan)
    numbers[feature.level_codes] = feature.levels
    return numbers[codes]


def _equals(values: np.ndarray, rows: Ints | None, outcome: Floats) -> bool:
    """Return whether these ``rows`` of a column equal the outcome wherever they are present.

    Most of them must be present, and they must vary.
    """
    for size in (FIRST_LOOK, None):
        part = values[:size] if rows is None else values[rows[:size]]
        expected = outcome[:size]
        if part.dtype.kind == "f":
            # A float32 copy of the outcome is still the outcome.
            with np.errstate(over="ignore"):
                expected = expected.astype(part.dtype)
        present = ~np.isnan(part)
        if ((part != expected) & present).any():
            return False
    part = part[present]
    return 2 * len(part) > len(outcome) and bool((part != part[0]).any())
