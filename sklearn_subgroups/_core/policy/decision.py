"""``Decision``: who gets which arm. Predictions, the rule, the SQL and the headline all read it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..features import Table
from ..persistence import record
from ..rules import Rule, RuleReader, SQLWriter
from ..typing import Ints


@record()
@dataclass(frozen=True, eq=False)
class Decision:
    """A row in ``rule`` gets the arm of the first step that it meets. Others get control."""

    rule: Rule
    steps: list[tuple[int, Rule]]  # each arm is a position in `labels`
    labels: list[Any]  # the user's own: control's, then each treated arm's

    def arms(self, table: Table) -> Ints:
        """Return each row's position in ``labels``."""
        reader, arms = RuleReader(table), np.zeros(table.n_rows, dtype=np.intp)
        for arm, rule in reversed(self.steps):
            arms[reader.mask(rule)] = arm
        return arms if self._needs_no_gate else np.where(reader.mask(self.rule), arms, 0)

    def predict_arm(self, table: Table) -> np.ndarray:
        """Return each row's label."""
        return pd.Series(self.labels).to_numpy()[self.arms(table)]

    def to_sql(self, dialect: str | None = None, table: str | None = None) -> str:
        """Return an expression for each row's label. It is a CASE, unless all get the same."""
        writer = SQLWriter(dialect, table)
        is_text = any(not isinstance(label, (int, float)) for label in self.labels)
        values = [writer.value(str(label) if is_text else label) for label in self.labels]
        cases, otherwise = [], values[0]
        if not self._needs_no_gate:
            cases.append(f"WHEN NOT ({self.rule.to_sql(dialect, table)}) THEN {values[0]}")
        for arm, rule in self.steps:
            if rule.is_everyone:
                otherwise = values[arm]
                break
            cases.append(f"WHEN {rule.to_sql(dialect, table)} THEN {values[arm]}")
        return f"CASE {' '.join(cases)} ELSE {otherwise} END" if cases else otherwise

    @property
    def rules(self) -> list[Rule]:
        return [self.rule, *(rule for _, rule in self.steps)]

    def map_rules(self, change: Callable[[Rule], Rule]) -> Decision:
        steps = [(arm, change(rule)) for arm, rule in self.steps]
        return replace(self, rule=change(self.rule), steps=steps)

    def to_dict(self) -> dict[str, Any]:
        steps = [
            {"arm": self.labels[arm], "rule": rule.to_dict(), "rule_text": str(rule)}
            for arm, rule in self.steps
        ]
        return {"arms": self.labels, "rule": self.rule.to_dict(), "steps": steps}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Decision:
        try:
            labels = list(data["arms"])
            steps = [(labels.index(step["arm"]), step["rule"]) for step in data["steps"]]
            rule = data["rule"]
        except (KeyError, TypeError, ValueError):
            labels = []
        if not labels:
            raise InputError("The 'decision' is damaged. Write it again with --json.")
        steps = [(arm, Rule.from_dict(saved)) for arm, saved in steps]
        return cls(Rule.from_dict(rule), steps, labels)

    @property
    def _needs_no_gate(self) -> bool:
        """Whether the steps plainly hold no row outside ``rule``."""
        clauses = set(zip(self.rule.clauses, self.rule.exceptions, strict=True))
        return self.rule.is_everyone or all(
            clauses.issuperset(zip(rule.clauses, rule.exceptions, strict=True))
            for _, rule in self.steps
        )
