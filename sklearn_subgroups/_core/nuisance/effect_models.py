"""Models of a unit's effect and of its sign: built in, or the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..features import Table, code_table
from ..grower import Forest
from ..persistence import record
from ..seeds import draw_seed
from ..typing import Bools, Codes, Floats
from .covariates import Covariates
from .forests import fit_forest, noisy_leaf
from .user_models import ModelInput, checked_numbers, seeded_clone

# The least that is kept of the effect model's deviations from its mean: enough to rank by.
MIN_SLOPE = 0.01


@record()
@dataclass(frozen=True, eq=False)
class EffectModel:
    """τ̂(x): a constant, plus a forest's or the user's prediction times a slope."""

    constant: float = 0.0
    slope: float = 0.0
    forest: Forest | None = None
    estimator: Any = None
    model_input: ModelInput | None = None  # the estimator's

    def predict(self, table: Table, codes: Codes) -> Floats:
        if self.model_input is not None:
            return _predict(self.estimator, self.model_input.of(table))
        if self.forest is None:
            return np.full(table.n_rows, self.constant)
        return self.constant + self.slope * self.forest.predict(codes)


def fit_effect(
    estimator: Any, units: Covariates, known: Bools, effect: Floats, rng: np.random.Generator
) -> tuple[EffectModel, Floats]:
    """Regress the ``known`` units' effect scores on their features, and predict every unit."""
    if estimator is not None:
        model_input = ModelInput.learn(estimator, units.binned.features, units.table, units.rows)
        inputs = model_input.of(units.table, units.rows)
        fitted = seeded_clone(estimator, draw_seed(rng))
        fitted.fit(inputs[known], effect)
        model = EffectModel(estimator=fitted, model_input=model_input)
        return model, _predict(fitted, inputs)
    fit = fit_forest(units.binned, known, effect, noisy_leaf(len(effect)), rng, keep=True)
    if fit.forest is None:
        return EffectModel(fit.mean), fit.predictions
    # Pull τ̂ towards its mean, as far as its out-of-bag values prove to be noise.
    centre = fit.predictions[known].mean()
    scale = np.abs(effect - fit.mean).max()
    guess, truth = (fit.predictions[known] - centre) / scale, (effect - fit.mean) / scale
    slope = float(np.clip(np.sum(guess * truth) / (np.sum(guess**2) or 1.0), MIN_SLOPE, 1))
    model = EffectModel(float(centre + slope * (fit.mean - centre)), slope, fit.forest)
    return model, centre + slope * (fit.predictions - centre)


def predict_positive(
    estimator: Any,
    units: Covariates,
    extras: Mapping[str, Floats],
    known: Bools,
    is_positive: Bools,
    rng: np.random.Generator,
) -> Floats:
    """Return every unit's probability of a positive sign, from its features and ``extras``."""
    if is_positive.all() or not is_positive.any():
        return np.full(len(units), 0.5)
    if estimator is not None:
        model_input = ModelInput.learn(estimator, units.binned.features, units.table, units.rows)
        inputs = model_input.of(units.table, units.rows, extras)
        fitted = seeded_clone(estimator, draw_seed(rng))
        fitted.fit(inputs[known], is_positive.astype(np.int64))
        source = f"estimator={type(estimator).__name__}"
        return checked_numbers(np.asarray(fitted.predict_proba(inputs))[:, 1], len(units), source)
    more = code_table(Table(pd.DataFrame(extras)), rng)
    binned = units.binned.beside(more.features, more.codes)
    leaf = noisy_leaf(len(is_positive))
    return fit_forest(binned, known, is_positive.astype(np.float64), leaf, rng).predictions


def _predict(estimator: Any, inputs: Any) -> Floats:
    source = f"estimator={type(estimator).__name__}"
    return checked_numbers(estimator.predict(inputs), len(inputs), source)
