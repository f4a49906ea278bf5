"""Effect scores without randomisation, from models of the arm and of both arms' outcomes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..effect import ScoreSample
from ..errors import MATCHED, InputError
from ..features import Binned, Feature, Table, recode
from ..persistence import record
from ..target import COLUMNS, OF_MEASURES, Target, kind_of
from ..text.wording import count, percent
from ..typing import Bools, Floats
from .covariates import Covariates, Training
from .crossfit import Learner, adjustment_folds
from .kept import AutoModel, ExternalModel

# Chances are held this far from 0 and 1. Rows beyond that have almost no counterparts.
MIN_PROPENSITY, MAX_POOR_SHARE = 0.01, 0.05
OTHER_DESIGNS = {
    "propensity": ["The chances are known, so leave propensity_model out."],
    "stratum": ["Put the strata in X, where the models can use them."],
    "matched_set": ["Use ", MATCHED, " for matched sets."],
}


@record(chance="propensity", untreated="mu0", treated="mu1")
@dataclass(frozen=True, eq=False)
class Nuisance:
    """The three models, which saw only the search's rows."""

    features: tuple[Feature, ...]
    propensity: AutoModel | ExternalModel
    mu0: AutoModel | ExternalModel
    mu1: AutoModel | ExternalModel
    is_gain: bool  # whether `mu1` predicts what is to be added to `mu0`

    def score_rows(self, rows: Covariates, target: Target) -> ScoreSample:
        mu0 = self.mu0.predict(rows)
        mu1 = self.mu1.predict(rows) + (mu0 if self.is_gain else 0)
        return _as_scores(target, self.propensity.predict(rows), mu0, mu1)

    def score_table(self, table: Table, target: Target) -> ScoreSample:
        """Return the scores of new rows. Those that take no part are left out."""
        check_observational(target)
        rows = Covariates(table, None, Binned(self.features, recode(self.features, table)))
        return self.score_rows(rows.take(target.included), target.participants())


def check_observational(target: Target) -> None:
    if not target.has_arms:
        raise InputError(
            "propensity_model does not combine with a target of 'effect_score', which is already "
            "adjusted. Leave propensity_model out."
        )
    others = [name for name in target.columns if COLUMNS[kind_of(name)].role in OF_MEASURES]
    measures = {m.name for m in (target.measure, *target.later_measures)} - {"difference"}
    if others or measures:
        name = repr(others[0]) if others else f"measure={min(measures)!r}"
        raise InputError(
            f"propensity_model does not combine with {name}: its scores are of a plain difference "
            "in means. Leave one of them out."
        )
    for name, remedy in OTHER_DESIGNS.items():
        if getattr(target, name) is not None:
            raise InputError(
                f"propensity_model does not combine with the target's column {name!r}. ", *remedy
            )


def learn_nuisance(
    of_arm: Learner, of_outcome: Learner, rows: Covariates, target: Target, rng: np.random.Generator
) -> tuple[ScoreSample, Nuisance]:
    """Return these rows' out-of-fold scores, and the models."""
    n_control, n_treated = target.design.unit_counts.sum(axis=0).tolist()
    if min(n_control, n_treated) < 2:
        raise InputError(
            f"propensity_model would learn from {n_treated:,} treated and {n_control:,} control "
            "units, and needs at least 2 of each. Use more data, or a smaller test_size."
        )
    fold, arm = adjustment_folds(target, rng), target.treated

    def fit(known: Bools, values: Floats) -> tuple[Floats, Any]:
        predicted = np.empty(len(rows))
        training = Training(rows.take(known), values[known], fold[known])
        predicted[known], kept = of_outcome.fit(training, rng)
        predicted[~known] = kept.predict(rows.take(~known))
        return predicted, kept

    propensity, kept = of_arm.fit(Training(rows, arm.astype(np.float64), fold), rng)
    _check_overlap(propensity)
    mu0, of_mu0 = fit(~arm, target.outcome)
    # The built-in model borrows the controls' shape. A user's, of counts say, cannot take a gap.
    is_gain = isinstance(of_outcome.model, str)
    start = mu0 if is_gain else 0
    mu1, of_mu1 = fit(arm, target.outcome - start)
    scored = _as_scores(target, propensity, mu0, mu1 + start)
    return scored, Nuisance(rows.binned.features, kept, of_mu0, of_mu1, is_gain)


def _check_overlap(propensity: Floats) -> None:
    n_poor = int(np.count_nonzero(np.minimum(propensity, 1 - propensity) < MIN_PROPENSITY))
    if n_poor > MAX_POOR_SHARE * len(propensity):
        raise InputError(
            f"The arms overlap too little: propensity_model gives {n_poor:,} of "
            f"{count(len(propensity), 'row')} a chance under {percent(MIN_PROPENSITY)} of one of "
            "the arms. Keep only rows that could have been in either, use a smoother model, or "
            "use ",
            MATCHED,
            ".",
        )


def aipw_scores(
    outcome: Floats, treated: Bools, propensity: Floats, means: tuple[Floats, Floats]
) -> Floats:
    """Return doubly robust scores, from the predicted outcomes without and with treatment."""
    residual = outcome - np.where(treated, means[1], means[0])
    return means[1] - means[0] + residual / np.where(treated, propensity, propensity - 1)


def _as_scores(target: Target, propensity: Floats, mu0: Floats, mu1: Floats) -> ScoreSample:
    propensity = np.clip(propensity, MIN_PROPENSITY, 1 - MIN_PROPENSITY)
    scores = aipw_scores(target.outcome, target.treated, propensity, (mu0, mu1))
    residual = target.outcome - np.where(target.treated, mu1, mu0)
    return ScoreSample(
        target, scores=scores, null_terms=residual / np.sqrt(propensity * (1 - propensity))
    )
