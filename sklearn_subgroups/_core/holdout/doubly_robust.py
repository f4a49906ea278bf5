"""Effect scores without randomisation, from models of the arm and of both arms' outcomes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..centring import Covariates, centring_folds
from ..centring.kept import AutoModel, ExternalModel, fit_and_keep
from ..effect import ESTIMANDS, MeanScore
from ..errors import MATCHED, InputError
from ..features import Feature, Table
from ..features.coding import Coded, recode
from ..persistence import record
from ..target import Target
from ..typing import Floats
from ..wording import count, percent

# Chances are held this far from 0 and 1. Rows beyond that have almost no counterparts.
LEAST_CHANCE, MAX_POOR_SHARE = 0.01, 0.05
OTHER_DESIGNS = {
    "propensity": ["The chances are known, so leave propensity_model out."],
    "stratum": ["Put the strata in X, where the models can use them."],
    "matched_set": ["Use ", MATCHED, " for matched sets."],
}


@record()
@dataclass(frozen=True, eq=False)
class Nuisance:
    """The three models, which saw only the search's rows."""

    features: tuple[Feature, ...]
    chance: AutoModel | ExternalModel
    untreated: AutoModel | ExternalModel
    treated: AutoModel | ExternalModel
    is_gain: bool  # whether `treated` predicts what is to be added to `untreated`

    def score_rows(self, rows: Covariates, target: Target) -> MeanScore:
        untreated = self.untreated.predict(rows)
        treated = self.treated.predict(rows) + (untreated if self.is_gain else 0)
        return _as_scores(target, self.chance.predict(rows), untreated, treated)

    def score_table(self, table: Table, target: Target) -> MeanScore:
        """The scores of new rows. Those that take no part are left out."""
        check_observational(target)
        rows = Covariates(table, None, Coded(self.features, recode(self.features, table)))
        return self.score_rows(rows.take(target.takes_part), target.participants())


def check_observational(target: Target) -> None:
    if not target.has_arms:
        raise InputError(
            "propensity_model does not combine with a target of 'effect_score', which is already "
            "adjusted. Leave propensity_model out."
        )
    for name in ESTIMANDS.keys() & target.columns.keys():
        raise InputError(f"propensity_model does not combine with {name!r}. Leave one of them out.")
    for name, remedy in OTHER_DESIGNS.items():
        if getattr(target, name) is not None:
            raise InputError(
                f"propensity_model does not combine with the target's column {name!r}. ", *remedy
            )


def learn_nuisance(
    propensity_model: Any,
    outcome_model: Any,
    rows: Covariates,
    target: Target,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[MeanScore, Nuisance]:
    """These rows' out-of-fold scores, and the models."""
    n_control, n_treated = target.design.unit_counts.sum(axis=0).tolist()
    if min(n_control, n_treated) < 2:
        raise InputError(
            f"propensity_model would learn from {n_treated:,} treated and {n_control:,} control "
            "units, and needs at least 2 of each. Use more data, or a smaller test_size."
        )
    fold, arm = centring_folds(target, rng), target.treated
    everyone = np.ones(len(rows), dtype=bool)

    def fit(model: Any, role: str, known: np.ndarray, values: Floats) -> tuple[Floats, Any]:
        predicted = np.empty(len(rows))
        predicted[known], kept = fit_and_keep(
            model, role, rows.take(known), values[known], fold[known], rng, n_jobs
        )
        predicted[~known] = kept.predict(rows.take(~known))
        return predicted, kept

    chance, of_arm = fit(propensity_model, "propensity_model", everyone, arm.astype(np.float64))
    _check_overlap(chance)
    untreated, of_untreated = fit(outcome_model, "outcome_model", ~arm, target.outcome)
    # The built-in model borrows the controls' shape. A user's, of counts say, cannot take a gap.
    is_gain = isinstance(outcome_model, str)
    start = untreated if is_gain else 0
    treated, of_treated = fit(outcome_model, "outcome_model", arm, target.outcome - start)
    scored = _as_scores(target, chance, untreated, treated + start)
    return scored, Nuisance(rows.coded.features, of_arm, of_untreated, of_treated, is_gain)


def _check_overlap(chance: Floats) -> None:
    n_poor = int(np.count_nonzero(np.minimum(chance, 1 - chance) < LEAST_CHANCE))
    if n_poor > MAX_POOR_SHARE * len(chance):
        raise InputError(
            f"The arms overlap too little: propensity_model gives {n_poor:,} of "
            f"{count(len(chance), 'row')} a chance under {percent(LEAST_CHANCE)} of one of "
            "the arms. Keep only rows that could have been in either, use a smoother model, or "
            "use ",
            MATCHED,
            ".",
        )


def _as_scores(target: Target, chance: Floats, untreated: Floats, treated: Floats) -> MeanScore:
    chance = np.clip(chance, LEAST_CHANCE, 1 - LEAST_CHANCE)
    return MeanScore.doubly_robust(target, chance, (untreated, treated))
