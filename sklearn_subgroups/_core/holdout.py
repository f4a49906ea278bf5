"""Choose on some rows, and test on the rest.

``hold_out`` hands the search its own rows' outcomes and arms, and keeps the others for the test.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .centring import Covariates, centring_folds, centring_weights, cross_fit
from .centring.crossfit import weighted_mean
from .effect import SubgroupEffect, estimate_effect
from .features import Coded
from .parameters import spawn
from .splitting import split_holdout
from .target import Target
from .typing import Bools, Floats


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
        """ψ = (w − e)/(e(1 − e))·(y − c). Its mean over any rows estimates their effect."""
        scores = self.target.design.inverse_propensity()
        scores *= self.target.outcome - self.centre
        scores *= 2 * self.target.treated.view(np.int8) - 1
        return scores


@dataclass(frozen=True, eq=False)
class HeldOutRows:
    """The rows that are kept for the test."""

    mask: Bools  # among the rows that take part
    target: Target
    centre: Floats | None

    def test(self, selected: np.ndarray, alpha: float, alternative: str) -> SubgroupEffect:
        """The effect in a subgroup, which is given for all the rows that take part."""
        return estimate_effect(
            self.target,
            selected[self.mask],
            adjustment=self.centre,
            alpha=alpha,
            alternative=alternative,
        )


def hold_out(
    covariates: Covariates,
    target: Target,
    test_size: float,
    outcome_model: Any,
    rng: np.random.Generator,
    n_jobs: int | None = None,
) -> tuple[SearchRows, HeldOutRows]:
    """Split the rows, and centre both parts with models fitted on the search's part alone."""
    split_rng, *model_rngs = spawn(rng, 3)
    held_out = split_holdout(target, test_size, split_rng)
    return _centre_parts(covariates, target, held_out, outcome_model, model_rngs, n_jobs)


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
    fresh_centre = None
    if len(known_target):
        outcome, weight = known_target.outcome, centring_weights(known_target)
        if outcome_model is None:
            centre = weighted_mean(outcome, weight)
        else:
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
        HeldOutRows(held_out, target.take(held_out), fresh_centre),
    )
