"""``Rule``: a subgroup in the user's own names and values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, InputTypeError
from ..features.table import Table
from ..persistence import check_version
from ..typing import Bools
from ..wording import listing
from .conditions import Condition, is_always_met, is_never_met
from .dialects import find_dialect
from .loading import MAX_CONDITIONS, read_rule
from .sql import SQLWriter

# Raise this when the dictionary's layout changes, and keep reading the older ones.
RULE_FORMAT_VERSION = 1


class Rule:
    """A subgroup: the rows that meet every condition of at least one clause.

    Fitted estimators publish one as ``rule_``. The printed rule, :meth:`mask`, :meth:`to_dict`
    and :meth:`to_sql` all select the same rows. A missing value meets a condition only where the
    condition says so, and a category that was not seen in training counts as missing.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_subgroups import Rule
    >>> older = {"column": "age", "position": 0, "kind": "number", ">": 40,
    ...          "present": True, "missing": False}
    >>> rule = Rule.from_dict(
    ...     {"format_version": 1, "n_columns": 1, "named": True, "any_of": [[older]]})
    >>> print(rule)
    age > 40
    >>> rule.mask(pd.DataFrame({"age": [40, 41, None]}))
    array([False,  True, False])
    >>> print(rule.to_sql())
    ("age" IS NOT NULL AND "age" > 40)
    """

    def __init__(
        self, clauses: Iterable[Iterable[Condition]], *, n_columns: int, named: bool
    ) -> None:
        needed = [tuple(c for c in clause if not is_always_met(c)) for clause in clauses]
        possible = [clause for clause in needed if not any(map(is_never_met, clause))]
        self.clauses: tuple[tuple[Condition, ...], ...] = (
            tuple(possible) if all(possible) else ((),)
        )
        self.n_columns = n_columns
        self.named = named

    @property
    def is_everyone(self) -> bool:
        """Whether the rule selects every possible row."""
        return self.clauses == ((),)

    @property
    def is_nobody(self) -> bool:
        """Whether the rule selects no possible row."""
        return not self.clauses

    @property
    def columns(self) -> list[str]:
        """The names of the columns that the rule reads."""
        return list(dict.fromkeys(c.column for clause in self.clauses for c in clause))

    def mask(self, X: Any) -> Bools:
        """Which rows of ``X`` are in the subgroup.

        A frame needs only the columns that the rule reads, in any order. An array needs all the
        training columns, in their order.
        """
        table = Table(X)
        selected = np.zeros(table.n_rows, dtype=bool)
        for clause in self.clauses:
            meets_all = np.ones(table.n_rows, dtype=bool)
            for condition in clause:
                meets_all &= condition.mask(table.column(self.find_column(table, condition)))
            selected |= meets_all
        return selected

    def to_sql(self, dialect: str | None = None, table: str | None = None) -> str:
        """A condition for a WHERE clause. It is never NULL.

        Parameters
        ----------
        dialect : str, optional
            "sqlite", "duckdb", "postgres", "mysql", "bigquery", "snowflake", "spark" or
            "sqlserver"; it needs the ``sql`` extra. Without one the SQL is standard, and your
            database's own ways with NaN, quotes and letter case can select other rows.
        table : str, optional
            A table or an alias to put before each column. Dots part a schema from a table.
        """
        if table is not None and not (isinstance(table, str) and all(table.split("."))):
            raise InputError(f"table={table!r} is not a table's name. Give one, or None.")
        return SQLWriter(find_dialect(dialect), table).write(self.clauses)

    def to_dict(self) -> dict[str, Any]:
        """The rule as a dictionary that ``json.dumps`` takes."""
        return {
            "format_version": RULE_FORMAT_VERSION,
            "n_columns": self.n_columns,
            "named": self.named,
            "any_of": [[condition.to_dict() for condition in clause] for clause in self.clauses],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Rule:
        """Rebuild a rule from :meth:`to_dict`. Anything damaged or unknown is an error."""
        if not isinstance(data, Mapping):
            raise InputTypeError(
                f"Rule.from_dict takes a dictionary, not {type(data).__name__}. "
                "Read JSON text with json.loads first."
            )
        return cls._read(data, MAX_CONDITIONS)

    @classmethod
    def _read(cls, data: Mapping[str, Any], limit: float) -> Rule:
        check_version(data.get("format_version"), RULE_FORMAT_VERSION, "This rule")
        clauses, n_columns, named = read_rule(data, limit)
        return cls(clauses, n_columns=n_columns, named=named)

    def lines(self) -> list[str]:
        """The rule in words, one clause to a line."""
        if self.is_everyone or self.is_nobody:
            return ["everyone" if self.is_everyone else "nobody"]
        return [" and ".join(condition.text() for condition in clause) for clause in self.clauses]

    def __str__(self) -> str:
        lines = self.lines()
        if len(lines) == 1:
            return lines[0]
        pairs = zip(lines, self.clauses, strict=True)
        return " or ".join(f"({line})" if len(clause) > 1 else line for line, clause in pairs)

    def __repr__(self) -> str:
        return f"<Rule: {self}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rule) and self.clauses == other.clauses

    def __hash__(self) -> int:
        return hash(self.clauses)

    def __getstate__(self) -> dict[str, Any]:
        return self.to_dict()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Rule._read(state, math.inf)))

    def find_column(self, table: Table, condition: Condition) -> int:
        """Where in ``table`` the column of one of its conditions is."""
        if table.named and self.named:
            if condition.column not in table.names:
                raise InputError(
                    f"The rule reads column {condition.column!r}, and X has only "
                    f"{listing(table.names)}. Use the training columns' names."
                )
            return table.names.index(condition.column)
        if table.named and set(self.columns) <= set(table.names):
            return table.names.index(condition.column)
        if table.n_columns != self.n_columns:
            raise InputError(
                f"X has {table.n_columns} columns, and the rule was learned on {self.n_columns}. "
                "Without names to go by, it needs the same columns in the same order."
            )
        return condition.position


# Pickles name the class by its public path, so that this module is free to move.
Rule.__module__ = "sklearn_subgroups"
