"""Where the score comes from: a column, a frozen model, or a model learned on other rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ..design_checks import Inspection
from ..errors import InputError
from ..features import Table
from ..frames import as_numbers
from ..holdout import SearchRows
from ..model import SumOfTerms, learn_effects, regression_of
from ..nuisance.effect_models import ForestRanker
from ..nuisance.user_models import ModelInput, checked_numbers, fit_weighted, is_model, seeded_clone
from ..persistence import record
from ..seeds import draw_seed
from ..typing import Floats
from .base import ExperimentEstimator, SubgroupEstimator
from .parameters import is_integer


@record()
@dataclass(frozen=True)
class ColumnRanker:
    """A column of X that holds the score. A row that lacks one ranks last."""

    name: str
    position: int

    def predict(self, X: Any) -> Floats:
        score = as_numbers(Table(X).column(self.position), self.name)
        return np.where(np.isnan(score), -np.inf, score)


def check_ranker(ranker: Any) -> None:
    if ranker is None or is_given(ranker):
        return
    if hasattr(ranker, "effect"):
        raise InputError(
            f"ranker={type(ranker).__name__} has its own way of being fitted. Fit it on other "
            "rows, and pass sklearn.frozen.FrozenEstimator(model)."
        )
    if not is_model(ranker):
        raise InputError(
            f"ranker={type(ranker).__name__} is not allowed. Use None, a regressor, a "
            "FrozenEstimator, or the name or index of a column of X that holds the score."
        )


def is_given(ranker: Any) -> bool:
    """Whether the score needs no learning, so that every row can evaluate it."""
    return isinstance(ranker, (str, FrozenEstimator)) or is_integer(ranker)


def learn_ranker(
    ranker: Any, rows: SearchRows, direction: int, inspection: Inspection, rng: np.random.Generator
) -> tuple[Any, ModelInput | None]:
    """Fit a ranker on the search's rows, and say what it takes: None for ``X`` as it is."""
    if ranker is None:
        regression = regression_of(rows.sample, rows.covariates, rng)
        return learn_effects(rows.binned, regression, rng).model.times(direction), None
    model, table = seeded_clone(ranker, draw_seed(rng)), rows.covariates.own_table()
    if (ours := _our_estimator(model)) is not None:
        if isinstance(ours, SubgroupEstimator):
            # The band is the test, so the ranker spends no rows or time on one of its own.
            ours._skip_own_test()
            # It must rank by gain, whatever direction it was set to look in.
            ours.set_params(alternative="greater")
        columns = {name: v for name, v in rows.target.columns.items() if name != "event"}
        gains = direction * rows.sample.working_outcome
        target = replace(rows.target.with_outcomes(gains), columns=columns)
        return model.fit(table.data, inspection.hand_on(target.to_frame())), None
    model_input = ModelInput.learn(model, rows.binned.features, table, None)
    scores = direction * rows.sample.effect_scores()
    return fit_weighted(model, model_input.of(table), scores, _score_weights(rows)), model_input


def rank(ranker: Any, model_input: ModelInput | None, table: Table) -> Floats:
    """Return each row's score."""
    if isinstance(ranker, (ColumnRanker, ForestRanker, SumOfTerms)):
        return ranker.predict(table.data)
    model = ranker.estimator if isinstance(ranker, FrozenEstimator) else ranker
    finds_subgroup = isinstance(_our_estimator(model), SubgroupEstimator)
    methods = ("decision_function",) if finds_subgroup else ("effect", "predict")
    method = next((name for name in methods if hasattr(model, name)), None)
    if method is None:
        raise InputError(
            f"ranker={type(model).__name__} has neither effect(X) nor predict(X). Put its scores "
            "in a column of X, and pass that column's name."
        )
    output = getattr(model, method)(table.data if model_input is None else model_input.of(table))
    return checked_numbers(output, table.n_rows, f"ranker={type(model).__name__}.{method}")


def _our_estimator(model: Any) -> ExperimentEstimator | None:
    """Return the estimator of this library at the end of a pipeline or inside a search, if any."""
    while model is not None and not isinstance(model, ExperimentEstimator):
        model = model[-1] if isinstance(model, Pipeline) else getattr(model, "estimator", None)
    return model


def _score_weights(rows: SearchRows) -> Floats:
    """Return e(1 − e): an effect score's variance goes as its inverse."""
    propensity = rows.target.design.propensity
    return propensity * (1 - propensity)
