"""Choose on some rows, test on the rest, and say what was found."""

from .doubly_robust import Nuisance, check_observational
from .hypotheses import HoldoutTest, Hypothesis, hypothesis_type
from .result import HoldoutResult
from .rows import HeldOutRows, SearchRows, adjust_all, hold_out, prepare_parts

__all__ = [
    "HeldOutRows",
    "HoldoutResult",
    "HoldoutTest",
    "Hypothesis",
    "Nuisance",
    "SearchRows",
    "adjust_all",
    "check_observational",
    "hold_out",
    "hypothesis_type",
    "prepare_parts",
]
