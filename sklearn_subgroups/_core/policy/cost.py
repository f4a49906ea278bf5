"""The cost of treating a row, in the outcome's units."""

from typing import Any

from ..effect import is_plain_difference
from ..errors import InputError
from ..estimator.parameters import check_number
from ..features import Table, read_column
from ..target import Target
from ..typing import Bools, Floats


def check_cost(cost: Any) -> None:
    if not isinstance(cost, str):
        check_number("cost", cost, "(-inf, inf)")


def cost_phrase(cost: float | str) -> str:
    return f"its cost in {cost!r}" if isinstance(cost, str) else f"its cost of {cost:g}"


def read_cost(cost: float | str, table: Table, needed: Bools) -> Floats | float:
    """A number, or the named column."""
    if isinstance(cost, str):
        return read_column(table, table.find("cost", cost), "cost", needed)
    return float(cost)


def check_is_difference(option: str, target: Target) -> None:
    """A cost, or a policy's gain, adds over rows in the outcome's units."""
    if not is_plain_difference(target):
        kind = "'denominator'" if target.measure.name == "difference" else None
        raise InputError(
            f"{option} needs a plain difference in means, and does not combine with "
            f"{kind or f'the {target.measure.kind.title}'}. Leave it out."
        )
