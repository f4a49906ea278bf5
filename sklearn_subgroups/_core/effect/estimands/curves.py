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


def pseudo_values_by_arm(target: Target) -> Floats:
    """Each arm has a curve of its own, so that censoring may depend on the arm."""
    measure, arm, weight = target.measure, target.design.arm, target.own_arm_weights
    values = np.empty(len(target))
    for rows in (arm == code for code in np.unique(arm)):
        curve = Curve.of(target.outcome[rows], target.columns["event"][rows], weight[rows])
        values[rows] = curve.pseudo_values(measure.horizon or 0.0, measure.name == "rmst")
    return values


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
        return self._half_way(self.survival)

    @np.errstate(divide="ignore", invalid="ignore")
    def median_interval(self, z: float) -> tuple[float, float]:
        """Return Brookmeyer and Crowley's, from Greenwood's variance of the curve's logarithm."""
        spread = np.exp(z * np.sqrt(np.cumsum(self.hazard / (1 - self.hazard) / self.at_risk)))
        survival = np.where(self.survival > 0, self.survival, np.nan)
        return self._half_way(survival / spread), self._half_way(survival * spread)

    def _half_way(self, shares: Floats) -> float:
        """Return when they fall to a half: the middle of the stretch, if they stay at just that."""
        reached, passed = (self.times[shares <= 0.5 + slack] for slack in (1e-9, -1e-9))
        if not len(reached):
            return math.inf
        return float(reached[0] + passed[0]) / 2 if len(passed) else float(reached[0])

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
