"""How bad it can be: a bound on the effect in the worst subgroup of some size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._core.persistence import record
from .._core.rules import Rule
from .._core.typing import Bools, Floats, Ints
from ._subgroups import EFFECT, Measured, rough_t_quantile, t_quantile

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
        if such a subgroup has no ratio, as when an arm has no events.
    rule : Rule
        The subgroup that sets the bound. It need not be harmed: it may just be small.
    n : int
        Its rows.
    """

    bound: float
    rule: Rule
    n: int


def may_be_worst(measured: Measured, alpha: float) -> Bools:
    """Those whose bound, on either side, could be worse than that of every larger subgroup."""
    figures, order = measured.figures(EFFECT), np.argsort(-measured.n)
    t, is_kept = rough_t_quantile(ndtri(alpha), figures.df), figures.df < FEW_DF
    t *= np.sign(0.5 - alpha)
    for side in (1, -1):
        least, most = (figures.bound(side, t + slack * np.abs(t)) for slack in (SLACK, -SLACK))
        record = np.fmin.accumulate(np.where(figures.df < FEW_DF, np.nan, most)[order])
        is_kept[order] |= least[order] < np.append(
            np.inf, np.nan_to_num(record[:-1], nan=np.inf, neginf=-np.inf)
        )
    return is_kept & np.isfinite(figures.error)


def find_worst(measured: Measured, alpha: float, gain: int) -> tuple[Ints, Floats]:
    """From the largest subgroup down, each that sets a new worst bound; and those bounds."""
    figures = measured.figures(EFFECT)
    bound = figures.bound(gain, t_quantile(-ndtri(alpha), figures.df))
    order = np.lexsort((bound, -measured.n))
    record = np.fmin.accumulate(np.append(np.inf, bound[order]))
    chosen = order[record[1:] < record[:-1]]
    return chosen, gain * bound[chosen]
