"""Prepare the estimator inside ``HonestSelector``, and check what its fit gave."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._core.errors import InputError
from .._core.estimator.base import SubgroupEstimator
from .._core.estimator.parameters import is_integer
from ._split import TreatmentKFold


def pieces(value: Any) -> Iterator[Any]:
    """Yield every estimator in ``value``, however deep, and the candidates of a search."""
    if isinstance(value, (dict, list, tuple)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from pieces(item)
    elif isinstance(value, TreatmentKFold):
        yield value
    elif hasattr(value, "get_params") and not isinstance(value, (type, FrozenEstimator)):
        yield value
        yield from pieces(value.get_params(deep=False))


def prepare_inner(estimator: Any, seed: int, selector: Any) -> Any:
    """Return a seeded clone that splits by the design, and makes no test of its own."""
    inner = clone(estimator, safe=False)
    for piece in list(pieces(inner)):
        if isinstance(piece, SubgroupEstimator):
            piece._skip_own_test()
            piece.alternative = selector.alternative or piece.alternative
            for name, unset in (("measure", "auto"), ("horizon", None)):
                if getattr(piece, name, 0) == unset:
                    setattr(piece, name, getattr(selector, name))
        if getattr(piece, "random_state", 0) is None:
            piece.random_state = seed
        if _is_search(piece) and (piece.cv is None or is_integer(piece.cv)):
            piece.cv = TreatmentKFold(piece.cv or 5, random_state=seed)
    return inner


def check_not_frozen(estimator: Any) -> None:
    """Refuse a ``FrozenEstimator``: it may have been fitted on the rows that are held out."""
    parts = [estimator]
    for piece in pieces(estimator):
        parts += [step for _, step in piece.steps] if isinstance(piece, Pipeline) else []
        parts += [piece.estimator] if _is_search(piece) else []
    if any(isinstance(part, FrozenEstimator) for part in parts):
        raise InputError(
            "HonestSelector cannot keep rows from a FrozenEstimator, which is already fitted. Pass "
            "it unfitted. If it never saw these rows, apply it first, and test its subgroup with "
            "metrics.subgroup_effect."
        )


def check_scores(fitted: Any) -> None:
    """Refuse a search whose scores all failed: it would call its first candidate the best."""
    for piece in pieces(fitted):
        if np.isnan(getattr(piece, "best_score_", 0.0)):
            raise InputError(
                f"Every candidate of the {type(piece).__name__} scored NaN. Set its "
                "error_score='raise' to see why; leave its cv and scoring at their defaults."
            )


def _is_search(piece: Any) -> bool:
    return hasattr(piece, "cv") and any(
        hasattr(piece, name) for name in ("param_grid", "param_distributions", "search_spaces")
    )
