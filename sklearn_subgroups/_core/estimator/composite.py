"""Look inside fitted searches and pipelines: for the last estimator, and for its rule."""

from collections import UserList
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import check_is_fitted

from ..errors import InputError
from ..rules import Rule, move_columns
from ..text.wording import listing
from ..typing import Bools


def unwrap(fitted: Any, stops_at_test: bool = False) -> tuple[list[Any], Any]:
    """Return the transformers that ``X`` goes through, and the estimator at their end.

    With ``stops_at_test``, a ``HonestSelector`` is the end.
    """
    steps: list[Any] = []
    while True:
        is_fitted_test = hasattr(fitted, "_tests_another") and hasattr(fitted, "estimator_")
        if isinstance(fitted, Pipeline):
            steps += [step for _, step in fitted.steps[:-1] if step not in (None, "passthrough")]
            fitted = fitted.steps[-1][1]
        elif isinstance(fitted, FrozenEstimator):
            fitted = fitted.estimator
        elif hasattr(fitted, "best_estimator_"):
            fitted = fitted.best_estimator_
        elif is_fitted_test and not stops_at_test:
            fitted = fitted.estimator_
        else:
            return steps, fitted


def transform_to_last(fitted: Any, X: Any, stops_at_test: bool = False) -> tuple[Any, Any]:
    """Return the last estimator, and ``X`` as it arrives there."""
    steps, last = unwrap(fitted, stops_at_test)
    for step in steps:
        X = step.transform(X)
    return last, X


def predict_group(fitted: Any, X: Any) -> Bools:
    """Return any estimator's ``predict`` as a mask. Raise unless it is 0 or 1 for each row."""
    predicted = np.asarray(fitted.predict(X))
    if predicted.shape != (len(X),) or not np.isin(predicted, (0, 1)).all():
        raise InputError(
            f"{type(fitted).__name__}.predict returned values of shape {predicted.shape}, such as "
            f"{listing(pd.unique(predicted.ravel()), 3)}. It must return 1 for each row in the "
            "subgroup and 0 for the others."
        )
    return predicted == 1


def get_rule(fitted: Any) -> Rule:
    """The rule of a fitted estimator, search, pipeline or ``HonestSelector``, on your own columns.

    Inside a pipeline, ``rule_`` speaks of the columns that reach the last step. This maps them
    back to the pipeline's input. It refuses a rule that reads a transformed column: after a
    scaler, its thresholds would select the wrong rows of your table.

    Examples
    --------
    >>> from sklearn.compose import make_column_transformer
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_subgroups import SignificanceTreeClassifier, get_rule
    >>> from sklearn_subgroups.datasets import make_corner_effect
    >>> trial = make_corner_effect(inside=2, outside=-1, random_state=0)
    >>> pipeline = make_pipeline(
    ...     make_column_transformer(("passthrough", [4, 1])),
    ...     SignificanceTreeClassifier(max_depth=1, random_state=0),
    ... )
    >>> get_rule(pipeline.fit(trial.data, trial.target)).columns
    ['x1']
    """
    steps, last = unwrap(fitted)
    check_is_fitted(last)
    rule = getattr(last, "rule_", None)
    if not isinstance(rule, Rule):
        raise InputError(
            f"This {type(last).__name__} has no rule. Use its predict; or, for a rule, use "
            "SignificanceTreeClassifier or TESSScanner."
        )
    return trace_back(rule, steps)


def trace_back(rule: Rule, steps: list[Any], role: str = "rule") -> Rule:
    """Return a rule on the output of ``steps`` as a rule on their input.

    Raise if a step has transformed a column that it reads. ``role`` names the rule in that error.
    """
    if not steps:
        return rule
    places = {c.column: c.position for c in rule.conditions}
    for step in reversed(steps):
        for column, position in places.items():
            if (source := _source(step, position)) is None:
                raise InputError(
                    f"The {role} reads {column!r}, which {type(step).__name__} has transformed, so "
                    "it would select the wrong rows of your table. Pass that column through as it "
                    "is: these estimators need no scaler, encoder or imputer."
                )
            places[column] = source
    names = getattr(steps[0], "feature_names_in_", None)
    n_columns = getattr(steps[0], "n_features_in_", rule.n_columns)
    input_names = [f"x{j}" for j in range(n_columns)] if names is None else list(map(str, names))
    return move_columns(rule, input_names, places, names is not None)


def _source(step: Any, position: int) -> int | None:
    """Return the input column that ``step`` passes on unchanged as this output, or None."""
    if step in (None, "passthrough") or (isinstance(step, FunctionTransformer) and not step.func):
        return position
    if isinstance(step, Pipeline):
        source: int | None = position
        for _, inner in reversed(step.steps):
            source = None if source is None else _source(inner, source)
        return source
    if isinstance(step, ColumnTransformer):
        for name, inner, columns in step.transformers_:
            outputs = step.output_indices_[name]
            is_weighted = (step.transformer_weights or {}).get(name, 1) != 1
            if outputs.start <= position < outputs.stop and not is_weighted:
                source = _source(inner, position - outputs.start)
                return None if source is None else int(_positions(step, columns)[source])
    if hasattr(step, "get_support"):
        return int(step.get_support(indices=True)[position])
    return None


def _positions(step: ColumnTransformer, columns: Any) -> np.ndarray:
    """Return the input positions that a ``ColumnTransformer``'s selector ``columns`` picks."""
    everything = np.arange(step.n_features_in_)
    if isinstance(columns, UserList):  # scikit-learn 1.6 warns when its remainder's list is read
        columns = columns.data
    named = [columns.start, columns.stop] if isinstance(columns, slice) else np.ravel(columns)
    if any(isinstance(column, str) for column in named):
        return np.atleast_1d(pd.Series(everything, step.feature_names_in_).loc[columns])
    return np.atleast_1d(everything[columns if isinstance(columns, slice) else named])
