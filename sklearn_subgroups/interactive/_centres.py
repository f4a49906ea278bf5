"""The centre m(x) that an outcome is compared with, and each row's effect score."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.centring import Covariates, cross_fit
from .._core.centring.crossfit import count_folds, weighted_mean
from .._core.features import MISSING, Coded, Feature
from .._core.features.values import NOMINAL
from .._core.splitting import random_folds
from .._core.target.design import renumber
from .._core.typing import Bools, Floats, Ints
from ._forests import fit_arm_means

# The centre of a two-valued outcome stays this far inside its range, so that no residual is 0.
BINARY_MARGIN = 0.01


def centre_without_arms(
    model: Any,
    rows: Covariates,
    known: Bools,
    outcome: Floats,
    direction: int,
    rng: np.random.Generator,
    n_jobs: int | None = None,
) -> Floats:
    """Every row's centre, from the ``known`` rows' ``outcome`` alone; out of fold for those.

    ``direction`` has turned the outcome. The model, which may be one of counts, gets it as it was.
    """
    training = rows.take(known)
    fold = blind_folds(training, count_folds(len(outcome)), rng)
    centre = np.empty(len(rows))
    centre[known], centre[~known] = cross_fit(
        model,
        training,
        direction * outcome,
        np.ones(len(outcome)),
        fold,
        rows.take(~known),
        rng,
        n_jobs,
    )
    return keep_inside(direction * centre, outcome)


def blind_folds(rows: Covariates, n_folds: int, rng: np.random.Generator) -> Ints:
    """Random folds that keep clusters whole."""
    lot = np.arange(len(rows)) if rows.cluster is None else renumber(rows.cluster)
    return random_folds(lot, n_folds, rng)


def arm_means(
    rows: Covariates, known: Bools, outcome: Floats, treated: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """μ₀ and μ₁ for every row, from the ``known`` rows' outcomes and arms."""
    if not has_both_arms(treated):
        mean = np.full(len(rows), weighted_mean(outcome, np.ones(len(outcome))))
        return mean, mean
    return fit_arm_means(_with_stratum(rows), known, outcome, treated, rng)


def has_both_arms(treated: Bools) -> bool:
    """Whether there is enough of each arm to learn from."""
    return bool(2 <= np.count_nonzero(treated) <= len(treated) - 2)


def keep_inside(centre: Floats, outcome: Floats) -> Floats:
    low, high = outcome.min(), outcome.max()
    if ((outcome != low) & (outcome != high)).any():
        return centre
    margin = BINARY_MARGIN * (high - low)
    return np.clip(centre, low + margin, high - margin)


def _with_stratum(rows: Covariates) -> Coded:
    coded = rows.coded
    if rows.stratum is None:
        return coded
    levels = np.arange(min(rows.stratum.max() + 1, MISSING), dtype=np.uint8)
    feature = Feature("(stratum)", NOMINAL, levels=tuple(levels.tolist()), level_codes=levels)
    codes = np.where((rows.stratum < 0) | (rows.stratum > MISSING), MISSING, rows.stratum)
    return replace(
        coded,
        features=(*coded.features, feature),
        codes=np.vstack([coded.codes, codes.astype(np.uint8)]),
    )
