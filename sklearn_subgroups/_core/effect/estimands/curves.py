"""Survival curves of one group of rows, and what follows from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...target import Target, sum_by
from ...typing import Floats, Ints

# The default horizon is the last time at which each arm still has this many rows, or this share.
MIN_FOLLOWED, SHARE_FOLLOWED = 10, 0.1


def default_horizon(target: Target) -> float:
    ends = []
    for times in (target.outcome[target.treated], target.outcome[~target.treated]):
        if len(times):
            n = min(max(math.ceil(SHARE_FOLLOWED * len(times)), MIN_FOLLOWED), len(times))
            ends.append(float(np.partition(times, -n)[-n]))
    return min(ends, default=0.0)


@dataclass(frozen=True, eq=False)
class Curve:
    """Kaplan and Meier's. ``rank`` is each row's position among the distinct ``times``."""

    times: Floats
    rank: Ints
    event: Floats
    weight: Floats

    @classmethod
    def of(cls, time: Floats, event: Floats, weight: Floats) -> Curve:
        times, rank = np.unique(time, return_inverse=True)
        return cls(times, rank, event, weight)

    @cached_property
    def order(self) -> Ints:
        """The rows, in the order of their times."""
        return np.argsort(self.rank, kind="stable")

    @cached_property
    def at_risk(self) -> Floats:
        return np.cumsum(sum_by(self.rank, self.weight, len(self.times))[::-1])[::-1]

    @cached_property
    def hazard(self) -> Floats:
        events = sum_by(self.rank, self.weight * self.event, len(self.times))
        return np.minimum(events / np.maximum(self.at_risk, 1e-300), 1)

    @cached_property
    def survival(self) -> Floats:
        """The share left just after each time."""
        return np.cumprod(1 - self.hazard, dtype=np.float64)

    def median(self) -> float:
        """Return the median time, which is infinite if it is not reached."""
        is_past = self.survival <= 0.5 + 1e-12
        return float(self.times[is_past.argmax()]) if is_past.any() else math.inf

    def log_rank_scores(self) -> Floats:
        """Return the events that a row could expect, less its own: higher for a longer time."""
        return np.cumsum(self.hazard)[self.rank] - self.event

    def pseudo_values(self, horizon: float, is_area: bool) -> Floats:
        """Return those of the survival at the horizon, or of the area up to it (by derivatives)."""
        if not len(self.times):
            return np.zeros(0)
        ends = np.minimum(self.times, horizon)
        is_before = self.times <= horizon
        if is_area:
            rest = np.cumsum((self.survival * np.diff(ends, append=horizon))[::-1])[::-1]
            value = ends[0] + rest[0]
        else:
            value = np.prod(1 - self.hazard[is_before])
            rest = np.full(len(ends), value)
        left = self.at_risk * (1 - self.hazard)
        is_left = left > 1e-12 * self.at_risk
        step = np.divide(rest * is_before, left, out=np.zeros(len(ends)), where=is_left)
        derivative = np.cumsum(step * self.hazard)[self.rank] - self.event * step[self.rank]
        return value + self.at_risk[0] * derivative
