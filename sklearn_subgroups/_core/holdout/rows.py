"""Choose on some rows, and test on the rest.

``hold_out`` hands the search its own rows' outcomes and arms, and keeps the others for the test.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..centring import Covariates, centring_folds, centring_weights, cross_fit
from ..centring.crossfit import weighted_mean
from ..effect.scores import guard_against_skew, weighted_scores
from ..features import Coded
from ..parameters import spawn
from ..splitting import split_holdout
from ..target import Target
from ..typing import Bools, Floats
from .doubly_robust import Nuisance, learn_nuisance


@dataclass(frozen=True, eq=False)
class SearchRows:
    """All that a search is handed. Every row's stratum holds both arms."""

    covariates: Covariates
    target: Target
    centre: Floats | float  # predicted outcomes, each from a model that did not see its row

    def __len__(self) -> int:
        return len(self.target)

    @property
    def coded(self) -> Coded:
        return self.covariates.coded

    def effect_scores(self) -> Floats:
        """ψ, in a new array. Its mean over any rows estimates their effect."""
        if self.target.holds_scores:
            return self.target.outcome.copy()
        return weighted_scores(self.target, self.centre)


@dataclass(frozen=True, eq=False)
class HeldOutRows:
    """The rows that are kept for the test."""

    mask: Bools  # among the rows that take part
    target: Target
    centre: Floats | None
    mean: float = 0.0  # of the search's outcomes, for tests that need some centre
    nuisance: Nuisance | None = None  # what made `target` into scores


def hold_out(
    covariates: Covariates,
    target: Target,
    test_size: float,
    outcome_model: Any,
    rng: np.random.Generator,
    n_jobs: int | None = None,
    propensity_model: Any = None,
) -> tuple[SearchRows, HeldOutRows]:
    """Split the rows, and centre both parts with models fitted on the search's part alone."""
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
    if propensity_model is None and not target.holds_scores:
        return _centre_parts(covariates, target, held_out, outcome_model, rngs, n_jobs)
    known, known_target = covariates.take(~held_out), target.take(~held_out)
    fresh_target, nuisance = guard_against_skew(target).take(held_out), None
    if propensity_model is not None:
        known_target, nuisance = learn_nuisance(
            propensity_model, outcome_model, known, known_target, rngs[0], n_jobs
        )
        fresh_target = nuisance.score_rows(covariates.take(held_out), fresh_target)
    return (
        SearchRows(known, known_target, 0.0),
        HeldOutRows(held_out, fresh_target, None, nuisance=nuisance),
    )


def centre_all(
    covariates: Covariates,
    target: Target,
    outcome_model: Any,
    rng: np.random.Generator,
    n_jobs: int | None = None,
) -> HeldOutRows:
    """Keep every row for the test. Each half is centred by models fitted and tuned on the other."""
    everyone = np.ones(len(target), dtype=bool)
    if outcome_model is None:
        return HeldOutRows(everyone, target, None)
    split_rng, *model_rngs = spawn(rng, 3)
    half = split_holdout(target, 0.5, split_rng)
    centre = np.empty(len(target))
    for rows in (half, ~half):
        part = _centre_parts(covariates, target, rows, outcome_model, model_rngs, n_jobs)[1]
        if part.centre is None:  # the other half has nothing to learn from
            return HeldOutRows(everyone, target, None)
        centre[rows] = part.centre
    return HeldOutRows(everyone, target, centre)


def _centre_parts(
    covariates: Covariates,
    target: Target,
    held_out: Bools,
    outcome_model: Any,
    rngs: list[np.random.Generator],
    n_jobs: int | None,
) -> tuple[SearchRows, HeldOutRows]:
    fold_rng, model_rng = rngs
    known, known_target = covariates, target
    if held_out.any():
        known, known_target = covariates.take(~held_out), target.take(~held_out)
    if not (comparable := known_target.design.comparable).all():
        known, known_target = known.take(comparable), known_target.take(comparable)

    centre: Floats | float = 0.0
    fresh_centre, mean = None, 0.0
    if len(known_target):
        outcome, weight = known_target.outcome, centring_weights(known_target)
        centre = mean = weighted_mean(outcome, weight)
        if outcome_model is not None:
            fold = centring_folds(known_target, fold_rng)
            centre, fresh_centre = cross_fit(
                outcome_model,
                known,
                outcome,
                weight,
                fold,
                covariates.take(held_out),
                model_rng,
                n_jobs,
            )
    return (
        SearchRows(known, known_target, centre),
        HeldOutRows(held_out, target.take(held_out), fresh_centre, mean),
    )
