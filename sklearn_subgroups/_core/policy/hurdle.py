"""``Hurdle``: what a decision to treat must beat. That is its cost, and today's policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimator.parameters import check_number, is_integer
from ..features import Table, read_costs
from ..rules import Rule, move_columns
from ..target import Target
from ..typing import Bools, Floats


@dataclass(frozen=True)
class Hurdle:
    """A policy's gain is its effect, less the cost, wherever it departs from the baseline."""

    cost: float | str = 0.0  # in the outcome's units; or the name of a column of X
    direction: int = 1  # +1 if a higher outcome is the gain, −1 if a lower one is
    baseline: Rule | None = None  # whom today's policy treats; None for nobody

    def cost_by_row(self, table: Table, needed: Bools) -> Floats | float:
        """Return the cost as a change in the outcome. A column may lack it where not ``needed``."""
        if isinstance(self.cost, str):
            return self.direction * read_costs(table, table.find("cost", self.cost), needed)
        return self.direction * float(self.cost)

    def net_target(self, table: Table, target: Target) -> Target:
        """Return the target with the cost taken off each treated row's outcome."""
        if self.cost == 0:
            return target
        cost = np.where(target.treated, self.cost_by_row(table, target.included), 0)
        return target.with_outcomes(target.outcome - cost)

    def treated_today(self, table: Table) -> Bools | None:
        """Return whom the baseline treats, or None if there is no baseline."""
        return None if self.baseline is None else self.baseline.mask(table.data)


def check_cost(cost: Any) -> None:
    if not isinstance(cost, str):
        check_number("cost", cost, "(-inf, inf)")


def check_baseline(baseline: Any) -> None:
    is_constant = is_integer(baseline) and 0 <= baseline <= 1
    if not (baseline is None or is_constant or isinstance(baseline, Rule)):
        raise InputError(
            f"baseline={baseline!r} is not allowed. Use a Rule, 1 for treating everyone, or 0 or "
            "None for treating nobody."
        )


def bind_baseline(baseline: Rule | int | None, table: Table) -> Rule | None:
    """Return the baseline as a rule on this table's columns, or None if it treats nobody."""
    if not isinstance(baseline, Rule):
        return Rule([[]], n_columns=table.n_columns, named=table.named) if baseline else None
    places = {c.column: baseline.find_column(table, c) for c in baseline.conditions}
    return None if baseline.is_nobody else move_columns(baseline, table.names, places, table.named)


def check_is_difference(option: str, target: Target) -> None:
    """Refuse any other measure: a cost or a policy's gain adds up in the outcome's units."""
    if not target.is_plain_difference:
        kind = "'denominator'" if target.measure.name == "difference" else None
        raise InputError(
            f"{option} needs a plain difference in means, and does not combine with "
            f"{kind or f'the {target.measure.kind.title}'}. Leave it out."
        )
