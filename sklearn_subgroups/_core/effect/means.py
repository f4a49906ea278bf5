"""Estimands that are functions of the arms' weighted means (Hájek's estimator)."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from ..text.wording import figure
from ..typing import Bools, Floats, Ints
from .arms import ArmContrast, Linearised
from .inference import Untested
from .results import EffectEstimate
from .scores import MeanScore
from .variance import ARM_SIGNS, totals_of


class MeanContrast(ArmContrast):
    """link(μ₁) − link(μ₀), where μ is an arm's mean outcome, or its ratio of sums."""

    is_shift = True

    def link(self, value: Floats) -> tuple[Floats, Floats]:
        """And its slope. NaN where it is not defined."""
        return value, np.ones_like(value)

    def inverse_link(self, linked: Floats) -> Floats:
        return linked

    def responses(self) -> list[Floats]:
        """The columns to average in each arm."""
        denominator = self.target.columns.get("denominator")
        return [self.target.outcome] if denominator is None else [self.target.outcome, denominator]

    @property
    def mass(self) -> int:
        """A ratio of sums is a mean of the rows' ratios, weighted by their denominators."""
        return 1 if "denominator" in self.target.columns else -1

    def arm_value(self, means: Floats) -> tuple[Floats, Floats]:
        """From their means, along the last axis: μ, and its gradient."""
        if means.shape[-1] == 1:
            return means[..., 0], np.ones_like(means)
        divisor = np.where(means[..., 1:] > 1e-10 * self._overall_means[1], means[..., 1:], np.nan)
        ratio = means[..., 0] / divisor[..., 0]
        return ratio, np.stack([np.ones_like(ratio), -ratio], axis=-1) / divisor

    @cached_property
    def _overall_means(self) -> Floats:
        return np.array([np.sum(column) / max(len(column), 1) for column in self.responses()])

    @cached_property
    def working_outcome(self) -> Floats:
        """Its difference in means is that in μ, linearised over everyone."""
        if len(responses := self.responses()) == 1:
            return responses[0]
        value, gradient = map(np.nan_to_num, self.arm_value(self._overall_means))
        parts = zip(gradient, responses, self._overall_means, strict=True)
        return value + sum(slope * (column - mean) for slope, column, mean in parts)

    @cached_property
    def is_binary(self) -> bool:
        looks = (self.target.outcome[:9], self.target.outcome)  # the first nearly always decides
        return len(self.responses()) == 1 and all(((y == 0) | (y == 1)).all() for y in looks)

    def columns(self) -> list[Floats]:
        """What ``contrast`` reads the weighted totals of."""
        return [*self.responses(), self.centred_prediction()]

    def columns_of(self, responses: list[Floats], prediction: Floats) -> list[Floats]:
        """The same for other rows, whose prediction is 0 if there is no adjustment."""
        return [*responses, prediction - self._first_prediction()]

    def _first_prediction(self) -> float:
        return self.adjustment[0] if isinstance(self.adjustment, np.ndarray) else 0.0

    def contrast(self, totals: Floats) -> tuple[Floats, Floats]:
        """The estimate and its gradient, from each arm's totals of ``columns`` and of 1."""
        means, share = totals / totals[..., -1:], self.treated_share
        values, gradient = self.arm_value(means[..., :-2])
        # Randomisation makes the arms' gap in the prediction 0 on average.
        scale = self._prediction_scale(gradient).mean(axis=-1, keepdims=True)
        gap = scale * (means[..., 1:, -2] - means[..., :1, -2])
        linked, slope = self.link(values - gap * np.array([-share, 1 - share]))
        linked = linked + 0 * self.link(values)[0]  # an adjustment cannot stand in for events
        common = scale * (share * slope[..., :1] + (1 - share) * slope[..., 1:])
        slopes = np.concatenate(
            [slope[..., None] * gradient, np.broadcast_to(-common, slope.shape)[..., None]], axis=-1
        )
        offset = -np.sum(slopes * means[..., :-1], axis=-1, keepdims=True)
        loadings = ARM_SIGNS * np.concatenate([slopes, offset], axis=-1) / totals[..., -1:]
        return linked[..., 1] - linked[..., 0], loadings

    def _prediction_scale(self, gradient: Floats) -> Floats:
        """Where the denominators are large, a given outcome moves the ratio less."""
        return gradient[..., 0] / self.arm_value(self._overall_means)[1][0]

    def _null_slopes(self, totals: Floats) -> Floats:
        pooled = totals.sum(axis=1)
        gradient = self.arm_value(pooled[:, :-2] / pooled[:, -1:])[1]
        return np.column_stack([gradient, -self._prediction_scale(gradient)])

    def _linearise(self, mask: Floats | None, ends: Ints | None) -> tuple[Linearised, Floats]:
        sums = self._sum(np.array(self.columns()), mask, ends)
        effect, loadings = self.contrast(totals := totals_of(sums))
        linearised = Linearised(effect, sums, loadings, sums, self._null_slopes(totals))
        if mask is None:
            return linearised, np.zeros(0)
        plain = totals_of(self._sum(np.array(self.responses()), mask, None))
        return linearised, self.arm_value(plain[..., :-1] / plain[..., -1:])[0]

    def _add_details(self, estimate: EffectEstimate, rows: Floats, rise: float) -> EffectEstimate:
        if estimate.reason is None and np.isnan(estimate.mean_treated + estimate.mean_control):
            return replace(estimate, reason="the denominator is 0 throughout an arm")
        if not self.is_binary:
            return estimate
        treated, control = np.array([estimate.mean_treated, estimate.mean_control])
        gap = rise if self.is_shift else treated - control
        return replace(
            estimate,
            risk_ratio=float(treated / control),
            number_needed_to_treat=float(1 / np.minimum(np.abs(gap), 1)),
        )

    def covariance(self, level: Floats) -> Untested:
        if not self.is_shift or len(self.responses()) > 1 or "weight" in self.target.columns:
            return super().covariance(level)
        if self.n_one_armed:
            comparable = self.target.design.comparable
            return self.take(comparable).covariance(level[comparable])
        scores = self.effect_scores()
        result = MeanScore(self.target, scores).covariance(level)
        if result.estimates[0].reason is not None:
            return result
        # If the effect is a line in the level, its slope is the covariance over the variance.
        centred, treated = level - level.mean(), self.target.treated
        effect, trend = result.statistics.effect, treated * centred / centred.var()
        untreated = self.residual - scores.mean() * treated - effect * trend
        values = np.array([centred * (part - part.mean()) for part in (untreated, trend)])
        values -= values.mean(axis=1, keepdims=True)
        plain, weighted = (self._sum(values, None, None, flag) for flag in (False, True))
        as_given = np.broadcast_to(np.eye(3)[:2, None, None, None], (2, 1, 2, 1, 3))
        score = self.units.score_statistic(plain, weighted, as_given)
        score[:, 0] += effect
        return replace(result, statistics=replace(result.statistics, score=score))


class MeanDifference(MeanContrast):
    """With no denominator. Its residuals alone give it, quicker and with no lost digits."""

    @property
    def limit(self) -> float:
        return 1.0 if self.is_binary else np.inf

    def columns(self) -> list[Floats]:
        return [self.residual]

    def columns_of(self, responses: list[Floats], prediction: Floats) -> list[Floats]:
        return [responses[0] - self.working_outcome[0] - (prediction - self._first_prediction())]

    def contrast(self, totals: Floats) -> tuple[Floats, Floats]:
        loadings = np.empty_like(totals)
        loadings[..., 0] = ARM_SIGNS.T / totals[..., 1]
        means = totals[..., 0] / totals[..., 1]
        loadings[..., 1] = -means * loadings[..., 0]
        return means[..., 1] - means[..., 0], loadings

    def _null_slopes(self, totals: Floats) -> Floats:
        return np.ones((len(totals), 1))

    def reverse(self, rows: Bools) -> MeanDifference:
        outcome, predicted = self.target.outcome, self.prediction()
        # The outcome less this adjustment is c − y.
        mirrored = outcome + (outcome - predicted)
        return MeanDifference(self.target, np.where(rows, mirrored, predicted))


class MeanRatio(MeanContrast):
    """μ₁/μ₀."""

    is_shift = False
    needs = "above 0"

    def link(self, value: Floats) -> tuple[Floats, Floats]:
        value = np.where(value > 1e4 * self.noise, value, np.nan)
        return np.log(value), 1 / value

    def inverse_link(self, linked: Floats) -> Floats:
        return np.exp(linked)

    @np.errstate(divide="ignore", invalid="ignore")
    def _expected(self) -> Floats | float:
        rise = self._linearise(None, None)[0].effect[0]
        prediction = np.broadcast_to(self.prediction(), len(self.target))
        moved = self.link(prediction)[0] + rise * (self.target.treated - self.treated_share)
        return np.where(np.isnan(moved), prediction, self.inverse_link(moved))

    def _add_details(self, estimate: EffectEstimate, rows: Floats, rise: float) -> EffectEstimate:
        estimate = super()._add_details(estimate, rows, rise)
        treated, control = estimate.mean_treated, estimate.mean_control
        if estimate.reason is None and np.isnan(rise):
            reason = (
                f"the {self.measure.kind.title} needs means {self.needs}, also once adjusted, and "
                f"the treated mean is {figure(treated)} and the controls' {figure(control)}: a "
                f"difference of {figure(treated - control)}"
            )
            estimate = replace(estimate, reason=reason)
        return replace(estimate, difference=treated - control)


class OddsRatio(MeanRatio):
    """Of the two arms' risks, so it is marginal."""

    needs = "between 0 and 1"

    def link(self, value: Floats) -> tuple[Floats, Floats]:
        value = np.where(np.abs(value - 0.5) < 0.5 - 1e-10, value, np.nan)
        return logit(value), 1 / (value * (1 - value))

    def inverse_link(self, linked: Floats) -> Floats:
        return expit(linked)
