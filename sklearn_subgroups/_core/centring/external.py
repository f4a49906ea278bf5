"""Cross-fit a model of the user's own."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, TargetEncoder
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import has_fit_parameter

from ..features.encoding import Encoding, check_encoding_memory
from ..parameters import draw_seed
from ..typing import Floats, Ints
from .covariates import Covariates

# A model that holds one of these, or lists its categorical features, gets X as it was passed.
ENCODERS = (ColumnTransformer, OneHotEncoder, OrdinalEncoder, TargetEncoder)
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
    known_input, fresh_input = model_inputs(model, known, fresh)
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


def seeded_clone(model: Any, seed: int) -> Any:
    """An unfitted copy in which every unset ``random_state``, however deep, is ``seed``."""
    copy = clone(model, safe=False)
    unset = [
        name
        for name, value in _parameters(copy).items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return copy.set_params(**dict.fromkeys(unset, seed)) if unset else copy


def fit_weighted(model: Any, X: Any, y: Floats, weight: Floats) -> Any:
    """Fit with weights if the model takes them. Without them it is only less efficient."""
    prefix, final = "", model
    while isinstance(final, Pipeline):
        name, final = final.steps[-1]
        prefix += f"{name}__"
    takes_weights = np.ptp(weight) > 0 and has_fit_parameter(final, "sample_weight")
    options = {f"{prefix}sample_weight": weight / weight.mean()} if takes_weights else {}
    with config_context(enable_metadata_routing=False):
        model.fit(X, y, **options)
    return model


def predict_numbers(model: Any, X: Any, role: str) -> Floats:
    """One finite number for each row; from a classifier, the expected label."""
    if not len(X):
        return np.zeros(0)
    if (
        hasattr(model, "__sklearn_tags__")
        and is_classifier(model)
        and hasattr(model, "predict_proba")
    ):
        predicted = model.predict_proba(X) @ model.classes_
    else:
        predicted = model.predict(X)
    return checked_numbers(predicted, len(X), f"{role}={type(model).__name__}")


def checked_numbers(predicted: Any, n_rows: int, source: str) -> Floats:
    """Refuse a model's output unless it is one finite number for each row."""
    values = np.asarray(predicted)
    if values.shape not in ((n_rows,), (n_rows, 1)) or values.dtype.kind not in "biuf":
        raise ValueError(
            f"{source} returned {values.dtype} values of shape {values.shape} for {n_rows:,} "
            "rows. It must return one number for each row."
        )
    if n_bad := int(np.count_nonzero(~np.isfinite(values))):
        raise ValueError(
            f"{source} returned NaN or infinity for {n_bad:,} rows. Use a model that predicts "
            "every row."
        )
    return values.astype(np.float64).ravel()


def encodes_itself(model: Any) -> bool:
    return any(
        isinstance(piece, ENCODERS) or np.ndim(getattr(piece, "categorical_features", 0)) == 1
        for piece in (model, *_parameters(model).values())
    )


def model_inputs(model: Any, *parts: Covariates) -> list[Any]:
    """Each part's features and strata, in a form that ``model`` can take."""
    table = parts[0].table
    if encodes_itself(model):
        frames = [part.own_table().to_pandas().reset_index(drop=True) for part in parts]
    else:
        rows = np.concatenate([part.positions() for part in parts])
        encoding = Encoding.learn(parts[0].coded.features, table, rows)
        frames = [encoding.transform(table, part.rows) for part in parts]
    if parts[0].stratum is not None:
        frames = _with_strata(frames, parts)
    return frames if table.named else [frame.to_numpy() for frame in frames]


def _parameters(model: Any) -> dict[str, Any]:
    return model.get_params(deep=True) if hasattr(model, "get_params") else {}


def _fit_fold(
    model: Any, X: Any, outcome: Floats, weight: Floats, left_out: np.ndarray, fresh: Any
) -> tuple[Floats, Floats]:
    fit_weighted(model, X[~left_out], outcome[~left_out], weight[~left_out])
    role = "outcome_model"
    return predict_numbers(model, X[left_out], role), predict_numbers(model, fresh, role)


def _with_strata(frames: list[pd.DataFrame], parts: tuple[Covariates, ...]) -> list[pd.DataFrame]:
    """Append a 0/1 column for each of the largest strata."""
    assert parts[0].stratum is not None
    sizes = np.bincount(parts[0].stratum + 1)[1:]
    largest = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), MAX_STRATUM_COLUMNS)]
    check_encoding_memory(sum(map(len, parts)), len(largest))
    names = [f"(stratum {code})" for code in largest]
    flags = [1.0 * (np.asarray(part.stratum)[:, None] == largest) for part in parts]
    return [
        pd.concat([frame, pd.DataFrame(columns, columns=names)], axis=1)
        for frame, columns in zip(frames, flags, strict=True)
    ]
