"""Rules from rules: a rule with rows added and removed, and a rule on other columns."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import InputError
from .conditions import Condition, Levels, is_never_met
from .rule import Rule
from .simplify import Box, narrow, simplify

MAX_CLAUSES = 20_000


def move_columns(rule: Rule, names: Sequence[str], places: Mapping[str, int], named: bool) -> Rule:
    """The same rule for a table with these ``names``, where its columns are at these ``places``."""
    clauses = [
        [replace(c, column=names[places[c.column]], position=places[c.column]) for c in clause]
        for clause in rule.clauses
    ]
    return Rule(clauses, n_columns=len(names), named=named)


def without_missing(rule: Rule, complete: Collection[int]) -> Rule:
    """A rule that claims no row with a gap in these columns, where no training row had one."""
    clauses = [
        [replace(c, missing=False) if c.position in complete else c for c in clause]
        for clause in rule.clauses
    ]
    return Rule(clauses, n_columns=rule.n_columns, named=rule.named)


def amend(rule: Rule, added: Rule, removed: Rule) -> Rule:
    """``rule`` less ``removed``, and the other rows of ``added``. All are on one table."""
    # Only conditions that read a column alike can be merged, so each way gets its own position.
    ways: dict[Any, int] = {}

    def boxes(rule: Rule) -> list[Box]:
        found: list[Box] = []
        for clause in rule.clauses:
            box: Box = {}
            for c in clause:
                way = (c.position, c.kind, getattr(c, "known", getattr(c, "timezone", None)))
                box = narrow(box, replace(c, position=ways.setdefault(way, len(ways))))
            found.append(box)
        return found

    old, more, fewer = boxes(rule), boxes(added), boxes(removed)
    rest = _complement(old)
    inside = simplify(
        _both(old, _complement(fewer)) + _both(rest, more),
        _both(old, fewer) + _both(rest, _complement(more)),
    )
    positions = [way[0] for way in ways]
    clauses = [[replace(c, position=positions[c.position]) for c in box.values()] for box in inside]
    return Rule(clauses, n_columns=rule.n_columns, named=rule.named)


def _both(first: Sequence[Box], second: Sequence[Box]) -> list[Box]:
    found = []
    for box in first:
        for other in second:
            for condition in box.values():
                other = narrow(other, condition)
            if not any(map(is_never_met, other.values())):
                found.append(other)
        if len(found) > MAX_CLAUSES:
            raise InputError(
                f"The new policy would need over {MAX_CLAUSES:,} clauses. Use a shorter baseline, "
                "or a smaller max_depth."
            )
    return found


def _complement(boxes: Sequence[Box]) -> list[Box]:
    outside: list[Box] = [{}]
    for box in boxes:
        # A row is outside the box at the first condition that it fails.
        pieces: list[Box] = []
        met: Box = {}
        for condition in box.values():
            pieces += [narrow(met, other) for other in _opposites(condition)]
            met = narrow(met, condition)
        outside = _both(outside, pieces)
    return outside


def _opposites(condition: Condition) -> Iterator[Condition]:
    missing = not condition.missing
    if isinstance(condition, Levels):
        yield replace(condition, levels=condition.others(), missing=missing)
    elif not condition.has_values:
        yield condition.between(-math.inf, math.inf, missing)
    else:
        yield condition.between(-math.inf, condition.lower, missing)
        yield condition.between(condition.upper, math.inf, False)
