"""Tests on effect scores ψ: numbers whose mean over any rows estimates those rows' effect."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..target import Target
from ..target.design import renumber, sum_by
from ..typing import Floats
from ..wording import count
from .comparison import MIN_UNITS_PER_ARM, Comparison, Contrast
from .results import EffectEstimate
from .variance import rounding_noise

CLEAR_SKEW = 0.75


def weighted_scores(target: Target, centre: Floats | float) -> Floats:
    """ψ = (w − e)/(e(1 − e))·(y − c), in a randomised target whose strata hold both arms."""
    scores = target.design.inverse_propensity()
    scores *= target.outcome - centre
    scores *= 2 * target.treated.view(np.int8) - 1
    return scores


def guard_against_skew(target: Target) -> Target:
    """If a user's scores are skewed, all their rows set any subgroup's least noise and its df."""
    if (
        target.has_arms
        or target.outcomes.shape[1] > 1
        or not np.ptp(target.outcome if len(target) else 0)
    ):
        return target
    unit = np.arange(len(target)) if target.cluster is None else target.cluster
    totals = sum_by(unit, target.outcome - target.outcome.mean())
    scale = np.sqrt(np.mean(totals**2)) or 1.0
    if abs(np.mean((totals / scale) ** 3)) < CLEAR_SKEW:
        return target
    noise = scale / np.sqrt(np.mean(np.square(np.bincount(unit))))
    guarded = target.with_scores(target.outcome, np.full(len(target), noise))
    return replace(guarded, score_kurtosis=float(np.mean((totals / scale) ** 4)))


class ScoreComparison:
    """Does for a target that holds scores what ``Comparison`` does for one with two arms."""

    n_one_armed = 0

    def __init__(self, target: Target) -> None:
        self.participants = target.takes_part
        self.n_idle = len(target) - int(np.count_nonzero(target.takes_part))
        self.target = target = guard_against_skew(target.participants())
        self.scores = target.outcome
        # Clusters nest in matched sets.
        unit = target.cluster if target.matched_set is None else target.matched_set
        self.unit = None if unit is None else renumber(unit)
        self.unit_name = "row" if unit is None else "cluster" if unit is target.cluster else "set"
        self.noise = rounding_noise(0.0, [self.scores])

    def contrast(self, mask: np.ndarray | None) -> Contrast:
        """The mean score within ``mask``."""
        weight = np.ones(len(self.scores)) if mask is None else 1.0 * mask[self.participants]
        description = self._describe(weight > 0)
        if description.reason is not None:
            return Contrast(description)
        if np.ptp(self.scores[weight > 0]) <= self.noise:
            return Contrast(replace(description, reason="the effect scores do not vary"))
        weight = weight / weight.sum()
        return self._total(description, weight * self.scores, weight, weight)

    def difference(self, inside: Contrast, outside: Contrast) -> Contrast:
        description = self._describe(np.ones(len(self.scores), dtype=bool))
        for place, part in (("inside", inside), ("outside", outside)):
            if part.description.reason is not None:
                return Contrast(replace(description, reason=f"{place}, {part.description.reason}"))
        first, second = (
            part.influences[0] - part.effect * part.influences[1] for part in (inside, outside)
        )
        variance, df = _variance_of_sum(first - second), min(inside.df, outside.df)
        if not variance > 0:
            return Contrast(replace(description, reason="the difference does not vary"))
        margin = inside.pooling_margin + outside.pooling_margin
        return Contrast(description, inside.effect - outside.effect, variance, margin, df)

    def covariance(self, level: np.ndarray) -> Contrast:
        """Cov(level, effect), from u = (level − its mean)(ψ − its mean)."""
        level = level[self.participants]
        description = self._describe(np.ones(len(level), dtype=bool))
        if description.reason is None and np.ptp(level) == 0:
            description = replace(description, reason="all rows have the same level")
        if description.reason is not None:
            return Contrast(description)
        centred = level - level.mean()
        for side in (centred > 0, centred < 0):
            if (reason := self._describe(side).reason) is not None:
                return Contrast(replace(description, reason=f"on one side, {reason}"))
        weight = centred / len(level)
        terms, sides = weight * (self.scores - self.scores.mean()), (weight, -weight)
        return self._total(description, terms, weight, *(np.maximum(side, 0) for side in sides))

    def _total(
        self, description: EffectEstimate, terms: Floats, weight: Floats, *sides: Floats
    ) -> Contrast:
        """The sum of ``terms``. The side with the fewest effective units sets the freedom."""
        totals = self._by_unit(terms)
        variance = _variance_of_sum(totals)
        df = min(_effective_number(self._by_unit(side)) for side in sides) - 1
        if df < 1e-6 or math.sqrt(variance * len(totals)) <= self.noise:
            return Contrast(replace(description, reason="the effect scores do not vary"))
        # A variance that rests on a few large scores is as unsure as one from that many units.
        df = min(df, max((df + 1) / self.target.score_kurtosis - 1, 1))
        margin = 0.0
        if self.target.outcomes.shape[1] > 1:
            # A sample that lacks the rarer arm's few large values looks both extreme and precise.
            pooled = np.square(self._by_unit(weight * self.target.outcomes[:, 1])).sum()
            margin = max(float(pooled) - variance, 0.0)
        influences = (totals, self._by_unit(weight))
        return Contrast(description, float(totals.sum()), variance, margin, df, influences)

    def _by_unit(self, values: Floats) -> Floats:
        return values if self.unit is None else sum_by(self.unit, values)

    def _describe(self, inside: np.ndarray) -> EffectEstimate:
        """The counts, and the reason if they are too small for a test."""
        treated = self.target.treated
        arms = {"treated ": treated, "control ": ~treated} if self.target.has_arms else {"": True}
        n_rows = [int(np.count_nonzero(inside & arm)) for arm in arms.values()]
        n_units = [int(np.count_nonzero(self._by_unit(inside & arm))) for arm in arms.values()]
        reason = None
        if min(n_units) < MIN_UNITS_PER_ARM:
            found = (count(n, arm + self.unit_name) for n, arm in zip(n_units, arms, strict=True))
            reason = f"there are {' and '.join(found)}, and a test needs {MIN_UNITS_PER_ARM}"
            reason += " in each arm" * self.target.has_arms
        n_treated, n_control = n_rows if self.target.has_arms else (0, 0)
        return EffectEstimate(sum(n_rows), n_treated, n_control, math.nan, math.nan, reason=reason)


def _variance_of_sum(terms: Floats) -> float:
    return len(terms) * float(terms.var(ddof=1)) if len(terms) > 1 else 0.0


def _effective_number(weight: Floats) -> float:
    return float(weight.sum() ** 2 / np.square(weight).sum())


def level_covariance(target: Target, centre: Floats | float, level: Floats) -> Contrast:
    """Cov(level, effect), from scores or from a randomised target."""
    if target.holds_scores:
        return ScoreComparison(target).covariance(level)
    if not (comparable := target.design.comparable).all():
        target, level = target.take(comparable), level[comparable]
        centre = centre if isinstance(centre, float) else centre[comparable]
    scores = weighted_scores(target, centre)
    plain = ScoreComparison(target.with_scores(scores)).covariance(level)
    if plain.description.reason is not None:
        return plain
    # It is also a comparison of two arms, whose variance guards against skew and few clusters.
    untreated = target.outcome - centre - scores.mean() * target.treated
    weighed = target.with_outcomes((level - level.mean()) * (untreated - untreated.mean()))
    guard = Comparison(weighed, None).contrast(None)
    if guard.description.reason is not None:
        return guard
    margin = max(guard.variance + guard.pooling_margin - plain.variance, 0.0)
    return replace(plain, pooling_margin=margin, df=min(plain.df, guard.df))
