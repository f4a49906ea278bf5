"""Faults that a study should be able to see, and how to put each in."""

from collections.abc import Callable
from typing import Any, NamedTuple
from unittest.mock import patch

import pandas as pd

from sklearn_subgroups._core.effect import Estimand, sample
from sklearn_subgroups._core.effect.slots import Slots
from sklearn_subgroups.explore import _factors

from .designs import CLUSTERED, NONE

_equality_p_value, _choose_model = _factors._equality_p_value, sample.choose_model


class Fault(NamedTuple):
    put_in: Callable[[], Any]  # returns a context manager
    can_touch: Callable[[pd.DataFrame], pd.Series]  # which runs


def _explores_clusters(runs: pd.DataFrame) -> pd.Series:
    return runs["randomised"].isin(CLUSTERED) & (runs["planned"] != NONE)


def _does_not_collapse(runs: pd.DataFrame) -> pd.Series:
    return runs["measure"].isin(("hazard ratio", "odds ratio"))


def _only_if_conditional(target: Any, is_binary: bool, is_conditional: bool) -> Any:
    return _choose_model(target, is_binary, True) if is_conditional else None


FAULTS = {
    "a factor's test forgets that its levels share clusters": Fault(
        lambda: patch.object(
            _factors,
            "_equality_p_value",
            lambda levels: _equality_p_value(levels._replace(design_df=1e9)),
        ),
        _explores_clusters,
    ),
    "a hazard or odds ratio is not stratified": Fault(
        lambda: patch.object(sample, "choose_model", _only_if_conditional), _does_not_collapse
    ),
    "such ratios are compared with the risks mixed": Fault(
        lambda: patch.object(Estimand, "is_collapsible", True), _does_not_collapse
    ),
    "a difference has more degrees of freedom than the design has": Fault(
        lambda: patch.object(Slots, "total_df", 1e9), _explores_clusters
    ),
}
