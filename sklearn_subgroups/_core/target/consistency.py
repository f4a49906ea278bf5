"""Whether a target's design columns agree with each other, and with the arms."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..errors import InputError
from ..wording import count, plain
from .design import varying_groups
from .target import Target

# A true propensity passes this z in all but about one experiment in 8,000.
PROPENSITY_WARNING_Z = 4.0


def check_nesting(target: Target, columns: Mapping[str, pd.Series]) -> None:
    """A cluster has one arm, propensity and block, and a matched set has one stratum."""
    cluster_remedy = (
        "A cluster is randomised as a whole. If its labels repeat in different places, make them "
        "unique. If rows were randomised inside it, pass it as stratum instead."
    )
    rules = [
        ("cluster", "treatment", target.arm, cluster_remedy),
        ("cluster", "arm", target.columns.get("arm"), cluster_remedy),
        ("cluster", "propensity", target.propensity, cluster_remedy),
        ("cluster", "stratum", target.stratum, cluster_remedy),
        ("cluster", "matched_set", target.matched_set, cluster_remedy),
        (
            "matched_set",
            "stratum",
            target.stratum,
            "Make the sets' labels unique, or omit stratum.",
        ),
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


def contradicted_propensity(target: Target) -> str | None:
    """What to say if the arms disagree with the propensity, in level or in trend."""
    if target.propensity is None or not len(target := target.participants()):
        return None
    assert target.propensity is not None
    propensity = target.design.per_unit(target.propensity)
    treated = target.design.per_unit(target.treated)
    above = propensity > propensity.mean()
    for units in (slice(None), above, ~above):
        spread = np.sqrt(np.sum(propensity[units] * (1 - propensity[units])))
        # The half unit is a continuity correction, for when few units are treated.
        if abs(np.sum(treated[units] - propensity[units])) - 0.5 > PROPENSITY_WARNING_Z * spread:
            return (
                f"Column 'propensity' averages {propensity[units].mean():.3g} over "
                f"{count(len(propensity[units]), 'unit')}, but {treated[units].mean():.1%} of them "
                "were treated. It must be the chance of treatment between the two compared arms: "
                "correct it, or leave it out. If it is the plan, assignment or logging may be "
                "broken (a sample ratio mismatch), and that can bias every result."
            )
    return None
