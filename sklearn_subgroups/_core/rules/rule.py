"""``Rule``: a subgroup in the user's own names and values."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from ..errors import InputError, InputTypeError
from ..features.table import Table
from ..persistence import check_version
from ..text.wording import listing
from ..typing import Bools
from .conditions import Clause, Condition, is_always_met, is_never_met
from .loading import MAX_CONDITIONS, read_rule
from .sql import SQLWriter

# Raise this when the dictionary's layout changes, and keep reading the older ones.
RULE_FORMAT_VERSION = 2


class Rule:
    """A subgroup: the rows that meet every condition of at least one clause.

    A clause may have exceptions, where many subgroups were taken out of it.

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
        self,
        clauses: Iterable[Iterable[Condition]],
        *,
        n_columns: int,
        named: bool,
        exceptions: Iterable[Iterable[Iterable[Condition]]] = (),
    ) -> None:
        pairs = [
            (clause, tuple(filter(_is_possible, map(_needed, unless or ()))))
            for clause, unless in zip_longest(map(_needed, clauses), exceptions)
        ]
        pairs = [
            (clause, unless) for clause, unless in pairs if _is_possible(clause) and all(unless)
        ]
        pairs = [((), ())] if ((), ()) in pairs else pairs
        self.clauses: tuple[Clause, ...] = tuple(clause for clause, _ in pairs)
        # For each clause, others that a row must not meet. Most rules have none.
        self.exceptions: tuple[tuple[Clause, ...], ...] = tuple(unless for _, unless in pairs)
        self.n_columns = n_columns
        self.named = named

    @property
    def is_everyone(self) -> bool:
        """Whether the rule selects every possible row."""
        return self.clauses == ((),) and not any(self.exceptions)

    @property
    def is_nobody(self) -> bool:
        """Whether the rule selects no possible row."""
        return not self.clauses

    @property
    def conditions(self) -> list[Condition]:
        """Every condition, with those of the exceptions."""
        return [c for clause in chain(self.clauses, *self.exceptions) for c in clause]

    @property
    def columns(self) -> list[str]:
        """The names of the columns that the rule reads."""
        return list(dict.fromkeys(condition.column for condition in self.conditions))

    def mask(self, X: Any) -> Bools:
        """Which rows of ``X`` are in the subgroup.

        A frame needs only the columns that the rule reads, in any order. An array needs all the
        training columns, in their order.
        """
        return RuleReader(Table(X)).mask(self)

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
        return SQLWriter(dialect, table).write(self.clauses, self.exceptions)

    def to_dict(self) -> dict[str, Any]:
        """The rule as a dictionary that ``json.dumps`` takes."""

        def written(clauses: Iterable[Clause]) -> list[list[dict[str, Any]]]:
            return [[condition.to_dict() for condition in clause] for clause in clauses]

        data = {"n_columns": self.n_columns, "named": self.named, "any_of": written(self.clauses)}
        if not any(self.exceptions):  # then programs that know only format 1 can read it
            return {"format_version": 1, **data}
        return {"format_version": 2, **data, "unless": list(map(written, self.exceptions))}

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
        return cls(**read_rule(data, limit))

    def lines(self) -> list[str]:
        """The rule in words, one clause to a line."""
        if self.is_nobody:
            return ["nobody"]
        return [
            _in_words(clause) + (f", except where {_any_of(unless)}" if unless else "")
            for clause, unless in zip(self.clauses, self.exceptions, strict=True)
        ]

    def __str__(self) -> str:
        if len(lines := self.lines()) == 1:
            return lines[0]
        parts = zip(lines, self.clauses, self.exceptions, strict=True)
        return " or ".join(
            f"({line})" if len(c) > 1 or unless else line for line, c, unless in parts
        )

    def __repr__(self) -> str:
        return f"<Rule: {self}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rule):
            return False
        return self.clauses == other.clauses and self.exceptions == other.exceptions

    def __hash__(self) -> int:
        return hash((self.clauses, self.exceptions))

    def __getstate__(self) -> dict[str, Any]:
        return self.to_dict()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Rule._read(state, math.inf)))

    def find_column(self, table: Table, condition: Condition) -> int:
        """Return the position in ``table`` of the column that one of the conditions reads."""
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
        if table.numbers is not None:
            # Unnamed training columns may have been an array's, or labelled 0, 1 and so on.
            label = condition.column if self.named else str(condition.position)
            if label.isdecimal() and int(label) != table.numbers[condition.position]:
                raise InputError(
                    f"X's columns are labelled {listing(table.numbers)}, so it is unclear whether "
                    f"the rule means the one labelled {label} or the one at position "
                    f"{condition.position}. Put the columns in their training order, and pass "
                    "X.to_numpy()."
                )
        return condition.position


class RuleReader:
    """Applies rules to one table, and reads each of its columns only once."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._values: dict[tuple[int, Hashable], np.ndarray] = {}

    def mask(self, rule: Rule) -> Bools:
        selected = np.zeros(self.table.n_rows, dtype=bool)
        for clause, unless in zip(rule.clauses, rule.exceptions, strict=True):
            meets = self._meets(rule, clause)
            for exception in unless:
                meets &= ~self._meets(rule, exception)
            selected |= meets
        return selected

    def _meets(self, rule: Rule, clause: Clause) -> Bools:
        meets = np.ones(self.table.n_rows, dtype=bool)
        for condition in clause:
            key = (rule.find_column(self.table, condition), condition.reading)
            if key not in self._values:
                self._values[key] = np.ascontiguousarray(condition.read(self.table.column(key[0])))
            meets &= condition.holds(self._values[key])
        return meets


def _needed(clause: Iterable[Condition]) -> Clause:
    """Return the clause without the conditions that every row meets."""
    return tuple(condition for condition in clause if not is_always_met(condition))


def _is_possible(clause: Clause) -> bool:
    return not any(map(is_never_met, clause))


def _in_words(clause: Clause) -> str:
    return " and ".join(condition.text() for condition in clause) or "everyone"


def _any_of(clauses: tuple[Clause, ...]) -> str:
    is_alone = len(clauses) == 1
    return " or ".join(
        _in_words(c) if is_alone or len(c) == 1 else f"({_in_words(c)})" for c in clauses
    )


# Pickles name the class by its public path, so that this module is free to move.
Rule.__module__ = "sklearn_subgroups"
