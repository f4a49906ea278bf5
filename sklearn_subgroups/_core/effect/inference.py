"""The one test: the larger p-value of Welch's t test and of a score test.

Skew moves the two statistics' tails in opposite directions, and the t test covers unequal
variances. An interval holds every effect that either accepts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ..typing import Floats
from .results import EffectEstimate
from .score_test import ScoreTest, distance
from .variance import Spread


@dataclass(frozen=True, eq=False)
class Statistics:
    """One entry for each of several estimates."""

    effect: Floats
    standard_error: Floats  # 0 where nothing varies
    df: Floats
    skewness: Floats
    score: Floats  # the arguments of each one's `ScoreTest`
    pooled: Floats | None = None  # see `pooled_moments`

    @classmethod
    def of(
        cls, effect: Floats, spread: Spread, sizes: Floats, score: Floats, noise: float
    ) -> Statistics:
        """``sizes`` are the arms' effective units, and ``noise`` one outcome's rounding error."""
        variance, fewest = spread.parts.sum(axis=1), sizes.min(axis=1)
        freedom = np.column_stack([sizes, fewest]) - 1
        df = 1 / np.sum(np.square(spread.parts / variance[:, None]) / freedom, axis=1)
        is_flat, has_freedom = ~(variance * fewest > noise**2), fewest > 1 + 1e-6
        # Where only the arms differ, the score test decides.
        centre = effect + score[:, 0]
        differs = np.abs(centre) > noise + 1e-6 * np.sqrt(np.abs(spread.squares))
        null_error = np.sqrt(score[:, 1] + (2 * score[:, 2] + score[:, 3] * centre) * centre)
        flat_error = np.where(differs & (null_error > 0), effect / centre * null_error, 0)
        error = np.where(has_freedom, np.where(is_flat, flat_error, np.sqrt(variance)), 0)
        skewness = np.where(is_flat, 0, spread.cubes / spread.squares**1.5)
        score = np.column_stack([centre, score[:, 1:]])
        return cls(effect, np.fmax(error, 0), np.where(is_flat, math.inf, df), skewness, score)

    def pooled_of(self, position: int) -> tuple[float, float] | None:
        """Inside less outside has this guard in its score test instead."""
        if self.pooled is None or position == 3 or not self.pooled[position, 0]:
            return None
        return float(self.pooled[position, 0]), float(self.pooled[position, 1])

    @property
    def guarded_error(self) -> Floats:
        """The larger of the two tests' errors, the score test's taken at the estimate."""
        return np.fmax(self.standard_error, np.sqrt(np.abs(self.score[:, 1])))

    def margin(self, tail: float, side: int) -> Floats:
        """How far below (+1) or above (−1) each estimate its bound lies."""
        centre, a, b, c = self.score.T
        bound = centre - distance(a, b, c, -side * float(ndtri(tail)))
        return np.fmax(-stdtrit(self.df, tail) * self.standard_error, side * (self.effect - bound))


@dataclass(frozen=True, eq=False)
class Untested:
    """Estimates before their tests. A mask has inside, outside, overall and inside less outside."""

    estimates: list[EffectEstimate]  # counts and means; and the reason, if there can be no test
    statistics: Statistics
    limit: float = math.inf  # of the size that an effect can have
    is_shift: bool = True  # see `ArmContrast`
    is_binary: bool = False
    chosen: int | None = None  # the one that stands for all

    def only(self, position: int) -> Untested:
        return replace(self, chosen=position)

    def test(self, position: int, alpha: float, alternative: str) -> EffectEstimate:
        position = position if self.chosen is None else self.chosen
        figures, estimate = self.statistics, self.estimates[position]
        rise, error = float(figures.effect[position]), float(figures.standard_error[position])
        limit = self.limit * (2 if position == 3 else 1)
        rise = float(
            np.clip(rise, -limit, limit)
        )  # an adjustment can carry it past what is possible
        effect = float(estimate.scale.show(rise))
        if estimate.reason is not None or error == 0:
            flat = "the outcome does not vary once the design is taken into account"
            return replace(estimate, effect=effect, reason=estimate.reason or flat)
        score = ScoreTest(*figures.score[position].tolist())
        score = replace(score, limit=limit, is_of_no_effect=not self.is_shift and position < 3)
        if self.is_binary and limit == 1:
            treated = (estimate.n_treated, estimate.mean_treated)
            risks = (*treated, estimate.n_control, estimate.mean_control)
            score = replace(score, risks=risks)
        z, df = rise / error, float(figures.df[position])
        up, down = (np.fmax(stdtr(df, -side * z), ndtr(-side * score.z)) for side in (1, -1))
        p_values = {"greater": up, "less": down, "two-sided": min(2 * up, 2 * down, 1)}
        estimate = replace(
            estimate,
            effect=effect,
            standard_error=error,
            df=df,
            z=estimate.scale.sign * z,
            p_value=float(p_values[alternative]),
            skewness=float(figures.skewness[position]),
            score_test=score,
            pooled=figures.pooled_of(position),
        )
        return replace(estimate, ci=estimate.interval(alpha, alternative))

    def z(self) -> float:
        """The first estimate over its standard error, positive for a rise; 0 if it has no test."""
        estimate = self.test(0, 0.05, "two-sided")
        return 0.0 if estimate.reason else estimate.rise_z
