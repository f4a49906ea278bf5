"""How bad it can be: a bound on the effect in the worst subgroup of some size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._core.persistence import record
from .._core.rules import Rule
from .._core.typing import Bools, Floats, Ints
from ._subgroups import Subgroups, rough_t_quantile, t_quantile

# The rough quantile's relative error is below this, unless there is next to nothing to go on.
SLACK, FEW_DF = 0.01, 4


@record()
@dataclass(frozen=True)
class WorstCase:
    """From :meth:`SubgroupExplorer.worst_case`.

    Attributes
    ----------
    bound : float
        No subgroup that was tested, and is large enough, has an effect beyond this in the
        direction of harm. It is NaN if there can be no test. It is 0 or infinite, and so no bound,
        if such a subgroup has no ratio, as when it has no events.
    rule : Rule
        The subgroup that sets the bound. It need not be harmed: it may just be small.
    n : int
        Its rows.
    """

    bound: float
    rule: Rule
    n: int


def may_be_worst(subgroups: Subgroups, levels: list[float]) -> Bools:
    """Return where a bound, on either side, could be worse than that of every larger subgroup."""
    return np.logical_or.reduce([_may_be_worst(subgroups, alpha) for alpha in levels])


def _may_be_worst(subgroups: Subgroups, alpha: float) -> Bools:
    estimates, order = subgroups.effect, np.argsort(-subgroups.n)
    t, is_kept = rough_t_quantile(ndtri(alpha), estimates.df), estimates.df < FEW_DF
    t *= np.sign(0.5 - alpha)
    for side in (1, -1):
        least, most = (estimates.bound(side, t + slack * np.abs(t)) for slack in (SLACK, -SLACK))
        worst_so_far = np.fmin.accumulate(np.where(estimates.df < FEW_DF, np.nan, most)[order])
        of_larger = np.nan_to_num(worst_so_far[:-1], nan=np.inf, neginf=-np.inf)
        is_kept[order] |= least[order] < np.append(np.inf, of_larger)
    return is_kept & np.isfinite(estimates.error)


def find_worst(subgroups: Subgroups, alpha: float, gain: int) -> tuple[Ints, Floats]:
    """Return each subgroup that sets a new worst bound, from the largest down; and those bounds."""
    estimates = subgroups.effect
    bound = estimates.bound(gain, t_quantile(-ndtri(alpha), estimates.df))
    order = np.lexsort((bound, -subgroups.n))
    worst_so_far = np.fmin.accumulate(np.append(np.inf, bound[order]))
    chosen = order[worst_so_far[1:] < worst_so_far[:-1]]
    return chosen, gain * bound[chosen]
