"""Whether a target's design columns agree with each other."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..errors import InputError
from ..text.wording import count, plain
from .design import varying_groups
from .target import Target


def check_nesting(target: Target, columns: Mapping[str, pd.Series]) -> None:
    """Refuse a cluster with several arms, propensities or blocks, or a set in several strata."""
    cluster_remedy = (
        "A cluster is randomised as a whole. If its labels repeat in different places, pass the "
        "place's column with it. If rows were randomised inside it, pass it as stratum instead."
    )
    set_remedy = "Make the sets' labels unique, or omit stratum."
    rules = [
        ("cluster", "treatment", target.arm, cluster_remedy),
        ("cluster", "arm", target.columns.get("arm"), cluster_remedy),
        ("cluster", "propensity", target.propensity, cluster_remedy),
        ("cluster", "stratum", target.stratum, cluster_remedy),
        ("cluster", "matched_set", target.matched_set, cluster_remedy),
        ("matched_set", "stratum", target.stratum, set_remedy),
    ]
    for group_name, name, values, remedy in rules:
        group = getattr(target, group_name)
        if group is None or values is None:
            continue
        mixed = varying_groups(values[target.included], group[target.included])
        if len(mixed):
            example = plain(columns[group_name].iloc[int(np.argmax(group == mixed[0]))])
            raise InputError(
                f"Column {name!r} varies inside {count(len(mixed), group_name.replace('_', ' '))}"
                f", such as {group_name} {example!r}. {remedy}"
            )
