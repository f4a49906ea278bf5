"""Read a policy's costs and its baseline from ``X``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError
from .._core.features import Table
from .._core.frames import as_numbers
from .._core.policy.terms import check_costs, read_arms
from .._core.rules import Rule
from .._core.target import Target
from .._core.text.wording import figure, listing
from .._core.typing import Bools, Floats, Ints


def read_costs(costs: Sequence[float | str], table: Table, needed: Bools | bool) -> Floats:
    """Return (n_rows, n_treated_arms). A cost that is not ``needed`` may be missing."""
    columns = [
        check_costs(
            as_numbers(table.column(table.find("cost", cost)), cost), f"Column {cost!r}", needed
        )
        if isinstance(cost, str)
        else np.full(table.n_rows, cost)
        for cost in costs
    ]
    return np.column_stack(columns)


def check_budget(budget: float | None, costs: Floats, target: Target) -> None:
    if costs.any() and "denominator" in target.columns:
        raise InputError(
            " is in the outcome's units for each row, and does not combine with 'denominator'. "
            "Leave one out; max_share needs no cost.",
            parameter="cost",
        )
    if budget is None:
        return
    if not costs.any():
        raise InputError(
            f"{budget:g} needs a cost, and every cost is 0. Give one; or, to limit how many are "
            "treated, give the largest share.",
            parameter="budget",
        )
    if budget > 2 * costs.max():
        raise InputError(
            f"{budget:g} is for each row, and no treatment costs over {figure(costs.max())}. If it "
            "is a total, divide it by the number of rows that it must cover. Else leave it out.",
            parameter="budget",
        )
    if budget * len(costs) < costs.min():
        raise InputError(
            f"{budget:g} for each row is {figure(budget * len(costs))} in all, and the cheapest "
            f"treatment costs {figure(costs.min())}. Raise it.",
            parameter="budget",
        )


def read_baseline(baseline: Any, labels: list[Any], table: Table, needed: Bools | bool) -> Ints:
    """Return the arm that each row gets today, as a position among the ``labels``."""
    if baseline is None:
        return np.zeros(table.n_rows, dtype=np.intp)
    if isinstance(baseline, Rule):
        if len(labels) > 2:
            raise InputError(
                " is a Rule, which does not say which arm to give. Put each row's arm in a column "
                "of X, and name that.",
                parameter="baseline",
            )
        return baseline.mask(table.data).astype(np.intp)
    if isinstance(baseline, str) and baseline in table.names:
        if baseline in labels:
            raise InputError(
                f"{baseline!r} is both an arm and a column. Rename the column.",
                parameter="baseline",
            )
        column = table.column(table.find("baseline", baseline))
        return read_arms(column, labels, f"Column {baseline!r}, the baseline,", needed)
    return np.full(table.n_rows, _one_arm(baseline, labels))


def describe_baseline(baseline: Any, labels: list[Any], names: list[str]) -> str:
    if isinstance(baseline, Rule):
        return "today's rule"
    if isinstance(baseline, str) and baseline not in labels:
        return f"the policy in {baseline!r}"
    return f"{names[0 if baseline is None else _one_arm(baseline, labels)]} for all"


def _one_arm(baseline: Any, labels: list[Any]) -> int:
    arm = -1 if np.ndim(baseline) else read_arms(pd.Series([baseline]), labels, "", False)[0]
    if arm < 0:
        shown = type(baseline).__name__ if np.ndim(baseline) else repr(baseline)
        raise InputError(
            f"{shown} is no arm and no column of X. Use one of {listing(labels)}, a column's name, "
            "or a Rule.",
            parameter="baseline",
        )
    return int(arm)
