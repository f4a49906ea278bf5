"""Cross-fit a model of the user's own."""

from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from ..features.encoding import check_encoding_memory
from ..parameters import draw_seed
from ..typing import Floats, Ints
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
    results = Parallel(n_jobs, prefer="threads")(
        delayed(_fit_fold)(
            seeded_clone(model, draw_seed(rng)),
            known_input,
            outcome,
            weight,
            fold == k,
            fresh_input,
        )
        for k in range(int(fold.max()) + 1)
    )
    out_of_fold = np.empty(len(known))
    for k, (left_out, _) in enumerate(results):
        out_of_fold[fold == k] = left_out
    return out_of_fold, np.mean([predicted for _, predicted in results], axis=0)


def _fit_fold(
    model: Any, X: Any, outcome: Floats, weight: Floats, left_out: np.ndarray, fresh: Any
) -> tuple[Floats, Floats]:
    fit_weighted(model, X[~left_out], outcome[~left_out], weight[~left_out])
    role = "outcome_model"
    return predict_numbers(model, X[left_out], role), predict_numbers(model, fresh, role)


def _inputs(model: Any, *parts: Covariates) -> list[Any]:
    """Each part's features, and a 0/1 column for each of the first part's largest strata."""
    first, rows = parts[0], np.concatenate([part.positions() for part in parts])
    model_input = ModelInput.learn(model, first.coded.features, first.table, rows)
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
