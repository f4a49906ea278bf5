"""Constructor parameters, and their checks."""

import inspect
from collections.abc import Iterator, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from ..text.wording import listing

T = TypeVar("T")
DIRECTIONS = {"greater": 1, "less": -1, "two-sided": 0}
# The kernels count in 32 bits.
MAX_INTEGER = 10**9
# Further out, no approximation of a tail can be trusted.
MIN_ALPHA = 1e-12


def direction_of(alternative: str) -> int:
    """Return the sign that makes a higher outcome the gain: −1 for "less", else +1."""
    return -1 if alternative == "less" else 1


def side_of(direction: int) -> str:
    """Return the one-sided ``alternative`` that tests for this sign of effect."""
    return "greater" if direction > 0 else "less"


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if not _is_among(value, choices):
        raise InputError(f"{value!r} is not known. Use one of {listing(choices)}.", parameter=name)


def check_integer(
    name: str, value: Any, low: int, high: int = MAX_INTEGER, *, also: Sequence[Any] = ()
) -> None:
    """Refuse a value that is neither an integer from ``low`` to ``high`` nor one of ``also``."""
    if _is_among(value, also):
        return
    if not (is_integer(value) and low <= value <= high):
        is_open = high == MAX_INTEGER and not (is_integer(value) and value > high)
        span = f"of at least {low}" if is_open else f"from {low} to {high}"
        _refuse(name, value, f"an integer {span}", also)


def check_number(name: str, value: Any, interval: str, *, also: Sequence[Any] = ()) -> None:
    """Refuse a value that is neither in ``interval``, such as ``"[0, 1)"``, nor one of ``also``."""
    if _is_among(value, also):
        return
    low, high = (float(end) for end in interval[1:-1].split(","))
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        above = number >= low if interval[0] == "[" else number > low
        below = number <= high if interval[-1] == "]" else number < high
        if above and below:
            return
    _refuse(name, value, f"a number in {interval}", also)


def check_alpha(alpha: Any) -> None:
    """Refuse a level outside (0, 1), and then one too small to trust, each with its own range."""
    check_number("alpha", alpha, "(0, 1)")
    check_number("alpha", alpha, f"[{MIN_ALPHA}, 1)")


def check_no_iterator(estimator: Any) -> None:
    """Refuse a parameter that one reading would use up, so that equal fits give equal results."""
    for name, value in estimator.get_params(deep=False).items():
        if isinstance(value, Iterator):
            raise InputError(
                f"<{type(value).__name__}> can be read only once. Put list(...) around it.",
                parameter=name,
            )


def check_classifier(name: str, model: Any) -> None:
    """Refuse what is neither None, "auto" nor a model that gives probabilities."""
    is_auto = isinstance(model, str) and model == "auto"
    if not (model is None or is_auto) and (
        isinstance(model, type) or not hasattr(model, "predict_proba")
    ):
        raise InputError(
            f"{model!r} is not allowed. Use None, 'auto', or a classifier with predict_proba "
            "such as LogisticRegression().",
            parameter=name,
        )


def is_integer(value: Any) -> bool:
    """Whether this is an integer, and not a boolean."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def from_options(kind: type[T], estimator: Any, **others: Any) -> T:
    """Build the dataclass ``kind`` from ``others`` and the estimator's like-named parameters."""
    names = inspect.signature(kind).parameters.keys() & vars(estimator).keys()
    return kind(**{name: getattr(estimator, name) for name in names} | others)


def _is_among(value: Any, choices: Sequence[Any]) -> bool:
    """Return whether ``value`` is among ``choices``. No array or number is ever compared."""
    return (value is None or isinstance(value, (str, bool, np.bool_))) and value in choices


def _refuse(name: str, value: Any, wanted: str, also: Sequence[Any]) -> None:
    others = f", or {listing(also)}" if also else ""
    raise InputError(f"{value!r} is not allowed. Use {wanted}{others}.", parameter=name)
