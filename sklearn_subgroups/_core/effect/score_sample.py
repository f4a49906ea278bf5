"""Rows in memory that come as effect scores: a user's own, or doubly robust ones."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..target import Design, Target, renumber, sum_by
from ..typing import Bools, Floats, Ints, Positions
from .estimands import Estimand, MeanScore
from .estimates import Arms, Estimates, Linearisation, linearise
from .guards import floor_of_own_scores, guard_scores
from .records import NO_VARIATION, add_test, why_no_test
from .results import EffectEstimate
from .sample import Sample, holds_only_0_and_1
from .slots import Places, Slots
from .sums import Rows, constant, sum_segments, sum_sides


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreSample(Sample):
    """Effect scores ψ, whose mean over any rows estimates their effect.

    The target gives the units, and the arms if it has any.
    """

    scores: Floats
    null_terms: Floats | None = None  # see `guard_scores`
    kurtosis: float = 1.0

    @classmethod
    def of_user(cls, target: Target) -> ScoreSample:
        sample = cls(target, scores=target.outcome)
        if not len(target) or not np.ptp(target.outcome):
            return sample
        totals = sample._by_unit(target.outcome - target.outcome.mean())
        term, kurtosis = floor_of_own_scores(totals, sample._by_unit(np.ones(len(target))))
        null_terms = None if term is None else np.full(len(target), term)
        return replace(sample, null_terms=null_terms, kurtosis=kurtosis)

    @property
    def working_outcome(self) -> Floats:  # type: ignore[override]
        return self.scores

    @property
    def n_one_armed(self) -> int:  # type: ignore[override]
        return 0

    @cached_property
    def estimand(self) -> MeanScore:
        is_binary = self.target.has_arms and holds_only_0_and_1(self.target.outcome)
        noise = 64 * math.ulp(np.abs(self.scores).max(initial=0))
        return MeanScore(self.measure, noise=noise, is_binary=is_binary)

    def take(self, rows: Positions) -> ScoreSample:
        null_terms = None if self.null_terms is None else self.null_terms[rows]
        target = self.target.take(rows)
        return replace(self, target=target, scores=self.scores[rows], null_terms=null_terms)

    def reverse(self, rows: Bools) -> ScoreSample:
        sign = np.where(rows, -1, 1)
        null_terms = None if self.null_terms is None else sign * self.null_terms
        return replace(self, scores=sign * self.scores, null_terms=null_terms)

    def effect_scores(self, is_centred: bool = False) -> Floats:
        return self.scores.copy()

    def covariance(self, level: Floats) -> tuple[EffectEstimate, Estimates]:
        """Return the rows' description, and the guarded covariance of the scores with the level."""
        n_rows = max(len(self), 1)
        centred = level - level.sum() / n_rows
        described = self._describe(np.ones(len(self), dtype=bool))
        if described.reason is None and np.ptp(level) == 0:
            described = replace(described, reason="all rows have the same level")
        for side in (centred > 0, centred < 0):
            if described.reason is None and (reason := self._describe(side).reason):
                described = replace(described, reason=f"on one side, {reason}")
        products = replace(
            self,
            scores=centred * (self.scores - self.scores.sum() / n_rows),
            null_terms=None if self.null_terms is None else centred * self.null_terms,
        )
        linear = products._linearise_scores(None, replace(self.estimand, is_binary=False))
        # It is only as sure as the side of the mean level that has the fewer effective units.
        sides = (self._by_unit(np.maximum(side, 0)) for side in (centred, -centred))
        size = min(side.sum() ** 2 / np.square(side).sum() for side in sides)
        linear = replace(linear, arms=replace(linear.arms, sizes=np.full((1, 2), size)))
        estimates = guard_scores(linear, None, self.null_terms is not None, self.kurtosis)
        return described, estimates.take(0)

    @cached_property
    def _unit(self) -> Ints | None:
        """Each row's matched set or cluster, if it has one. Clusters lie inside sets."""
        unit = self.target.cluster if self.target.matched_set is None else self.target.matched_set
        return None if unit is None else renumber(unit)

    def _by_unit(self, values: np.ndarray) -> Floats:
        return values if self._unit is None else sum_by(self._unit, values)

    def _linearise_scores(self, mask: np.ndarray | None, estimand: Estimand) -> Linearisation:
        one_arm, ones = np.ones(len(self), dtype=bool), constant(1, len(self))
        by_row = mask is not None and mask.dtype != bool
        places, place = Places.of(Design(one_arm, None, None, self._unit), by_row)
        slots = Slots.exact(replace(places, has_arms=False))
        columns = [self.scores] if self.null_terms is None else [self.scores, self.null_terms]
        slot, arm = slots.of_place.take(place), one_arm.astype(np.int32)
        rows = Rows(arm, slot, ones, ones / 2, np.array(columns), [self.scores], None, None)
        sums = sum_segments(rows, slots) if mask is None else sum_sides(rows, slots, mask)
        return linearise(estimand, sums)

    def _estimate(self, mask: np.ndarray | None) -> tuple[Arms, Estimates]:
        linear, centred = self._linearise_scores(mask, self.estimand), None
        if mask is not None:  # the terms of a difference are taken about each side's mean
            centred = linear.gradient.copy()
            centred[..., -1] = -centred[..., 0] * linear.effect[:, None]
        has_floor = self.null_terms is not None
        return linear.arms, guard_scores(linear, centred, has_floor, self.kurtosis)

    def _record(
        self, arms: Arms, estimates: Estimates, share: Any, alpha: float, alternative: str
    ) -> EffectEstimate:
        described = self._describe(np.ones(len(self), dtype=bool) if share is None else share > 0)
        return add_test(described, self.estimand, estimates, alpha, alternative)

    def _describe(self, rows: Bools) -> EffectEstimate:
        """Count these rows by their real arms, of which the sums know nothing."""
        target = self.target
        by_arm = [rows & ~target.treated, rows & target.treated] if target.has_arms else [rows]
        n_rows = np.array([np.count_nonzero(arm) for arm in by_arm], dtype=float)
        n_units = np.array([np.count_nonzero(self._by_unit(arm)) for arm in by_arm], dtype=float)
        unknown = np.full(2, np.nan)
        unit = "row" if self._unit is None else "set" if target.cluster is None else "cluster"
        reason = why_no_test(Arms(n_rows, unknown, n_units, unknown, unknown), unit, False)
        n_control, n_treated = map(int, n_rows) if target.has_arms else (0, 0)
        reason = reason or (None if self._varies(rows) else NO_VARIATION)
        return EffectEstimate(
            int(n_rows.sum()), n_treated, n_control, math.nan, math.nan, reason=reason
        )
