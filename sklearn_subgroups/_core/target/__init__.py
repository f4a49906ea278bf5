"""The target: an experiment's outcome, arms and design, carried in ``y``."""

from .builder import make_target
from .columns import COLUMNS, KEYWORDS, check_columns, is_outcome, with_keywords
from .design import Design
from .gather import gather_target
from .reader import read_target
from .target import Target
