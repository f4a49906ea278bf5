"""The estimand of effect scores ψ: numbers whose mean over any rows estimates their effect."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..target import Design, Target, renumber
from ..typing import Bools, Floats, Rows
from ._sums import RowSums
from .estimand import Estimand
from .inference import Statistics, Untested
from .variance import AS_GIVEN, Spread, Units, constant, on_sides, totals_of

CLEAR_SKEW = 0.75


@dataclass(frozen=True, eq=False)
class MeanScore(Estimand):
    """The mean of ``scores``. Their target gives the units, and the arms if it has any."""

    target: Target
    scores: Floats
    # In place of a score test: terms with the variance that the scores have if the arms are alike.
    null_terms: Floats | None = None
    kurtosis: float = 1.0  # one unit in this many carries the variance

    @classmethod
    def of_user(cls, target: Target) -> MeanScore:
        """A user's scores have no arms to re-randomise, so all rows stand in if they are skewed.

        A subgroup that happens to lack the long tail would look both extreme and precise.
        """
        plain = cls(target, target.outcome)
        if not len(target) or not np.ptp(target.outcome):
            return plain
        totals = plain.units.sum(target.outcome - target.outcome.mean())
        scale = np.sqrt(np.mean(totals**2)) or 1.0
        if abs(np.mean((totals / scale) ** 3)) < CLEAR_SKEW:
            return plain
        sizes = plain.units.sum(np.ones(len(target)))
        terms = np.full(len(target), scale / np.sqrt(np.mean(sizes**2)))
        return cls(target, target.outcome, terms, float(np.mean((totals / scale) ** 4)))

    @cached_property
    def units(self) -> Units:
        target = self.target
        unit = target.cluster if target.matched_set is None else target.matched_set  # they nest
        one_arm = np.ones(len(target), dtype=bool)
        return Units(Design(one_arm, None, None, None if unit is None else renumber(unit)))

    @property
    def limit(self) -> float:
        """Of the size that an effect can have."""
        outcome = self.target.outcome
        return 1.0 if self.target.has_arms and np.isin(outcome, (0, 1)).all() else math.inf

    @cached_property
    def working_outcome(self) -> Floats:
        return self.scores

    @np.errstate(divide="ignore", invalid="ignore")  # a side may have no rows
    def estimate(self, mask: np.ndarray) -> Untested:
        weights = np.ascontiguousarray(mask, dtype=np.float64)
        sums = self._sum(self.scores, weights)
        total, size = totals_of(sums)[:, 1].T
        effect = total / size
        # A mean's terms are mask·ψ. Those of the difference are taken about each side's mean.
        loadings = on_sides(sums, AS_GIVEN[:, :, 0] / size[:, None, None])
        gap = loadings[:1] - loadings[1:2]
        centred = gap.copy()
        centred[..., 1] = -gap[..., 0] * effect[:2]
        sizes = self.units.effective_sizes(sums)[:, 1]
        statistics = self._statistics(
            np.append(effect, effect[0] - effect[1]),
            self.units.spread(sums, np.concatenate([loadings, centred])),
            np.append(sizes, sizes[:2].min()),
            self._least_error(1.0, weights, np.concatenate([loadings, gap])),
        )
        unknown = np.full((3, 2), np.nan)
        return Untested(self._describe(weights, unknown, unknown, effect), statistics, self.limit)

    @np.errstate(divide="ignore", invalid="ignore")
    def covariance(self, level: Floats) -> Untested:
        weight, units = (level - level.sum() / max(len(level), 1)) / len(level), self.units
        estimate = self._count(np.ones(len(level), dtype=bool))
        if estimate.reason is None and np.ptp(level) == 0:
            estimate = replace(estimate, reason="all rows have the same level")
        for side in (weight > 0, weight < 0):
            if estimate.reason is None and (reason := self._count(side).reason):
                estimate = replace(estimate, reason=f"on one side, {reason}")
        terms = weight * (self.scores - self.scores.sum() / max(len(level), 1))
        sides = (units.sum(np.maximum(side, 0)) for side in (weight, -weight))
        size = min(side.sum() ** 2 / np.square(side).sum() for side in sides)
        spread = units.spread(self._sum(terms, None), AS_GIVEN)
        least = self._least_error(weight, None, AS_GIVEN)
        return Untested([estimate], self._statistics(terms.sum()[None], spread, size[None], least))

    def effect_scores(self, is_centred: bool = False) -> Floats:
        return self.scores.copy()

    def take(self, rows: Rows) -> MeanScore:
        null_terms = None if self.null_terms is None else self.null_terms[rows]
        return MeanScore(self.target.take(rows), self.scores[rows], null_terms, self.kurtosis)

    def reverse(self, rows: Bools) -> MeanScore:
        sign = np.where(rows, -1, 1)
        null_terms = None if self.null_terms is None else sign * self.null_terms
        return replace(self, scores=sign * self.scores, null_terms=null_terms)

    def _sum(self, values: Floats, mask: Floats | None) -> RowSums:
        ones = constant(1, len(values))
        return RowSums(np.ascontiguousarray(values)[None], ones, self.units.row_arm, mask)

    def _least_error(self, scale: Floats | float, mask: Floats | None, loadings: Floats) -> Floats:
        if self.null_terms is None:
            return np.zeros(len(loadings))
        return np.sqrt(self.units.squares(self._sum(scale * self.null_terms, mask), loadings)[:, 1])

    def _statistics(
        self, effect: Floats, spread: Spread, size: Floats, least: Floats
    ) -> Statistics:
        size = np.minimum(size, np.maximum(size / self.kurtosis, 2))
        no_test = np.tile([0, math.nan, 0, 0], (len(effect), 1))
        plain = Statistics.of(effect, spread, np.column_stack([size, size]), no_test, self.noise)
        error = plain.standard_error
        return replace(plain, standard_error=np.where(error > 0, np.fmax(error, least), 0))
