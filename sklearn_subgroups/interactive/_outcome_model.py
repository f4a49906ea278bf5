"""The prediction m(x) that an outcome is compared with, and the two arms' means."""

import numpy as np

from .._core.features import MISSING, NOMINAL, Binned, Feature
from .._core.nuisance import Covariates, Learner, Training, count_folds, weighted_mean
from .._core.nuisance.forests import fit_arm_means
from .._core.splitting import random_folds
from .._core.target import renumber
from .._core.typing import Bools, Floats, Ints
from ._units import ShuffledUnits

# A two-valued outcome's prediction stays this far inside its range, so that no residual is 0.
BINARY_MARGIN = 0.01


def predict_without_arms(
    learner: Learner, shuffled: ShuffledUnits, known: Bools, rng: np.random.Generator
) -> Floats:
    """Predict every row from the ``known`` rows' outcomes alone; out of fold for those."""
    rows, direction = shuffled.rows, shuffled.settings.direction
    outcome, known_rows = shuffled.target.outcome[known], rows.take(known)
    fold = blind_folds(known_rows, count_folds(len(known_rows)), rng)
    # A model of counts, say, needs the outcome as it was given.
    training = Training(known_rows, direction * outcome, fold)
    prediction = np.empty(len(rows))
    prediction[known], prediction[~known] = learner.cross_fit(training, rows.take(~known), rng)
    return keep_inside(direction * prediction, outcome)


def blind_folds(rows: Covariates, n_folds: int, rng: np.random.Generator) -> Ints:
    """Return each row's fold, drawn without the arms. Clusters stay whole."""
    split_group = np.arange(len(rows)) if rows.cluster is None else renumber(rows.cluster)
    return random_folds(split_group, n_folds, rng)


def arm_means(
    rows: Covariates, known: Bools, outcome: Floats, treated: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return every row's μ₀ and μ₁, learned from the ``known`` rows' outcomes and arms."""
    if not has_both_arms(treated):
        mean = np.full(len(rows), weighted_mean(outcome, np.ones(len(outcome))))
        return mean, mean
    return fit_arm_means(_with_stratum(rows), known, outcome, treated, rng)


def has_both_arms(treated: Bools) -> bool:
    """Return whether each arm has the two rows that it takes to learn from it."""
    return bool(2 <= np.count_nonzero(treated) <= len(treated) - 2)


def keep_inside(prediction: Floats, outcome: Floats) -> Floats:
    """Return the prediction; for a two-valued outcome, clipped to just inside its range."""
    low, high = outcome.min(), outcome.max()
    if ((outcome != low) & (outcome != high)).any():
        return prediction
    margin = BINARY_MARGIN * (high - low)
    return np.clip(prediction, low + margin, high - margin)


def _with_stratum(rows: Covariates) -> Binned:
    """Return the coded features, with the stratum as one more if there is one."""
    if rows.stratum is None:
        return rows.binned
    levels = np.arange(min(rows.stratum.max() + 1, MISSING), dtype=np.uint8)
    feature = Feature("(stratum)", NOMINAL, levels=tuple(levels.tolist()), level_codes=levels)
    codes = np.where((rows.stratum < 0) | (rows.stratum > MISSING), MISSING, rows.stratum)
    return rows.binned.beside([feature], codes.astype(np.uint8))
