"""Cross-fitted models that outlive their fit, to predict rows that arrive later."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..features import add_code_values
from ..grower.forest import Forest
from ..persistence import record
from ..typing import Floats, Ints
from ..user_models import ModelInput
from .auto import learn_auto, predict_out_of_fold
from .covariates import Covariates
from .crossfit import standardise
from .external import fit_folds, predict_mean


@record()
@dataclass(frozen=True, eq=False)
class AutoModel:
    """The mean of the built-in model's folds, as plain arrays."""

    constant: float
    code_values: Floats | None = None  # (n_features, 256)
    forest: Forest | None = None

    def predict(self, rows: Covariates) -> Floats:
        prediction = np.full(len(rows), self.constant)
        if self.code_values is not None:
            add_code_values(self.code_values, rows.binned.codes, prediction)
        return prediction + (self.forest.predict(rows.binned.codes) if self.forest else 0)


@record()
@dataclass(frozen=True, eq=False)
class ExternalModel:
    """The mean of the folds of a user's model."""

    folds: list[Any]
    model_input: ModelInput
    role: str

    def predict(self, rows: Covariates) -> Floats:
        return predict_mean(self.folds, self.role, self.model_input.of(rows.table, rows.rows))


def fit_and_keep(
    model: Any,
    role: str,
    rows: Covariates,
    outcome: Floats,
    fold: Ints,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Floats, AutoModel | ExternalModel]:
    """Out-of-fold predictions, and a model for other rows. Strata are not read."""
    fold, weight = np.unique(fold, return_inverse=True)[1], np.ones(len(rows))
    if fold.max() == 0 or outcome.min() == outcome.max():
        constant = AutoModel(float(outcome[0] + np.mean(outcome - outcome[0])))
        return constant.predict(rows), constant
    if isinstance(model, str):
        return _keep_auto(rows, outcome, fold, rng)
    model_input = ModelInput.learn(model, rows.binned.features, rows.table, rows.rows)
    inputs = model_input.of(rows.table, rows.rows)
    out_of_fold, fitted = fit_folds(model, role, inputs, outcome, weight, fold, rng, n_jobs)
    return out_of_fold, ExternalModel(fitted, model_input, role)


def _keep_auto(
    rows: Covariates, outcome: Floats, fold: Ints, rng: np.random.Generator
) -> tuple[Floats, AutoModel]:
    weight = np.ones(len(rows))
    standard, mean, scale = standardise(outcome, weight)
    booster = learn_auto(rows, standard, weight, fold, rng)
    if booster is None:
        return np.full(len(rows), mean), AutoModel(mean)
    trees = [
        (tree, step / sum(map(len, bags)))
        for step, bags in booster.rounds
        for bag in bags
        for tree in bag
    ]
    forest = None
    if trees:
        nodes = [tree for tree, _ in trees]
        steps = np.repeat([step for _, step in trees], list(map(len, nodes)))
        forest = Forest.of(nodes, scale * len(trees) * steps)
    start = booster.start
    kept = AutoModel(
        mean + scale * float(start.constants.mean()),
        None if start.code_values is None else scale * start.code_values.mean(axis=0),
        forest,
    )
    return mean + scale * predict_out_of_fold(booster, rows, fold), kept
