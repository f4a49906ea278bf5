"""Cross-fit a model of the user's own."""

from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from ..features.encoding import check_encoding_memory
from ..parameters import draw_seed
from ..typing import Bools, Floats, Ints
from ..user_models import ModelInput, fit_weighted, predict_numbers, seeded_clone
from .covariates import Covariates

MAX_STRATUM_COLUMNS = 255


def cross_fit_external(
    model: Any,
    known: Covariates,
    outcome: Floats,
    weight: Floats,
    fold: Ints,
    fresh: Covariates,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Floats, Floats]:
    """Out-of-fold and fresh predictions from clones of ``model``."""
    known_input, fresh_input = _inputs(model, known, fresh)
    role = "outcome_model"
    out_of_fold, models = fit_folds(model, role, known_input, outcome, weight, fold, rng, n_jobs)
    return out_of_fold, predict_mean(models, role, fresh_input)


def fit_folds(
    model: Any,
    role: str,
    X: Any,
    outcome: Floats,
    weight: Floats,
    fold: Ints,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Floats, list[Any]]:
    """Out-of-fold predictions, and each fold's clone of ``model``."""
    results = Parallel(n_jobs, prefer="threads")(
        delayed(_fit_fold)(seeded_clone(model, draw_seed(rng)), role, X, outcome, weight, fold == k)
        for k in range(int(fold.max()) + 1)
    )
    out_of_fold = np.empty(len(fold))
    for k, (predicted, _) in enumerate(results):
        out_of_fold[fold == k] = predicted
    return out_of_fold, [fitted for _, fitted in results]


def predict_mean(models: list[Any], role: str, X: Any) -> Floats:
    return np.mean([predict_numbers(model, X, role) for model in models], axis=0)


def _fit_fold(
    model: Any, role: str, X: Any, outcome: Floats, weight: Floats, left_out: Bools
) -> tuple[Floats, Any]:
    fit_weighted(model, X[~left_out], outcome[~left_out], weight[~left_out])
    return predict_numbers(model, X[left_out], role), model


def _inputs(model: Any, *parts: Covariates) -> list[Any]:
    """Each part's features, and a 0/1 column for each of the first part's largest strata."""
    first, rows = parts[0], np.concatenate([part.positions() for part in parts])
    model_input = ModelInput.learn(model, first.binned.features, first.table, rows)
    largest = []
    if first.stratum is not None:
        sizes = np.bincount(first.stratum + 1)[1:]
        n_columns = min(int(np.count_nonzero(sizes)), MAX_STRATUM_COLUMNS)
        check_encoding_memory(len(rows), n_columns)
        largest = np.argsort(-sizes, kind="stable")[:n_columns].tolist()
    return [
        model_input.of(
            part.table, part.rows, {f"(stratum {k})": 1.0 * (part.stratum == k) for k in largest}
        )
        for part in parts
    ]
