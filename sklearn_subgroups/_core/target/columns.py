"""The names of a target's columns, and which estimator honours which."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from ..wording import listing

SCORE = "effect_score"
GROUP_COLUMNS = ("stratum", "cluster", "matched_set", "subgroup")
DESIGN_COLUMNS = ("treatment", "propensity", *GROUP_COLUMNS)
OTHER_ESTIMATORS = {
    "subgroup": "MatchedSubgroupSelector and CrossfitI3 select among given subgroups",
    SCORE: "SignificanceTreeClassifier and SignificanceForestClassifier take effect scores",
}


def is_outcome(name: Any) -> bool:
    """Whether a target's column of this name holds an outcome."""
    return isinstance(name, str) and (name == "outcome" or name.startswith("outcome_"))


def check_columns(frame: pd.DataFrame, honoured: Collection[str], user: str) -> None:
    """Refuse a column that ``user`` cannot honour: to ignore it would void the guarantee."""
    outcomes = list(filter(is_outcome, frame.columns))
    if len(outcomes) > 1 and "outcomes" not in honoured:
        raise ValueError(
            f"{user} takes one outcome, and the target holds {listing(outcomes)}. Keep one, or "
            "use MatchedSubgroupSelector, which takes several."
        )
    for name in frame.columns:
        if name in OTHER_ESTIMATORS and name not in honoured:
            raise ValueError(
                f"{user} cannot honour the target's column {name!r}. {OTHER_ESTIMATORS[name]}."
            )
