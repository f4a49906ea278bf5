"""Signs that an experiment is not as it was described, and the refusal that follows.

The checks share a budget: together they refuse at most one sound experiment in 1,000.
"""

from .balance import is_clear_gap, pooled_levels, predicts_a_gap
from .chance import sample_rows
from .counts import counted_summaries, ignored_counts
from .inspection import Failure, Inspection, check_waive
from .outcomes import reversed_flag
from .run import (
    BLOCK_NAME,
    check_columns_alone,
    check_features,
    check_losses,
    check_target,
    check_unused,
)
