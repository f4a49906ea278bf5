"""The regression that each design and measure calls for."""

from dataclasses import replace

import numpy as np

from ..effect import Sample, ScoreSample
from ..effect.equal_risk import scores_at_equal_risk
from ..effect.estimands.curves import pseudo_values_by_arm
from ..nuisance import Covariates, Learner, Training, count_folds
from ..splitting import assign_folds
from ..target import COMPLIER
from ..typing import Floats
from .learning import learn_effects
from .regression import Regression

# Where few take the treatment up, the model of their share is not trusted below this much of it.
MIN_TAKE_UP = 0.1


def regression_of(sample: Sample, rows: Covariates, rng: np.random.Generator) -> Regression:
    """Return the regression whose effect is the sample's measure, as a rise.

    For a ratio, it is the logarithm's distance from everyone's, by one Newton step.
    """
    target, estimand, cluster = sample.target, sample.estimand, sample.target.cluster
    if isinstance(sample, ScoreSample):
        return Regression(sample.scores, cluster=cluster)
    if not estimand.is_collapsible:
        weight, score, *information = scores_at_equal_risk(sample)
        return Regression.of_scores(weight * score, weight * np.sum(information, axis=0), cluster)
    excess, weight = target.treated - target.design.propensity, sample.sampling_weight
    if target.is_cohort:
        return _of_cohort(sample, excess)
    if sample.measure.is_ratio:
        return _of_ratio(sample, excess)
    if sample.measure.kind.is_of_times:
        outcome = pseudo_values_by_arm(replace(target, measure=sample.measure))
        return Regression(outcome, sample.prediction, excess, weight, cluster)
    if sample.measure.name == COMPLIER:
        excess = excess * _take_up(sample, rows, excess, rng)
    if (denominator := target.columns.get("denominator")) is None:
        return Regression(sample.working_outcome, sample.prediction, excess, weight, cluster)
    # The working outcome is taken about everyone's ratio. If the treatment moves the denominator,
    # that would make each gap in the ratio look like a gap in the effect.
    ratio = target.outcome / np.where(denominator > 0, denominator, np.inf)
    weight, known = weight * denominator / denominator.mean(), denominator > 0
    fold, prediction = assign_folds(target, count_folds(len(target)), rng), np.zeros(len(target))
    training = Training(rows.take(known), ratio[known], fold[known], denominator[known])
    prediction[known] = Learner("auto").out_of_fold(training, rng)
    return Regression(ratio, prediction, excess, weight, cluster)


def _of_cohort(sample: Sample, excess: Floats) -> Regression:
    """Its outcomes are doubly robust scores, whose variance goes as 1/(e(1 − e))."""
    target, gap = sample.target, sample.estimand.contrast(sample.totals(sample.estimand))[0][0]
    residual = target.outcome - sample.prediction - gap * target.treated
    residual -= np.average(residual, weights=sample.weight)
    variance = target.design.propensity * (1 - target.design.propensity)
    return Regression(gap + excess / variance * residual, weight=variance)


@np.errstate(divide="ignore", invalid="ignore")
def _of_ratio(sample: Sample, excess: Floats) -> Regression:
    """Take everyone's ratio out of the treated outcomes. With one ratio, no difference is left."""
    estimand, outcome, weight = sample.estimand, sample.target.outcome, sample.sampling_weight
    rise = np.nan_to_num(estimand.contrast(sample.totals(estimand))[0][0])
    scale = estimand.arm_value(estimand.response_means)[1][0]
    levelled = outcome * np.exp(-rise * excess)
    residual = sample.working_outcome + scale * (levelled - outcome) - sample.prediction
    information = weight * excess**2 * scale * np.abs(levelled)
    return Regression.of_scores(weight * excess * residual, information, sample.target.cluster)


def _take_up(sample: Sample, rows: Covariates, excess: Floats, rng: np.random.Generator) -> Floats:
    """Return each row's share of compliers: the effect of the arm on who is treated."""
    received, weight = sample.target.columns["received"], sample.sampling_weight
    regression = Regression(received, 0.0, excess, weight, sample.target.cluster)
    take_up = learn_effects(rows.binned, regression, rng).effects
    return take_up.clip(MIN_TAKE_UP * max(take_up.mean(), 0), 1)
