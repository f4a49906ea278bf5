"""Cross-fitted models that outlive their fit, to predict rows that arrive later."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..features import add_code_values
from ..grower import Forest
from ..persistence import record
from ..typing import Floats
from .boosting import Booster
from .covariates import Covariates
from .user_models import ModelInput, predict_numbers


@record()
@dataclass(frozen=True, eq=False)
class AutoModel:
    """The mean of the built-in model's folds, as plain arrays."""

    constant: float
    code_values: Floats | None = None  # (n_features, 256)
    forest: Forest | None = None

    def predict(self, rows: Covariates, fold: int | None = None) -> Floats:
        """Return each row's prediction. Its folds have been merged, so all predict alike."""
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
    strata: Sequence[int] = ()  # that have a column each

    def predict(self, rows: Covariates, fold: int | None = None) -> Floats:
        """Return one fold's prediction for each row, or by default the mean of all folds."""
        inputs = self.model_input.of(rows.table, rows.rows, stratum_columns(rows, self.strata))
        models = self.folds if fold is None else [self.folds[fold]]
        return np.mean([predict_numbers(model, inputs, self.role) for model in models], axis=0)


def stratum_columns(rows: Covariates, strata: Sequence[int]) -> dict[str, Floats]:
    """Return a named 0/1 column for each of these strata."""
    return {f"(stratum {k})": np.asarray(rows.stratum == k, float) for k in strata}


def keep_booster(booster: Booster) -> AutoModel:
    """Return a booster as plain arrays, on the outcome's own scale and without stratum means."""
    trees = [
        (tree, step / sum(map(len, bags)))
        for step, bags in booster.rounds
        for bag in bags
        for tree in bag
    ]
    start, scale, forest = booster.start, booster.scale, None
    if trees:
        nodes = [tree for tree, _ in trees]
        steps = np.repeat([step for _, step in trees], list(map(len, nodes)))
        forest = Forest.of(nodes, scale * len(trees) * steps)
    code_values = None if start.code_values is None else scale * start.code_values.mean(axis=0)
    return AutoModel(booster.mean + scale * float(start.constants.mean()), code_values, forest)
