"""Which measure of effect is asked for, and the scale on which it is tested."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..persistence import record


class Kind(NamedTuple):
    """A measure's words, and its scale."""

    title: str
    size: str  # after "the treatment raises the outcome"
    # Ratios are tested as logarithms. This times the logarithm is positive if the outcome rises.
    log_sign: int = 0
    is_of_times: bool = False
    is_of_ranks: bool = False
    is_reversed: bool = False  # for a difference: whether it falls as the outcome rises


COMPLIER = "complier"  # never asked for by name: the column `received` calls for it
# Each estimand adds its own, where it is defined in `effect/estimands`.
KINDS: dict[str, Kind] = {}
RATE_RATIO = Kind("rate ratio", "by {percent}, a rate ratio of {effect}", log_sign=1)


@cache
def kinds() -> dict[str, Kind]:
    """Return every measure's kind, also in a program that has not yet imported the engine."""
    from ..effect import estimands  # noqa: F401  # not at the top, since they import this module

    return KINDS


def measures() -> list[str]:
    """Return the names that can be asked for."""
    return ["auto", *(name for name in kinds() if name != COMPLIER)]


@record()
@dataclass(frozen=True)
class Measure:
    """Inside the library an effect is a *rise*: 0 for none, and positive if the outcome rises."""

    name: str = "difference"
    horizon: float | None = None
    is_of_rates: bool = False  # for a ratio: whether it is of counts over a denominator

    @property
    def kind(self) -> Kind:
        return RATE_RATIO if self.is_of_rates else kinds()[self.name]

    @property
    def is_ratio(self) -> bool:
        return self.kind.log_sign != 0

    @property
    def sign(self) -> int:
        """−1 if the effect falls as the outcome rises."""
        return self.kind.log_sign or (-1 if self.kind.is_reversed else 1)

    @property
    def null(self) -> float:
        return float(self.is_ratio)

    @np.errstate(over="ignore")
    def show(self, rise: Any) -> Any:
        """Return a rise as users read it: a ratio, or as it is."""
        return np.exp(self.sign * rise) if self.is_ratio else self.sign * rise

    def show_bounds(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """Return a rise's bounds as users read them, the lower first."""
        first, second = (lower, upper)[:: self.sign]
        return self.show(first), self.show(second)

    @np.errstate(divide="ignore")
    def rise(self, effect: Any) -> Any:
        """Return the inverse of ``show``: the effect on the scale of its link."""
        return self.sign * (np.log(effect) if self.is_ratio else effect)

    def margins(self, margin: float, gain: int = 1) -> tuple[float, float]:
        """Return the least rise, and the least fall, beyond no effect ± ``margin``.

        A negative margin moves both to the same point, on the side of harm (non-inferiority).
        """
        rise = fall = abs(margin)
        if self.is_ratio:
            up, down = math.log1p(rise), -math.log1p(-fall) if fall < 1 else math.inf
            rise, fall = (up, down) if self.sign > 0 else (down, up)
        if margin >= 0:
            return rise, fall
        return (-fall, fall) if gain > 0 else (rise, -rise)


class MeasureRequest(NamedTuple):
    """What ``measure=`` and ``horizon=`` ask for. ``read_target`` answers it, once for each fit."""

    name: Any = "auto"  # or a dictionary by outcome
    horizon: float | None = None
    of_times: str = "hazard_ratio"  # what "auto" means with the column `event`
    is_of_first_outcome: bool = False  # then any others get "auto"

    @classmethod
    def like(cls, fitted: Measure) -> MeasureRequest:
        """Ask for the measure of a fit, to score new rows by it."""
        name = "auto" if fitted.name == COMPLIER else fitted.name
        return cls(name, fitted.horizon, is_of_first_outcome=True)


AUTO = MeasureRequest()
