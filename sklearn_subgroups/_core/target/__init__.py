"""The target: an experiment's outcome, arms and design, carried in ``y``."""

from .builder import make_target
from .columns import COLUMNS, KEYWORDS, SCORE, check_columns, is_outcome, with_keywords
from .design import Design, cross, per_group, renumber, sum_by, varying_groups
from .gather import gather_target
from .labels import Labels
from .reader import read_target
from .target import CONTROL, EXCLUDED, TREATED, Target
