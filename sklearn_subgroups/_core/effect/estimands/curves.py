"""Survival curves of one group of rows, and what follows from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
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
    name, arm, weight = target.measure.name, target.design.arm, target.own_arm_weights
    values, horizon = np.empty(len(target)), target.measure.horizon or 0.0
    for rows in (arm == code for code in np.unique(arm)):
        curve = Curve.of_target(target.take(rows), weight[rows], name == "incidence")
        if name == "incidence":  # as a rise
            values[rows] = 1 - curve.incidence_pseudo_values(horizon)
        else:
            values[rows] = curve.pseudo_values(horizon, name == "rmst")
    return values


@dataclass(frozen=True, eq=False)
class Curve:
    """Kaplan and Meier's. ``rank`` is each row's position among the distinct ``times``."""

    times: Floats
    rank: Ints
    event: Floats
    weight: Floats
    competing: Floats | None = None  # which of the events are of another kind
    first: Ints | None = None  # the first of the `times` at which each row is at risk

    @classmethod
    def of(cls, time: Floats, event: Floats, weight: Floats) -> Curve:
        times, rank = np.unique(time, return_inverse=True)
        return cls(times, rank, event, weight)

    @classmethod
    def of_target(cls, target: Target, weight: Floats, counts_competing: bool = False) -> Curve:
        """Unless it ``counts_competing``, a competing event only ends follow-up."""
        columns = target.columns
        curve = cls.of(target.outcome, columns.get("event", np.ones(len(target))), weight)
        if counts_competing:
            competing = columns.get("competing", np.zeros(len(target)))
            return replace(curve, event=curve.event + competing, competing=competing)
        if "start" in columns:
            return replace(curve, first=curve.times.searchsorted(columns["start"], "right"))
        return curve

    @cached_property
    def order(self) -> Ints:
        """The rows, in the order of their times."""
        return np.argsort(self.rank, kind="stable")

    @cached_property
    def at_risk(self) -> Floats:
        leaving = sum_by(self.rank, self.weight, len(self.times))
        if self.first is not None:
            leaving[:-1] -= sum_by(self.first, self.weight, len(self.times))[1:]
        return np.cumsum(leaving[::-1])[::-1]

    @cached_property
    def hazard(self) -> Floats:
        events = sum_by(self.rank, self.weight * self.event, len(self.times))
        return np.minimum(events / np.maximum(self.at_risk, 1e-300), 1)

    @cached_property
    def survival(self) -> Floats:
        """The share left just after each time."""
        return np.cumprod(1 - self.hazard, dtype=np.float64)

    @cached_property
    def incidence(self) -> Floats:
        """Aalen and Johansen's share who have had the event of interest, just after each time."""
        return np.cumsum(np.append(1, self.survival[:-1]) * self._own_hazard)

    @property
    def _own_events(self) -> Floats:
        return self.event if self.competing is None else self.event - self.competing

    @property
    def _own_hazard(self) -> Floats:
        events = sum_by(self.rank, self.weight * self._own_events, len(self.times))
        return events / np.maximum(self.at_risk, 1e-300)

    def centred_ranks(self) -> Floats:
        """Return each row's mid-rank, from −½ to ½."""
        weights = sum_by(self.rank, self.weight, len(self.times))
        return ((weights.cumsum() - weights / 2) / (weights.sum() or 1) - 0.5)[self.rank]

    def expected_events(self) -> Floats:
        """Return the hazard that each row has run."""
        run = np.append(0, np.cumsum(self.hazard))
        return run[self.rank + 1] - (0 if self.first is None else run[self.first])

    def incidence_pseudo_values(self, horizon: float) -> Floats:
        """Return those of the incidence at the horizon (by derivatives)."""
        if not len(self.times):
            return np.zeros(0)
        is_before, left = self.times <= horizon, self.at_risk * (1 - self.hazard)
        value = self.incidence[is_before].max(initial=0)
        own = is_before * np.append(1, self.survival[:-1]) / np.maximum(self.at_risk, 1e-300)
        later = (
            is_before
            * (value - self.incidence)
            / np.where(left > 1e-12 * self.at_risk, left, np.inf)
        )
        exposure = np.cumsum(later * self.hazard - own * self._own_hazard)[self.rank]
        ending = self._own_events * own[self.rank] - self.event * later[self.rank]
        return value + self.at_risk[0] * (exposure + ending)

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
        return self.expected_events() - self.event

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
