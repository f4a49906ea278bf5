"""Models of the user's own: what they are handed, how they are seeded, what they must return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, TargetEncoder
from sklearn.utils.validation import has_fit_parameter

from ..errors import InputError
from ..features import NUMBER, Encoding, Feature, Table
from ..persistence import record
from ..typing import Floats, Ints

# A model that holds one of these, or lists its categorical features, gets the columns as they are.
ENCODERS = (ColumnTransformer, OneHotEncoder, OrdinalEncoder, TargetEncoder)


@record()
@dataclass(frozen=True, eq=False)
class ModelInput:
    """Turns rows of ``X`` into what a model can take: a frame if ``X`` had names, else an array."""

    encoding: Encoding | None  # None if the model encodes for itself
    named: bool
    blanked: tuple[int, ...] = ()  # IDs, which could tell a model the arms

    @classmethod
    def learn(
        cls, model: Any, features: tuple[Feature, ...], table: Table, rows: Ints | None
    ) -> ModelInput:
        # A model may take its columns by position or name, so an ID keeps its place, as a constant.
        blanked = tuple(j for j, feature in enumerate(features) if not feature.n_bins)
        if _encodes_itself(model):
            return cls(None, table.named, blanked)
        kept = tuple(
            Feature(feature.name, NUMBER)
            if not feature.n_bins and table.column(position).dtype.kind in "iuf"
            else feature
            for position, feature in enumerate(features)
        )
        return cls(Encoding.learn(kept, table, rows), table.named, blanked)

    def of(
        self, table: Table, rows: Ints | None = None, extras: Mapping[str, Floats] | None = None
    ) -> Any:
        """Return these rows as the model takes them, with ``extras`` as further columns.

        Row labels are dropped, because they could tell the arms of a sorted file.
        """
        if self.blanked:
            table, rows = _blank(table if rows is None else table.take(rows), self.blanked), None
        if self.encoding is None:
            frame = (table if rows is None else table.take(rows)).to_pandas().reset_index(drop=True)
        else:
            frame = self.encoding.transform(table, rows)
        if extras:
            frame = pd.concat([frame, pd.DataFrame(extras)], axis=1)
        return frame if self.named else frame.to_numpy()


def _blank(table: Table, positions: tuple[int, ...]) -> Table:
    """Return a copy in which these columns hold one value: 0, or a word if they held text."""
    frame = table.to_pandas()
    for position in positions:
        column, name = table.column(position), table.names[position]
        constant = pd.Series(0 if column.dtype.kind in "iuf" else "id", frame.index)
        is_category = isinstance(column.dtype, pd.CategoricalDtype)
        frame = frame.assign(**{name: constant.astype("category") if is_category else constant})
    return Table(frame)


def is_model(value: Any, method: str = "predict") -> bool:
    """Return whether this is an instance, not a class, with ``fit`` and ``method``."""
    return not isinstance(value, type) and hasattr(value, "fit") and hasattr(value, method)


def seeded_clone(model: Any, seed: int) -> Any:
    """Return an unfitted copy in which every unset ``random_state``, however deep, is ``seed``."""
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
    """Return one finite prediction for each row; from a classifier, the expected label."""
    if not len(X):
        return np.zeros(0)
    has_tags = hasattr(model, "__sklearn_tags__")  # is_classifier reads them
    if has_tags and is_classifier(model) and hasattr(model, "predict_proba"):
        predicted = model.predict_proba(X) @ model.classes_
    else:
        predicted = model.predict(X)
    return checked_numbers(predicted, len(X), f"{role}={type(model).__name__}")


def checked_numbers(predicted: Any, n_rows: int, source: str) -> Floats:
    """Refuse a model's output unless it is one finite number for each row."""
    values = np.asarray(predicted)
    if values.shape not in ((n_rows,), (n_rows, 1)) or values.dtype.kind not in "biuf":
        raise InputError(
            f"{source} returned {values.dtype} values of shape {values.shape} for {n_rows:,} "
            "rows. It must return one number for each row."
        )
    if n_bad := int(np.count_nonzero(~np.isfinite(values))):
        raise InputError(
            f"{source} returned NaN or infinity for {n_bad:,} rows. Use a model that predicts "
            "every row."
        )
    return values.astype(np.float64).ravel()


def _encodes_itself(model: Any) -> bool:
    return any(
        isinstance(piece, ENCODERS) or np.ndim(getattr(piece, "categorical_features", 0)) == 1
        for piece in (model, *_parameters(model).values())
    )


def _parameters(model: Any) -> dict[str, Any]:
    return model.get_params(deep=True) if hasattr(model, "get_params") else {}
