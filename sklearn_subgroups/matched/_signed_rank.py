"""Rosenbaum's bound on the p-value of each group's signed-rank test."""

import math

import numpy as np
from scipy.special import ndtr

from .._core.typing import Floats, Ints
from ._evidence import Evidence

# The exact law costs sets³. Beyond this the normal one is close; with bias it errs upward.
MAX_SETS_FOR_EXACT = 150


def signed_rank_bounds(evidence: Evidence, chance: float) -> Floats:
    """Shape (2, n_groups): for a rise and for a fall, if each sign has at most this ``chance``."""
    ranks = evidence.doubled_rank
    sums = np.array([evidence.total(ranks * (evidence.sign == side)) for side in (1, -1)])
    bounds = np.ones_like(sums)
    tails: dict[bytes, Floats] = {}
    for group in np.flatnonzero(evidence.sizes).tolist():
        start = evidence.starts[group]
        own = ranks[start : start + evidence.sizes[group]]
        if len(own) > MAX_SETS_FOR_EXACT:
            bounds[:, group] = _normal_tail(own, chance, sums[:, group])
            continue
        if (key := own.tobytes()) not in tails:
            # Groups without ties share one law for each size; tied ones seldom repeat.
            tails = tails if len(tails) < 2 * MAX_SETS_FOR_EXACT else {}
            tails[key] = _exact_tail(own, chance)
        bounds[:, group] = tails[key][sums[:, group].astype(np.intp)]
    return np.minimum(bounds, 1)


def _exact_tail(ranks: Ints, chance: float) -> Floats:
    law, top = np.zeros(ranks.sum() + 1), 1
    law[0] = 1
    for rank in ranks[::-1].tolist():
        moved = chance * law[:top]
        law[:top] -= moved
        law[rank : rank + top] += moved
        top += rank
    return np.cumsum(law[::-1])[::-1]


def _normal_tail(ranks: Ints, chance: float, sums: Floats) -> Floats:
    spread = math.sqrt(chance * (1 - chance) * np.sum(np.square(ranks, dtype=np.float64)))
    half_step = np.gcd.reduce(ranks) / 2
    return ndtr((chance * ranks.sum() + half_step - sums) / spread)
