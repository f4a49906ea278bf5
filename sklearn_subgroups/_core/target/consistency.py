"""Whether a target's design columns agree with each other."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..errors import InputError
from ..text.wording import count, listing, plain
from ..typing import Bools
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


def check_follow_up(target: Target, columns: Mapping[str, pd.Series]) -> None:
    """Refuse a row with two endings or with no time at risk, and one person's rows that overlap."""

    def refuse(is_bad: Bools, fault: str, remedy: str) -> None:
        if len(rows := np.flatnonzero(is_bad & target.included)):
            where = f"{count(len(rows), 'row')}, such as {listing(rows[:3].tolist())}"
            raise InputError(f"{fault} in {where}. {remedy}", code="bad_follow_up")

    if (competing := target.columns.get("competing")) is not None:
        refuse(
            competing * target.columns["event"] > 0,
            "Both the event and a competing event end follow-up",
            "Keep whichever came first.",
        )
    if (start := target.columns.get("start")) is None:
        return
    refuse(
        start >= target.outcome,
        "Column 'start' is at or after the time in the outcome",
        "The outcome is when the row stops, on the same clock. Remove any row with no time at "
        "risk.",
    )
    if (person := target.cluster) is not None:
        order, overlaps = np.lexsort((start, person, target.included)), np.zeros(len(start), bool)
        earlier, later = order[:-1], order[1:]
        is_same = (person[earlier] == person[later]) & target.included[earlier]
        overlaps[later] = is_same & (start[later] < target.outcome[earlier])
        example = plain(columns["cluster"].iloc[int(np.argmax(overlaps & target.included))])
        refuse(
            overlaps,
            "An interval starts before the last one of its cluster has stopped",
            f"With 'start', a cluster is one person, who can be at risk only once at a time. "
            f"Correct the times, beginning with cluster {example!r}. Clusters of several people "
            "cannot be analysed with 'start'.",
        )
