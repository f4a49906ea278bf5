"""Estimands that are functions of the arms' weighted means (Hájek's estimator)."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit

from ...target import Target
from ...text.wording import figure
from ...typing import Bools, Floats
from ..variance import ARM_SIGNS
from .base import Estimand, Kind, measure

if TYPE_CHECKING:
    from ..estimates import Arms
    from ..results import EffectEstimate
    from ..sample import Sample


@measure("difference", Kind("effect", "by {size}"))
class MeanContrast(Estimand):
    """link(μ₁) − link(μ₀), where μ is an arm's mean outcome, or its ratio of sums."""

    is_shift = True

    def link(self, value: Floats) -> tuple[Floats, Floats]:
        """Return the link of each value, and its derivative. Both are NaN where it is undefined."""
        return value, np.ones_like(value)

    def columns(self, target: Target, responses: list[Floats], prediction: Any) -> list[Floats]:
        return [*responses, np.broadcast_to(prediction, len(target))]

    def contrast(self, totals: Floats) -> tuple[Floats, Floats]:
        means, share = totals / totals[..., -1:], self.treated_share
        values, of_responses = self.arm_value(means[..., :-2])
        # Randomisation makes the arms' gap in the prediction 0 on average, so it is taken out.
        scale = self._prediction_scale(of_responses).mean(axis=-1, keepdims=True)
        gap = scale * (means[..., 1:, -2] - means[..., :1, -2])
        linked, slope = self.link(values - gap * np.array([-share, 1 - share]))
        # An adjustment cannot stand in for events that an arm lacks.
        linked = np.where(np.isnan(self.link(values)[0]), np.nan, linked)
        of_prediction = -scale * (share * slope[..., :1] + (1 - share) * slope[..., 1:])
        gradient = np.empty_like(totals)
        gradient[..., :-2], gradient[..., -2] = slope[..., None] * of_responses, of_prediction
        gradient[..., -1] = -np.sum(gradient[..., :-1] * means[..., :-1], axis=-1)
        return linked[..., 1] - linked[..., 0], ARM_SIGNS[:, None] * gradient / totals[..., -1:]

    def null_gradient(self, totals: Floats) -> Floats:
        pooled = totals.sum(axis=1)
        of_responses = self.arm_value(pooled[:, :-2] / pooled[:, -1:])[1]
        return np.column_stack([of_responses, -self._prediction_scale(of_responses)])

    def _prediction_scale(self, of_responses: Floats) -> Floats:
        """Return how far a prediction moves μ here: less, where the denominators are large."""
        return of_responses[..., 0] / self.arm_value(self.response_means)[1][0]

    def describe(self, estimate: EffectEstimate, rise: float, details: Any) -> EffectEstimate:
        treated, control = np.array([estimate.mean_treated, estimate.mean_control])
        if estimate.reason is None and np.isnan(treated + control):
            return replace(estimate, reason="the denominator is 0 throughout an arm")
        if not self.is_binary:
            return estimate
        gap = rise if self.is_shift else treated - control
        return replace(
            estimate,
            risk_ratio=float(treated / control),
            number_needed_to_treat=float(1 / np.minimum(np.abs(gap), 1)),
        )


class MeanDifference(MeanContrast):
    """The difference with no denominator. The residuals alone give it, with no lost digits."""

    @property
    def limit(self) -> float:
        return 1.0 if self.is_binary else np.inf

    def columns(self, target: Target, responses: list[Floats], prediction: Any) -> list[Floats]:
        return [responses[0] - self.origin[0] - prediction]

    def contrast(self, totals: Floats) -> tuple[Floats, Floats]:
        return difference_in_means(totals, 1)

    def null_gradient(self, totals: Floats) -> Floats:
        return np.eye(1, totals.shape[-1] - 1).repeat(len(totals), axis=0)


def difference_in_means(totals: Floats, *factors: Any) -> tuple[Floats, Floats]:
    """Return the arms' difference in the mean of Σ factor·column, and its gradient.

    The factors are those of the first columns. Each is a number, or has the shape (n_subgroups, 1).
    """
    gradient, per_row = np.zeros_like(totals), ARM_SIGNS / totals[..., -1]
    signed_means = np.zeros_like(per_row)
    for column, factor in enumerate(factors):
        gradient[..., column] = factor * per_row
        signed_means += gradient[..., column] * totals[..., column]
    gradient[..., -1] = -signed_means / totals[..., -1]
    return signed_means[..., 0] + signed_means[..., 1], gradient


class MeanScore(MeanDifference):
    """The mean of effect scores ψ. Every row is in the second arm, and a row's term is ψ/n."""

    has_arms = False

    def contrast(self, totals: Floats) -> tuple[Floats, Floats]:
        gradient = np.zeros_like(totals)
        gradient[:, 1, 0] = 1 / totals[:, 1, -1]
        return totals[:, 1, 0] / totals[:, 1, -1], gradient

    def describe(self, estimate: EffectEstimate, rise: float, details: Any) -> EffectEstimate:
        return estimate


@measure("ratio", Kind("ratio", "by {percent}, a ratio of {effect}", log_sign=1))
class MeanRatio(MeanContrast):
    """μ₁/μ₀."""

    is_shift = False
    needs = "above 0"

    def link(self, value: Floats) -> tuple[Floats, Floats]:
        value = np.where(value > 1e4 * self.noise, value, np.nan)
        return np.log(value), 1 / value

    def inverse_link(self, linked: Floats) -> Floats:
        return np.exp(linked)

    def is_at_limit(self, value: Floats) -> Bools:
        """Return where the link is infinite, and not undefined."""
        return np.abs(value) <= 1e4 * self.noise

    def infinite_side(self, arms: Arms) -> Floats:
        is_at_limit, has_link = self.is_at_limit(arms.means), ~np.isnan(self.link(arms.means)[0])
        gap = arms.means[:, 1] - arms.means[:, 0]
        is_infinite = is_at_limit.any(axis=1) & (is_at_limit | has_link).all(axis=1)
        return np.where(is_infinite & (np.abs(gap) > 2e4 * self.noise), np.sign(gap), 0)

    @np.errstate(divide="ignore", invalid="ignore")
    def expected(self, sample: Sample) -> Floats | float:
        rise = self.contrast(sample.totals(self))[0][0]
        prediction = np.broadcast_to(sample.prediction, len(sample))
        moved = self.link(prediction)[0] + rise * (sample.target.treated - self.treated_share)
        return np.where(np.isnan(moved), prediction, self.inverse_link(moved))

    def describe(self, estimate: EffectEstimate, rise: float, details: Any) -> EffectEstimate:
        estimate = super().describe(estimate, rise, details)
        treated, control = estimate.mean_treated, estimate.mean_control
        if estimate.reason is None and np.isnan(rise):
            reason = (
                f"the {self.measure.kind.title} needs means {self.needs}, also once adjusted, and "
                f"the treated mean is {figure(treated)} and the controls' {figure(control)}: a "
                f"difference of {figure(treated - control)}"
            )
            estimate = replace(estimate, reason=reason)
        return replace(estimate, difference=treated - control)


@measure("odds_ratio", Kind("odds ratio", "with an odds ratio of {effect}", log_sign=1))
class OddsRatio(MeanRatio):
    """The ratio of the two arms' odds, so it is marginal."""

    needs = "between 0 and 1"
    marginal_model = "the ratio of the two arms' odds"

    def is_at_limit(self, value: Floats) -> Bools:
        return np.abs(np.abs(value - 0.5) - 0.5) <= 1e-10

    def model_variance(self, n_rows: Floats, n_events: Floats) -> Floats | None:
        """It is Woolf's."""
        if not self.has_model_error:
            return None
        return np.sum(1 / n_events + 1 / (n_rows - n_events), axis=1)

    def link(self, value: Floats) -> tuple[Floats, Floats]:
        value = np.where(np.abs(value - 0.5) < 0.5 - 1e-10, value, np.nan)
        return logit(value), 1 / (value * (1 - value))

    def inverse_link(self, linked: Floats) -> Floats:
        return expit(linked)
