"""One exactly uniform p-value for each group, from a permutation test of its rank sum."""

from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from .._core.randomisation import Randomisation
from .._core.seeds import draw_seed
from .._core.target import Target, cross, per_group, sum_by
from .._core.typing import Floats, Ints
from ._rank_sums import count_as_extreme

# Units times draws in one task: about a tenth of a second.
WORK_PER_BATCH = 30_000_000


def group_p_values(
    target: Target,
    group: Ints,
    residual: Floats,
    n_draws: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Floats:
    """Return each group's permutation p-value, which is small if its treated rows rank high.

    ``residual`` must not depend on the arms.
    """
    ranks = pd.Series(residual).groupby(group).rank().to_numpy()
    # Doubled, tied ranks are whole numbers. Centred, a coin or a large cluster adds nothing by
    # merely being treated.
    scores = 2 * ranks - (np.bincount(group)[group] + 1)
    row = np.arange(len(group))  # one for each unit of randomisation
    if target.cluster is not None:
        scores, row = sum_by(target.cluster, scores), per_group(row, target.cluster)
    order = np.argsort(group[row], kind="stable")
    scores, row = scores[order].astype(np.int64), row[order]
    cell, group, treated = cross(group, target.block)[row], group[row], target.treated[row]
    propensity = None if target.propensity is None else target.propensity[row]

    randomisation = Randomisation.within(treated, cell, propensity)
    ends = np.cumsum(np.bincount(group), dtype=np.int64)
    observed = np.add.reduceat(scores * treated, ends - np.bincount(group))
    seed, size = draw_seed(rng), max(WORK_PER_BATCH // len(scores), 1)
    count = partial(count_as_extreme, randomisation, scores, ends, observed, seed)
    batches = Parallel(n_jobs, prefer="threads")(
        delayed(count)(first, min(size, n_draws - first)) for first in range(0, n_draws, size)
    )
    greater, equal = np.transpose(sum(batches))
    # Ties are broken at random. A discrete p-value's distance from ½ could give away its side.
    return (greater + rng.random(len(ends)) * (1 + equal)) / (n_draws + 1)
