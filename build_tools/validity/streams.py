"""`fit_table`, on files that are sorted by arm and outcome, and far larger than its sample."""

from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow as pa

from sklearn_subgroups import SubgroupExplorer
from sklearn_subgroups.explore import _findings
from sklearn_subgroups.explore.stream import census, places

from . import explorer
from .cells import LEVEL, Cell, PValue

N_ROWS, N_SAMPLED, N_GROUPS = 3000, 500, 200


def _rare(rng: np.random.Generator, X: np.ndarray) -> tuple[pd.DataFrame, float]:
    """The sample has about five."""
    arm = rng.random(len(X)) < 0.2
    return pd.DataFrame({"outcome": rng.random(len(X)) < 0.01, "treatment": arm}), 0.0


DESIGNS = {
    **{name: explorer.DESIGNS[name] for name in ("normal", "lognormal, 80% treated")},
    "1% events, 20% treated": _rare,
    "strata, 20% to 75% treated": explorer.DESIGNS["strata, 20% to 75% treated"],
    "20 clusters, lognormal and doubled": explorer.DESIGNS["20 clusters, lognormal and doubled"],
    "600 clusters, joined into 200": partial(explorer._clusters, 600, False),
}


def fit(X: np.ndarray, y: pd.DataFrame, rng: np.random.Generator) -> SubgroupExplorer:
    frame = pd.DataFrame({**{f"x{j}": x for j, x in enumerate(X.T)}, **y})
    table = pa.table(frame.sort_values(["treatment", "outcome"], ignore_index=True))
    with (
        patch.object(census, "N_SAMPLED", N_SAMPLED),
        patch.object(places, "MAX_GROUPS", N_GROUPS),
        patch.object(_findings, "N_KEPT", 10**9),
    ):
        return SubgroupExplorer(random_state=rng).fit_table(table, **{name: name for name in y})


def errs(design: explorer.Design, rng: np.random.Generator) -> list[float]:
    """Whether any interval misses; the p-value of a difference; whether the overall one misses."""
    y, effect = design(rng, X := rng.random((N_ROWS, 4)))
    found, (lower, upper) = (fitted := fit(X, y, rng)).subgroups_, fitted.overall_.ci
    misses = ((found["lower"] > effect) | (found["upper"] < effect)).any()
    return [misses, PValue(fitted.heterogeneity_p_value_), lower > effect or upper < effect]


def finds(rng: np.random.Generator) -> list[float]:
    """A rise, by `fit` and by `fit_table`."""
    X, y = explorer.make_trial("0.45 in a corner, else −0.05", rng)
    fits = SubgroupExplorer(random_state=rng).fit(X, y), fit(X, y, rng)
    return [len(fitted.rises_) > 0 for fitted in fits]


CELLS = [
    *(Cell(f"table level: {n}", partial(errs, d), LEVEL, n_errors=3) for n, d in DESIGNS.items()),
    # The floor is that of the fit in memory.
    Cell("table power: a corner", finds, at_least=0.79 - explorer.PROTOTYPE_SLACK, max_runs=200),
]
