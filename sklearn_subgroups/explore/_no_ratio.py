"""Subgroups that are large enough and still have no ratio, as when an arm has no events.

They have no test, yet the worst harm can be among them, so they are never dropped in silence.
"""

import numpy as np

from .._core.effect.arms import ArmContrast
from .._core.rules import Rule
from .._core.text.wording import count, figure
from ._subgroups import Measured


def keep_telling(measured: Measured, estimand: ArmContrast) -> Measured:
    """The largest; then the one whose arms differ most in each direction."""
    values = measured.means if estimand.events is None else measured.events / measured.counts
    gap = np.nan_to_num(values[:, 1] - values[:, 0]) / np.sqrt((1 / measured.counts).sum(axis=1))
    starkest = [np.argmax(side * gap if (side * gap > 0).any() else abs(gap)) for side in (-1, 1)]
    return measured.take(np.array([measured.n.argmax(), *starkest]), False)


def describe_arms(measured: Measured, row: int, rule: Rule, estimand: ArmContrast) -> str:
    n_control, n_treated = map(int, measured.counts[row])
    if estimand.events is None:
        control, treated = (f"a mean of {figure(mean)}" for mean in measured.means[row].round(9))
    else:
        control, treated = (count(int(n), "event") for n in measured.events[row])
    return (
        f"Where {rule}, there are {n_treated:,} treated rows with {treated}, and {n_control:,} "
        f"controls with {control}."
    )
