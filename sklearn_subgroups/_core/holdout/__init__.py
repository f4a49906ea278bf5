"""Choose on some rows, test on the rest, and say what was found."""

from .doubly_robust import Nuisance, check_observational
from .finding import HoldoutFinding
from .hypotheses import HoldoutTest, Hypothesis, hypothesis_type
from .rows import HeldOutRows, SearchRows, centre_all, hold_out, prepare_parts

__all__ = [
    "HeldOutRows",
    "HoldoutFinding",
    "HoldoutTest",
    "Hypothesis",
    "Nuisance",
    "SearchRows",
    "centre_all",
    "check_observational",
    "hold_out",
    "hypothesis_type",
    "prepare_parts",
]
