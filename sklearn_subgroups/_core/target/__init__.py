"""The target: an experiment's outcome, arms and design, carried in ``y``."""

from .builder import make_target
from .design import Design
from .reader import DESIGN_COLUMNS, check_columns, gather_target, read_target
from .target import Target

__all__ = [
    "DESIGN_COLUMNS",
    "Design",
    "Target",
    "check_columns",
    "gather_target",
    "make_target",
    "read_target",
]
