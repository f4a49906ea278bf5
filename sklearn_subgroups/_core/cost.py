"""The cost of treating a row, in the outcome's units."""

from typing import Any

from .features import Table, read_column
from .parameters import check_number
from .typing import Bools, Floats


def check_cost(cost: Any) -> None:
    if not isinstance(cost, str):
        check_number("cost", cost, "(-inf, inf)")


def read_cost(cost: float | str, table: Table, needed: Bools) -> Floats | float:
    """A number, or the named column."""
    if isinstance(cost, str):
        return read_column(table, table.find("cost", cost), "cost", needed)
    return float(cost)
