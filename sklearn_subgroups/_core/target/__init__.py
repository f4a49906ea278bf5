"""The target: an experiment's outcome, arms and design, carried in ``y``."""

from .builder import make_target
from .columns import COLUMNS, ESTIMABLE, KEYWORDS, SCORE, check_columns, is_outcome, with_keywords
from .combinations import check_horizon, choose_measure
from .consistency import contradicted_propensity
from .design import Design, cross, per_group, renumber, sum_by, varying_groups
from .gather import gather_target
from .labels import Labels
from .measure import COMPLIER, Measure, check_measure, measures
from .reader import read_target
from .target import CONTROL, EXCLUDED, TREATED, Target
