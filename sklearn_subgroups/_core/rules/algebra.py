"""Rules from rules: with rows added or taken out, and on other columns."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import InputError
from .conditions import Clause, Condition, Levels, is_never_met
from .rule import Rule
from .simplify import Box, merge, narrow, overlap, simplify

MAX_CLAUSES = 20_000
# A rule keeps its exceptions only if writing them out would take more conditions than this, and
# more than twice as many as it has.
MAX_PLAIN_CONDITIONS, MAX_PLAIN_BOXES = 12, 64


def move_columns(rule: Rule, names: Sequence[str], places: Mapping[str, int], named: bool) -> Rule:
    """Return the rule for a table with these ``names``, where its columns are at ``places``."""

    def move(clause: Clause) -> list[Condition]:
        return [
            replace(c, column=names[places[c.column]], position=places[c.column]) for c in clause
        ]

    exceptions = [list(map(move, of_clause)) for of_clause in rule.exceptions]
    return Rule(map(move, rule.clauses), n_columns=len(names), named=named, exceptions=exceptions)


def without_missing(rule: Rule, complete: Collection[int]) -> Rule:
    """Return the rule with no missing value meeting a condition on the ``complete`` columns.

    No training row had a gap there, so nothing is known of such rows.
    """
    clauses = [
        [replace(c, missing=False) if c.position in complete else c for c in clause]
        for clause in rule.clauses
    ]
    return Rule(clauses, n_columns=rule.n_columns, named=rule.named, exceptions=rule.exceptions)


def union(rules: Sequence[Rule]) -> Rule:
    """Return the rule for the rows of any of these, which are all on one table."""
    if len(rules) == 1:
        return rules[0]
    boxes = Boxes(rules[0])
    pairs = [pair for rule in rules for pair in zip(rule.clauses, rule.exceptions, strict=True)]
    plain = boxes.as_rule(merge([boxes.of(clause) for clause, unless in pairs if not unless]))
    pairs = [*((clause, ()) for clause in plain.clauses), *(pair for pair in pairs if pair[1])]
    return boxes.with_exceptions(list(dict.fromkeys(pairs)))


def take_out(rule: Rule, removed: Sequence[Rule], complete: Collection[int] = ()) -> Rule:
    """Return ``rule`` less the rows of ``removed``: in plain clauses, unless those would be long.

    No training row has a gap in the ``complete`` columns, so no new condition speaks of one.
    """
    if not removed:
        return rule
    boxes = Boxes(rule, complete)
    holes = merge([box for other in removed for box in boxes.of_rule(other)])
    pairs = [
        (clause, (*unless, *(boxes.as_clause(h) for h in holes if overlap(h, boxes.of(clause)))))
        for clause, unless in zip(rule.clauses, rule.exceptions, strict=True)
    ]
    short = boxes.with_exceptions(pairs)
    try:
        plain = boxes.as_rule(boxes.of_rule(short, MAX_PLAIN_BOXES))
    except TooLong:
        return short
    limit = max(MAX_PLAIN_CONDITIONS, 2 * len(short.conditions))
    return plain if len(plain.conditions) <= limit else short


def amend(rule: Rule, added: Rule, removed: Rule) -> Rule:
    """Return the rule for the rows of ``rule`` not in ``removed``, and the others in ``added``.

    All three are on one table.
    """
    boxes = Boxes(rule)
    old, more, fewer = map(boxes.of_rule, (rule, added, removed))
    rest = _complement(old)
    inside = simplify(
        _both(old, _complement(fewer)) + _both(rest, more),
        _both(old, fewer) + _both(rest, _complement(more)),
    )
    return boxes.as_rule(inside)


class TooLong(InputError):
    """A rule would need too many clauses."""

    code = "rule_too_long"


class Boxes:
    """Turns clauses into boxes and back, for rules on the table of ``like``.

    Only conditions that read a column alike can be merged, so each way of reading gets a position
    of its own in the boxes.
    """

    def __init__(self, like: Rule, complete: Collection[int] = ()) -> None:
        self.n_columns, self.named, self.complete = like.n_columns, like.named, complete
        self.ways: dict[Any, int] = {}

    def of(self, clause: Clause) -> Box:
        """Return the box of a clause, with conditions that read a column alike intersected."""
        box: Box = {}
        for condition in clause:
            way = self.ways.setdefault((condition.position, condition.reading), len(self.ways))
            box = narrow(box, replace(condition, position=way))
        return box

    def of_rule(self, rule: Rule, limit: int = MAX_CLAUSES) -> list[Box]:
        """Return boxes, which may overlap, with each exception written out."""
        found = []
        for clause, unless in zip(rule.clauses, rule.exceptions, strict=True):
            pieces = [self.of(clause)]
            for hole in map(self.of, unless):
                pieces = merge([part for piece in pieces for part in self._around(hole, piece)])
                _check_length(pieces, limit)
            found += pieces
        return found

    def as_clause(self, box: Box) -> Clause:
        """Return the clause of a box, with its conditions back at their columns' positions."""
        positions = [position for position, _ in self.ways]
        return tuple(replace(c, position=positions[c.position]) for c in box.values())

    def as_rule(self, boxes: Sequence[Box]) -> Rule:
        return Rule(map(self.as_clause, boxes), n_columns=self.n_columns, named=self.named)

    def with_exceptions(self, pairs: Sequence[tuple[Clause, Sequence[Clause]]]) -> Rule:
        """Return the rule of these pairs: a clause, and the clauses that are taken out of it."""
        clauses, exceptions = [clause for clause, _ in pairs], [unless for _, unless in pairs]
        return Rule(clauses, n_columns=self.n_columns, named=self.named, exceptions=exceptions)

    def _around(self, hole: Box, box: Box) -> list[Box]:
        """Return the parts of ``box`` that fail some condition of ``hole``."""
        if not overlap(hole, box):
            return [box]
        is_complete = [position in self.complete for position, _ in self.ways]
        parts = (
            narrow(box, replace(other, missing=False) if is_complete[way] else other)
            for way, condition in hole.items()
            for other in _opposites(condition)
        )
        return [part for part in parts if not any(map(is_never_met, part.values()))]


def _check_length(boxes: Sequence[Box], limit: int) -> None:
    if len(boxes) > limit:
        raise TooLong(
            f"The new policy would need over {limit:,} clauses. Use a shorter baseline, or a "
            "smaller max_depth."
        )


def _both(first: Sequence[Box], second: Sequence[Box]) -> list[Box]:
    """Return boxes for the intersection of two unions of boxes."""
    found = []
    for box in first:
        for other in second:
            for condition in box.values():
                other = narrow(other, condition)
            if not any(map(is_never_met, other.values())):
                found.append(other)
        _check_length(found, MAX_CLAUSES)
    return found


def _complement(boxes: Sequence[Box]) -> list[Box]:
    """Return disjoint boxes for the rows that are in none of these."""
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
    """Yield disjoint conditions that together hold just where this one fails."""
    missing = not condition.missing
    if isinstance(condition, Levels):
        yield replace(condition, levels=condition.others(), missing=missing)
    elif not condition.has_values:
        yield condition.between(-math.inf, math.inf, missing)
    else:
        yield condition.between(-math.inf, condition.lower, missing)
        yield condition.between(condition.upper, math.inf, False)
