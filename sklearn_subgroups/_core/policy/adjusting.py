"""Take the noise out of a target in gains, and make its judge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cohort.outcomes import predict_both_arms
from ..effect import Sample, ScoreSample, sample_of
from ..errors import InputError
from ..nuisance import Covariates, Learner, Training, count_folds
from ..splitting import assign_folds
from ..target import Target
from ..typing import Bools, Floats
from .gains import in_gains
from .judging import Judge, RandomisedJudge, ScoreJudge, has_every_arm


def predict_outcome(
    rows: Covariates, target: Target, pooled: Sample, learner: Learner, rng: np.random.Generator
) -> Floats | None:
    """Return the outcome's mean given the features, out of fold. ``pooled`` joins the treated arms.

    Every row counts alike, so a small arm borrows the large one's shape.
    """
    if learner.model is None:
        return None
    if target.is_cohort:
        return predict_both_arms(rows, target, learner, rng)
    outcome, gap = pooled.working_outcome, 0.0
    if isinstance(learner.model, str):
        # To the model, the arms' gap would be noise. A user's model, of counts say, keeps its own.
        gap = pooled.effect_scores()[pooled.target.design.comparable].mean()
    fold = assign_folds(target, count_folds(len(target)), rng)
    training = Training(rows, outcome - gap * target.treated, fold)
    return learner.out_of_fold(training, rng) + gap * pooled.target.design.propensity


@dataclass(frozen=True, eq=False)
class Adjusted:
    """All the rows that take part, from which any can be made a judge."""

    target: Target  # as it was given
    gains: Target
    prediction: Floats | None = None
    sample: ScoreSample | None = None  # in place of the prediction, if there are effect scores

    @classmethod
    def of(
        cls,
        rows: Covariates | None,
        target: Target,
        direction: int,
        learner: Learner,
        rng: np.random.Generator,
    ) -> Adjusted:
        gains = in_gains(target, direction)
        if not target.has_arms:
            return cls(target, gains, sample=ScoreSample.of_user(gains))
        if rows is None:
            return cls(target, gains)
        # A user's model gets the outcome with its own sign.
        plain = gains.with_outcomes(direction * gains.outcome)
        prediction = predict_outcome(
            rows, plain, sample_of(plain.comparison(None, 0)), learner, rng
        )
        return cls(target, gains, None if prediction is None else direction * prediction)

    def judge(self, chosen: Bools | None = None) -> tuple[Judge, Bools]:
        """Return the judge of the ``chosen`` rows; and which of all the rows it holds."""
        kept = np.ones(len(self.gains), dtype=bool) if chosen is None else chosen.copy()
        if self.sample is not None:
            return ScoreJudge(self.gains.take(kept), self.sample.take(kept)), kept
        gains = self.gains.take(kept)
        if len(gains.treated_arms) == len(self.gains.treated_arms):
            kept[kept] = has_every_arm(gains)
        if len(gains.treated_arms) < len(self.gains.treated_arms) or not kept.any():
            raise InputError(
                "No stratum or matched set holds every arm, so no choice among the arms can be "
                "judged. Compare fewer arms, or use larger strata.",
                code="too_few_units",
            )
        denominator = self.target.columns.get("denominator")
        judge = RandomisedJudge(
            gains if kept.sum() == len(gains) else self.gains.take(kept),
            0.0 if self.prediction is None else self.prediction[kept],
            None if denominator is None else denominator[kept],
        )
        return judge, kept
