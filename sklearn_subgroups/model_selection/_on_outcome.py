"""``OnOutcome``."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin, clone
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._core.frames import check_same_order, is_frame, is_polars, row_labels
from .._core.target import ESTIMABLE, check_columns, gather_target, read_target
from .._core.typing import Bools


def _transformer_has(name: str) -> Any:
    return available_if(lambda self: hasattr(self.transformer, name))


class OnOutcome(MetaEstimatorMixin, TransformerMixin, BaseEstimator):
    """Hand a supervised transformer the outcome alone, and not the whole target.

    Rows that take no part are transformed, and not learned from. Such a step reads outcomes that
    the pipeline's last step would hold out, so put the pipeline inside :class:`HonestSelector`.

    Parameters
    ----------
    transformer : transformer
        Such as ``SelectKBest(f_regression)`` or ``TargetEncoder()``.

    Attributes
    ----------
    transformer_ : transformer
        The fitted clone.

    Examples
    --------
    >>> from sklearn.feature_selection import SelectKBest, f_regression
    >>> from sklearn_subgroups.datasets import make_corner_effect
    >>> from sklearn_subgroups.model_selection import OnOutcome
    >>> trial = make_corner_effect(random_state=0)
    >>> step = OnOutcome(SelectKBest(f_regression, k=1)).fit(trial.data, trial.target)
    >>> step.get_feature_names_out()
    array(['x2'], dtype=object)
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    @property
    def n_features_in_(self) -> int:
        return self.transformer_.n_features_in_

    @property
    def feature_names_in_(self) -> np.ndarray:
        return self.transformer_.feature_names_in_

    def fit(self, X: Any, y: Any = None) -> OnOutcome:
        """Fit a clone of the transformer on ``X`` and the target's outcome."""
        outcome, included = _read_outcome(X, y)
        self.transformer_ = clone(self.transformer).fit(_take(X, included), outcome)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit and transform through the transformer's ``fit_transform``, which may cross-fit."""
        outcome, included = _read_outcome(X, y)
        transformer = clone(self.transformer)
        transformed = transformer.fit_transform(_take(X, included), outcome)
        self.transformer_ = transformer
        if included is None:
            return transformed
        both = _stack(transformed, transformer.transform(_take(X, ~included)))
        return _safe_indexing(both, np.argsort(np.argsort(~included, kind="stable")))

    def transform(self, X: Any) -> Any:
        """Return the fitted transformer's output."""
        check_is_fitted(self)
        return self.transformer_.transform(X)

    @_transformer_has("get_feature_names_out")
    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the output's columns."""
        check_is_fitted(self)
        return self.transformer_.get_feature_names_out(input_features)

    @_transformer_has("get_support")
    def get_support(self, indices: bool = False) -> np.ndarray:
        """Return the columns that a feature selector keeps."""
        check_is_fitted(self)
        return self.transformer_.get_support(indices)

    def __sklearn_tags__(self) -> Any:
        return get_tags(self.transformer)


def _read_outcome(X: Any, y: Any) -> tuple[Any, Bools | None]:
    """Return the participants' outcomes, and their mask or None if all rows take part."""
    if not (is_frame(y) and {"treatment", "effect_score"} & set(y.columns)):
        return y, None
    frame = gather_target(y)
    check_columns(frame, (*ESTIMABLE, "arms"), "OnOutcome")
    check_same_order({"X": row_labels(X), "y": row_labels(frame)})
    target = read_target(frame)
    return target.outcome[target.included], None if target.included.all() else target.included


def _take(X: Any, rows: Bools | None) -> Any:
    return X if rows is None else _safe_indexing(X, np.flatnonzero(rows))


def _stack(first: Any, second: Any) -> Any:
    """Return the rows of ``first`` and then of ``second``, in the same kind of container."""
    if is_polars(first, "DataFrame"):
        return sys.modules["polars"].concat([first, second])
    if sparse.issparse(first):
        return sparse.vstack([first, second], format="csr")
    return (pd.concat if isinstance(first, pd.DataFrame) else np.concatenate)([first, second])
