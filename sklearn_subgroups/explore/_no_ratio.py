"""Subgroups that are large enough and still have no ratio, as when neither arm has an event.

They have no test, yet the worst harm can be among them, so they are never dropped in silence.
"""

import numpy as np

from .._core.effect import Arms, Estimand
from .._core.rules import Rule
from .._core.text.wording import count, figure
from ._subgroups import Subgroups


def largest_and_starkest(subgroups: Subgroups, estimand: Estimand) -> Subgroups:
    """Return the largest of them, and then the one whose arms differ most in each direction."""
    arms = subgroups.arms
    values = arms.n_events / arms.n_rows if estimand.has_events else arms.means
    gap = np.nan_to_num(values[:, 1] - values[:, 0]) / np.sqrt((1 / arms.n_rows).sum(axis=1))
    starkest = [np.argmax(side * gap if (side * gap > 0).any() else abs(gap)) for side in (-1, 1)]
    return subgroups.take(np.array([subgroups.n.argmax(), *starkest]))


def describe_arms(arms: Arms, rule: Rule, estimand: Estimand) -> str:
    """Return a sentence on one subgroup's arms."""
    n_control, n_treated = map(int, arms.n_rows)
    if estimand.has_events:
        control, treated = (count(int(n), "event") for n in arms.n_events)
    else:
        control, treated = (f"a mean of {figure(mean)}" for mean in arms.means.round(9))
    return (
        f"Where {rule}, there are {n_treated:,} treated rows with {treated}, and {n_control:,} "
        f"controls with {control}."
    )
