"""Rosenbaum's bound on the p-value of each group's signed-rank test."""

import math

import numpy as np
from scipy.special import ndtr

from .._core.typing import Floats, Ints
from ._magnitudes import SignedMagnitudes

# The exact law costs sets³. Beyond this the normal one is close; with bias it errs upward.
MAX_SETS_FOR_EXACT = 150


def signed_rank_bounds(signed: SignedMagnitudes, sign_bound: float) -> Floats:
    """Return the largest p-values for a rise and for a fall, with shape (2, n_groups).

    They hold if no sign has a probability above ``sign_bound``.
    """
    ranks = signed.doubled_rank
    sums = np.array([signed.total(ranks * (signed.sign == side)) for side in (1, -1)])
    bounds = np.ones_like(sums)
    tails: dict[bytes, Floats] = {}
    for group in np.flatnonzero(signed.sizes).tolist():
        start = signed.starts[group]
        group_ranks = ranks[start : start + signed.sizes[group]]
        if len(group_ranks) > MAX_SETS_FOR_EXACT:
            bounds[:, group] = _normal_tail(group_ranks, sign_bound, sums[:, group])
            continue
        if (key := group_ranks.tobytes()) not in tails:
            # Groups without ties share one law for each size; tied ones seldom repeat.
            tails = tails if len(tails) < 2 * MAX_SETS_FOR_EXACT else {}
            tails[key] = _exact_tail(group_ranks, sign_bound)
        bounds[:, group] = tails[key][sums[:, group].astype(np.intp)]
    return np.minimum(bounds, 1)


def _exact_tail(ranks: Ints, sign_bound: float) -> Floats:
    """Return P(T ≥ t) for t = 0, ..., Σranks. T has each rank with probability ``sign_bound``."""
    law, top = np.zeros(ranks.sum() + 1), 1
    law[0] = 1
    for rank in ranks[::-1].tolist():
        moved = sign_bound * law[:top]
        law[:top] -= moved
        law[rank : rank + top] += moved
        top += rank
    return np.cumsum(law[::-1])[::-1]


def _normal_tail(ranks: Ints, sign_bound: float, sums: Floats) -> Floats:
    """Return P(T ≥ sums) by the normal approximation, with a continuity correction."""
    spread = math.sqrt(sign_bound * (1 - sign_bound) * np.sum(np.square(ranks, dtype=np.float64)))
    half_step = np.gcd.reduce(ranks) / 2
    return ndtr((sign_bound * ranks.sum() + half_step - sums) / spread)
