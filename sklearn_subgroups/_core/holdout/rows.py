"""Choose on some rows, and test on the rest.

``hold_out`` hands the search its own rows' outcomes and arms, and keeps the others for the test.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..adjustment import Covariates, adjustment_folds, adjustment_weights, cross_fit
from ..adjustment.crossfit import weighted_mean
from ..effect import Estimand, MeanScore, estimand_of
from ..features import Binned
from ..parameters import spawn
from ..splitting import split_holdout
from ..target import Target
from ..typing import Bools, Floats
from .doubly_robust import Nuisance, learn_nuisance


@dataclass(frozen=True, eq=False)
class SearchRows:
    """All that a search is handed. Every row's stratum holds both arms."""

    covariates: Covariates
    estimand: Estimand  # each row is adjusted by a model that did not see it

    def __len__(self) -> int:
        return len(self.target)

    @property
    def target(self) -> Target:
        return self.estimand.target

    @property
    def binned(self) -> Binned:
        return self.covariates.binned

    def effect_scores(self) -> Floats:
        return self.estimand.effect_scores()


@dataclass(frozen=True, eq=False)
class HeldOutRows:
    """The rows that are kept for the test."""

    mask: Bools  # among the rows that take part
    estimand: Estimand
    nuisance: Nuisance | None = None  # what made their effect scores


def hold_out(
    covariates: Covariates,
    target: Target,
    test_size: float,
    outcome_model: Any,
    rng: np.random.Generator,
    n_jobs: int | None = None,
    propensity_model: Any = None,
) -> tuple[SearchRows, HeldOutRows]:
    """Split the rows, and adjust both parts with models fitted on the search's part alone."""
    split_rng, *model_rngs = spawn(rng, 3)
    held_out = split_holdout(target, test_size, split_rng)
    return prepare_parts(
        covariates, target, held_out, outcome_model, model_rngs, n_jobs, propensity_model
    )


def prepare_parts(
    covariates: Covariates,
    target: Target,
    held_out: Bools,
    outcome_model: Any,
    rngs: list[np.random.Generator],
    n_jobs: int | None,
    propensity_model: Any = None,
) -> tuple[SearchRows, HeldOutRows]:
    """As ``hold_out``, for a split that has been made."""
    if propensity_model is None and target.has_arms:
        search, adjustment = _adjust(covariates, target, held_out, outcome_model, rngs, n_jobs)
        return search, HeldOutRows(held_out, estimand_of(target.take(held_out), adjustment))
    known, known_target = covariates.take(~held_out), target.take(~held_out)
    if propensity_model is None:
        search = SearchRows(known, MeanScore(known_target, known_target.outcome))
        return search, HeldOutRows(held_out, estimand_of(target).take(held_out))
    scores, nuisance = learn_nuisance(
        propensity_model, outcome_model, known, known_target, rngs[0], n_jobs
    )
    fresh = nuisance.score_rows(covariates.take(held_out), target.take(held_out))
    return SearchRows(known, scores), HeldOutRows(held_out, fresh, nuisance)


def adjust_all(
    covariates: Covariates,
    target: Target,
    outcome_model: Any,
    rng: np.random.Generator,
    n_jobs: int | None = None,
) -> HeldOutRows:
    """Keep every row for the test. Each half is adjusted by models that learn on the other."""
    everyone = np.ones(len(target), dtype=bool)
    if outcome_model is None:
        return HeldOutRows(everyone, estimand_of(target))
    split_rng, *model_rngs = spawn(rng, 3)
    half, adjustment = split_holdout(target, 0.5, split_rng), np.empty(len(target))
    for rows in (half, ~half):
        other, adjustment[rows] = _adjust(
            covariates, target, rows, outcome_model, model_rngs, n_jobs
        )
        if not len(other):
            return HeldOutRows(everyone, estimand_of(target))
    return HeldOutRows(everyone, estimand_of(target, adjustment))


def _adjust(
    covariates: Covariates,
    target: Target,
    held_out: Bools,
    outcome_model: Any,
    rngs: list[np.random.Generator],
    n_jobs: int | None,
) -> tuple[SearchRows, Floats | float]:
    """The search's rows; and the others' adjustment, for which nothing of their target is read."""
    fold_rng, model_rng = rngs
    known = covariates
    if held_out.any():
        known, target = covariates.take(~held_out), target.take(~held_out)
    if not (comparable := target.design.comparable).all():
        known, target = known.take(comparable), target.take(comparable)
    own: Floats | float = 0.0
    fresh: Floats | float = 0.0
    if len(target):
        outcome, weight = estimand_of(target).working_outcome, adjustment_weights(target)
        own = fresh = weighted_mean(outcome, weight)
        if outcome_model is not None:
            fold, others = adjustment_folds(target, fold_rng), covariates.take(held_out)
            own, fresh = cross_fit(
                outcome_model, known, outcome, weight, fold, others, model_rng, n_jobs
            )
    return SearchRows(known, estimand_of(target, own)), fresh
