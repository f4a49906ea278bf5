"""Choose on some rows, test on the rest, and say what was found."""

from .claims import Judgement, Marks, judge, score_marks
from .doubly_robust import Nuisance, check_observational
from .finding import HoldoutFinding
from .rows import HeldOutRows, SearchRows, centre_all, hold_out, prepare_parts

__all__ = [
    "HeldOutRows",
    "HoldoutFinding",
    "Judgement",
    "Marks",
    "Nuisance",
    "SearchRows",
    "centre_all",
    "check_observational",
    "hold_out",
    "judge",
    "prepare_parts",
    "score_marks",
]
