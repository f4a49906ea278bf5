"""Tests and intervals that hold at every look at a running experiment.

The subgroups' sums are a Brownian motion in t, the share of the planned size. By Lévy's inequality
its norm passes c before t = 1 with at most twice the chance that it does at 1, and by time
inversion the same goes for c·t afterwards. Both events hold the one at t = 1, which makes three.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..errors import InputError
from ..persistence import record
from ..target import Target

# Past this a normal tail is below the least float.
MAX_Z = 37.0


@record()
@dataclass(frozen=True)
class Looks:
    """A test is at 1/``factor`` of its level, with ``stretch`` times that critical value.

    The default is one look, at a size that was fixed beforehand.
    """

    factor: int = 1
    stretch: float = 1.0

    @classmethod
    def of(cls, planned_size: int | None, n_units: int, target: Target) -> Looks:
        if planned_size is None:
            return cls()
        if "event" in target.columns:
            raise InputError(
                " does not combine with times to an event, which go on changing once a row is in. "
                "Leave it out; or use whether the event came by a time that every row has passed.",
                parameter="planned_size",
            )
        share = max(n_units, 1) / planned_size
        return cls(3, math.sqrt(max(share, 1 / share)))

    @property
    def are_many(self) -> bool:
        return self.factor > 1

    def tail(self, chance: float) -> float:
        """Return the tail of one look's test that keeps this chance over all looks."""
        return float(ndtr(self.stretch * ndtri(chance / self.factor))) if self.are_many else chance

    def p_value(self, of_one_look: float, n_tails: int = 2) -> float:
        """Return the inverse of ``tail``, for a p-value with so many tails."""
        if not self.are_many:
            return of_one_look
        z = max(ndtri(of_one_look / n_tails), -MAX_Z) / self.stretch
        return float(self.over_all(n_tails * ndtr(z)))

    def over_all(self, chance: Any) -> Any:
        """Return a p-value from the chance of a statistic that was divided by ``stretch``."""
        return np.minimum(self.factor * chance, 1)
