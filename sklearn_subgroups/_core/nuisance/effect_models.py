"""Models of a unit's effect and of its sign: built in, or the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..features import Feature, Table, code_table, recode
from ..grower import Forest
from ..model import Regression, SumOfTerms, learn_effects
from ..persistence import record
from ..seeds import draw_seed
from ..typing import Bools, Codes, Floats
from .covariates import Covariates
from .forests import noisy_leaf, predict_forest
from .user_models import ModelInput, checked_numbers, seeded_clone


@record()
@dataclass(frozen=True, eq=False)
class EffectModel:
    """τ̂(x): the built-in model's or the user's. Older files have a forest times a slope."""

    constant: float = 0.0
    slope: float = 0.0
    forest: Forest | None = None
    estimator: Any = None
    model_input: ModelInput | None = None  # the estimator's
    terms: SumOfTerms | None = None

    def predict(self, table: Table, codes: Codes) -> Floats:
        if self.model_input is not None:
            return _predict(self.estimator, self.model_input.of(table))
        if self.terms is not None:
            return self.terms.of_codes(codes)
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
    # Every fold and refit needs a model, and only its order counts, so each gets one chain.
    terms = learn_effects(units.binned.take(known), Regression(effect), rng, max_chains=1).model
    return EffectModel(terms=terms), terms.of_codes(units.binned.codes)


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
    return predict_forest(binned, known, is_positive.astype(np.float64), leaf, rng)


def _predict(estimator: Any, inputs: Any) -> Floats:
    source = f"estimator={type(estimator).__name__}"
    return checked_numbers(estimator.predict(inputs), len(inputs), source)


@record()
@dataclass(frozen=True, eq=False)
class ForestRanker:
    """The built-in ranker that older files hold."""

    features: tuple[Feature, ...]
    forest: Forest

    def predict(self, X: Any) -> Floats:
        return self.forest.predict(recode(self.features, Table(X)))
