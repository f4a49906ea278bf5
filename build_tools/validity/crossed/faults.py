"""Two faults that a study must be able to see, and how to put each in."""

from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import pandas as pd

from sklearn_subgroups._core.effect.slots import Slots
from sklearn_subgroups.explore import _factors

from .designs import CLUSTERED, NONE

_test_equality = _factors._test_equality

FAULTS: dict[str, Callable[[], Any]] = {
    "a difference has more degrees of freedom than the design has": lambda: patch.object(
        Slots, "total_df", 1e9
    ),
    "a factor's test forgets that its levels share clusters": lambda: patch.object(
        _factors, "_test_equality", lambda levels: _test_equality(levels._replace(design_df=1e9))
    ),
}


def can_be_touched(runs: pd.DataFrame) -> pd.Series:
    """Those of the explorer, in clusters."""
    return runs["randomised"].isin(CLUSTERED) & (runs["planned"] != NONE)
