"""Two faults that a study must be able to see, and how to put each in."""

from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import pandas as pd

from sklearn_subgroups._core.effect import Estimand
from sklearn_subgroups.explore import _factors

from .designs import CLUSTERED, NONE

_test_equality = _factors._test_equality

FAULTS: dict[str, Callable[[], Any]] = {
    "hazard and odds ratios are compared with the risks mixed": lambda: patch.object(
        Estimand, "is_collapsible", True
    ),
    "a factor's test forgets that its levels share clusters": lambda: patch.object(
        _factors, "_test_equality", lambda levels: _test_equality(levels._replace(design_df=1e9))
    ),
}


def can_be_touched(runs: pd.DataFrame) -> pd.Series:
    has_factor_in_clusters = runs["randomised"].isin(CLUSTERED) & (runs["planned"] != NONE)
    return runs["measure"].isin(["hazard ratio", "odds ratio"]) | has_factor_in_clusters
