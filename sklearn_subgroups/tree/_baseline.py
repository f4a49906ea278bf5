"""The policy that a tree or a forest must beat."""

from typing import Any

from .._core.features import Table
from .._core.parameters import is_integer
from .._core.rules import Rule
from .._core.rules.algebra import move_columns


def check_baseline(baseline: Any) -> None:
    if not (
        baseline is None
        or isinstance(baseline, Rule)
        or (is_integer(baseline) and 0 <= baseline <= 1)
    ):
        raise ValueError(
            f"baseline={baseline!r} is not allowed. Use a Rule, 1 for treating everyone, or 0 or "
            "None for treating nobody."
        )


def bind_baseline(baseline: Rule | int | None, table: Table) -> Rule | None:
    """The baseline as a rule on this table's columns; None if it treats nobody."""
    if not isinstance(baseline, Rule):
        return Rule([[]], n_columns=table.n_columns, named=table.named) if baseline else None
    places = {
        c.column: baseline.find_column(table, c) for clause in baseline.clauses for c in clause
    }
    return None if baseline.is_nobody else move_columns(baseline, table.names, places, table.named)
