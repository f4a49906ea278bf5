"""Test whether the effect rises with a level that was fixed beforehand."""

from dataclasses import replace

import numpy as np

from ..target import Measure
from ..typing import Floats
from .estimands import MeanScore
from .guards import score_test_of
from .records import add_test
from .results import EffectEstimate
from .sample import Sample
from .score_sample import ScoreSample
from .sums import sum_segments


@np.errstate(divide="ignore", invalid="ignore")
def estimate_trend(sample: Sample, level: Floats, alpha: float, alternative: str) -> EffectEstimate:
    """Return the covariance of the effect with the level, for a plain difference in means.

    For any other measure, return the effect at the highest level less that at the lowest.
    """
    if not sample.target.is_plain_difference or sample.estimand.is_weighted:
        highest = level == level.max(initial=-np.inf)
        rows = highest | (level == level.min(initial=np.inf))
        return sample.take(rows).effect(highest[rows], alpha, alternative).difference
    if sample.n_one_armed:
        comparable = sample.target.design.comparable
        sample, level = sample.take(comparable), level[comparable]
    scores = sample
    if not isinstance(scores, ScoreSample):
        scores = ScoreSample(sample.target, scores=sample.effect_scores())
    described, estimates = scores.covariance(level)
    if scores is not sample and described.reason is None:
        score_test = _score_test(sample, level, scores.scores.mean(), float(estimates.effect))
        estimates = replace(estimates, score_test=score_test)
    return add_test(described, MeanScore(Measure()), estimates, alpha, alternative)


def _score_test(sample: Sample, level: Floats, overall: float, covariance: float) -> Floats:
    """If the effect is a line in the level, its slope is the covariance over the variance."""
    (rows, slots), treated = sample.exact_rows(), sample.target.treated
    centred = level - level.mean()
    line = treated * centred / centred.var()
    untreated = rows.columns[0] - overall * treated - covariance * line
    columns = np.array([centred * (part - part.mean()) for part in (untreated, line)])
    columns -= columns.mean(axis=1, keepdims=True)
    # The first column is the residual, and the second its slope by the covariance.
    residual, slope = np.broadcast_to(np.eye(3)[:2, None, None], (2, 1, 2, 3))
    sums = sum_segments(rows._replace(columns=columns), slots)
    score_test = score_test_of(sums, residual, slope)[0]
    score_test[0] += covariance
    return score_test
