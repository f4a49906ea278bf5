"""The target: an experiment's outcome, arms and design, carried in ``y``."""

from .builder import MISSING_POLICIES, advice_on_gaps, make_target
from .columns import (
    CENSORING_CODES,
    CENSORING_NAME,
    COLUMNS,
    ESTIMABLE,
    KEYWORDS,
    OF_MEASURES,
    SCORE,
    Column,
    check_columns,
    is_outcome,
    kind_of,
    with_keywords,
)
from .combinations import check_horizon
from .design import Design, cross, per_group, renumber, sum_by, varying_groups
from .gather import gather_target
from .labels import Labels
from .marks import as_labels, choose_negatives, count_distinct, is_unknown, order_outcome
from .measure import AUTO, COMPLIER, Measure, MeasureRequest, measures
from .reader import read_target
from .target import CONTROL, EXCLUDED, TREATED, Target
