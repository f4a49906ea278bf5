"""Estimands that compare the two arms' weighted means (Hájek's estimator)."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..target import Target
from ..typing import Bools, Floats, Ints, Rows
from ._sums import RowSums
from .estimand import Estimand
from .inference import Statistics, Untested
from .scores import MeanScore
from .variance import ARM_SIGNS, constant, on_sides, totals_of


class ArmContrast(Estimand):
    """Treated less control, in some function of the means of ``responses``.

    ``adjustment`` predicts the working outcome, and was made without these rows.
    """

    def __init__(self, target: Target, adjustment: Floats | float | None = None) -> None:
        self.target, self.adjustment = target, adjustment
        self.n_one_armed = len(target) - int(np.count_nonzero(target.design.comparable))

    @abstractmethod
    def responses(self) -> list[Floats]:
        """The columns to average in each arm."""

    @abstractmethod
    def arm_value(self, means: Floats) -> tuple[Floats, Floats]:
        """From their means, along the last axis: an arm's value, and its gradient."""

    @cached_property
    def working_outcome(self) -> Floats:
        """One number for each row, whose difference in means is the estimand, linearised."""
        responses = np.column_stack(self.responses())
        value, gradient = self.arm_value(responses.mean(axis=0))
        return value + np.einsum("im,m->i", responses - responses.mean(axis=0), gradient)

    @cached_property
    def is_risk(self) -> bool:
        """Whether the arms' values are the chances of an event."""
        return False

    @cached_property
    def residual(self) -> Floats:
        """The working outcome less any adjustment, each about its first value to spare digits."""
        residual = self.working_outcome - self.working_outcome[:1]
        if isinstance(self.adjustment, np.ndarray):
            residual -= self.adjustment - self.adjustment[:1]
        return residual

    @np.errstate(divide="ignore", invalid="ignore")  # a side or an arm may have no rows
    def estimate(self, mask: np.ndarray) -> Untested:
        weights = np.ascontiguousarray(mask, dtype=np.float64)
        statistics, sizes, *_ = self.linearise(weights, None)
        means = self._arm_values(weights)
        return Untested(self._describe(mask, means, sizes[:3]), statistics, self.is_risk)

    @np.errstate(divide="ignore", invalid="ignore")
    def linearise(
        self, mask: Floats | None, ends: Ints | None
    ) -> tuple[Statistics, Floats, RowSums, Floats]:
        """The parts of a mask, or the rows before each of ``ends``.

        Also returns the arms' effective sizes, and the influences as sums and loadings.
        """
        units = self.units
        weighted = self._sum(self.residual[None], mask, ends)
        sums, values, loadings = self._influences(weighted, mask, ends)
        effect, sizes = values[:, 1] - values[:, 0], units.effective_sizes(sums)
        loadings = on_sides(sums, ARM_SIGNS * loadings)

        plain = self._sum(self.residual[None], mask, ends, is_weighted=False)
        totals = totals_of(plain)
        total, size = totals.sum(axis=1).T
        # A row's residual, once the estimate and the mean are taken out; and its slope.
        null = np.zeros((2, *totals.shape))
        null[1, ..., 1] = [0, 1] - (totals[:, 1, 1] / size)[:, None]
        null[0, ..., 0] = 1
        null[0, ..., 1] = -(total / size)[:, None] - effect[:, None] * null[1, ..., 1]
        residual, slope = (on_sides(plain, part / size[:, None, None]) for part in null)
        if mask is not None:
            effect, loadings, residual = (
                np.concatenate([v, v[:1] - v[1:2]]) for v in (effect, loadings, residual)
            )
            # Another difference moves each side's effect, the smaller side's by more.
            slope = np.concatenate([slope, (size[1] * slope[:1] + size[0] * slope[1:2]) / size[2]])
            sizes = np.concatenate([sizes, np.minimum(sizes[:1], sizes[1:2])])
        score = units.score_statistic(plain, weighted, np.array([residual, slope]))
        spread = units.spread(sums, loadings, has_leverage=True)
        return Statistics.of(effect, spread, sizes, score, self.noise), sizes, sums, loadings

    def covariance(self, level: Floats) -> Untested:
        if self.n_one_armed:
            comparable = self.target.design.comparable
            return self.take(comparable).covariance(level[comparable])
        scores = self.effect_scores()
        result = MeanScore(self.target, scores).covariance(level)
        if result.estimates[0].reason is not None:
            return result
        # If the effect is a line in the level, its slope is the covariance over the variance.
        centred, treated, effect = (
            level - level.mean(),
            self.target.treated,
            result.statistics.effect,
        )
        trend = treated * centred / centred.var()
        untreated = self.residual - scores.mean() * treated - effect * trend
        values = np.array([centred * (part - part.mean()) for part in (untreated, trend)])
        values -= values.mean(axis=1, keepdims=True)
        plain, weighted = (self._sum(values, None, None, flag) for flag in (False, True))
        as_given = np.broadcast_to(np.eye(3)[:2, None, None, None], (2, 1, 2, 1, 3))
        score = self.units.score_statistic(plain, weighted, as_given)
        score[:, 0] += effect
        return replace(result, statistics=replace(result.statistics, score=score))

    def effect_scores(self) -> Floats:
        """(w − e)/(e(1 − e))·(y − c): the inverse-propensity score."""
        scores = self.working_outcome - self.prediction()
        scores *= self.target.design.inverse_propensity
        scores *= 2 * self.target.treated.view(np.int8) - 1
        return scores

    def take(self, rows: Rows) -> ArmContrast:
        given = self.adjustment
        adjustment = given[rows] if isinstance(given, np.ndarray) else given
        return type(self)(self.target.take(rows), adjustment)

    def reverse(self, rows: Bools) -> Estimand:
        raise InputError("baseline needs a difference in means. Leave it out.")

    def prediction(self) -> Floats | float:
        """The adjustment; or, with none, the mean working outcome."""
        if self.adjustment is not None:
            return self.adjustment
        outcome = self.working_outcome
        return float(outcome[0] + np.mean(outcome - outcome[0])) if len(outcome) else 0.0

    def _influences(
        self, residuals: RowSums, mask: Floats | None, ends: Ints | None
    ) -> tuple[RowSums, Floats, Floats]:
        """The sums to use; each arm's adjusted value; and the loadings of its influences."""
        # Randomisation makes the arms' gap in the adjustment 0 on average.
        prediction = self.working_outcome - self.working_outcome[:1] - self.residual
        sums = self._sum(np.array([*self.responses(), prediction]), mask, ends)
        totals = totals_of(sums)
        means = totals / totals[..., -1:]
        values, gradient = self.arm_value(means[..., :-2])
        offset = means[..., -2] - np.sum(gradient * means[..., :-2], axis=-1)
        loadings = np.dstack([gradient, np.full_like(offset, -1), offset])
        return sums, values - means[..., -2], loadings / totals[..., -1:]

    def _arm_values(self, mask: Floats) -> Floats:
        totals = totals_of(self._sum(np.array(self.responses()), mask, None))
        return self.arm_value(totals[..., :-1] / totals[..., -1:])[0]

    def _sum(
        self, values: Floats, mask: Floats | None, ends: Ints | None, is_weighted: bool = True
    ) -> RowSums:
        design = self.target.design
        weight = design.inverse_propensity if is_weighted else constant(1, len(self.target))
        weight = weight * design.comparable if self.n_one_armed else weight
        return RowSums(values, weight, self.units.row_arm, mask, ends)
