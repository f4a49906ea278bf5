"""``TESSScanner``, with its whole test, against one search by AIF360's scan."""

import logging
from functools import partial

import numpy as np
import pandas as pd

from sklearn_subgroups import TESSScanner, make_target
from sklearn_subgroups.datasets import make_corner_effect

from .harness import Result, compare

N_LEVELS = (2, 2, 3, 3, 4, 5, 6, 7, 8)


def _fit(X, y, **options):
    return partial(TESSScanner(random_state=0, **options).fit, X, y)


def table() -> Result:
    logging.disable(logging.WARNING)  # AIF360 lists its missing extras on import
    from aif360.detectors import bias_scan

    rng = np.random.default_rng(0)
    numbers = pd.DataFrame({f"x{j}": rng.integers(k, size=12_000) for j, k in enumerate(N_LEVELS)})
    levels = numbers.astype("category")
    outcome = rng.normal(size=12_000)
    y = make_target(outcome, rng.random(12_000) < 0.5)
    peer = partial(
        bias_scan,
        numbers,
        pd.Series(1 * (outcome > 0)),
        pd.Series(np.full(12_000, 0.5)),
        favorable_value=1,
        scoring="BerkJones",
        num_iters=10,
        alpha=0.5,
    )
    return compare(
        "Scan, 12,000 × 9 with 2 to 8 levels, 10 restarts",
        {
            "ours, 999 permutations, columns as categories": _fit(levels, y, n_permutations=999),
            "ours, the same on two threads": _fit(levels, y, n_permutations=999, n_jobs=2),
            "ours, 999 permutations, columns as numbers": _fit(numbers, y, n_permutations=999),
            "ours at its default, which stops early: there is no effect": _fit(levels, y),
            "AIF360 bias_scan, one search and no test": peer,
        },
    )


def large() -> Result:
    trial = make_corner_effect(1_000_000, 20, random_state=0)
    return compare(
        f"Scan, 1,000,000 × 20 (X is {trial.data.nbytes / 1e6:.0f} MB), 99 permutations",
        {
            "ours": _fit(trial.data, trial.target, n_permutations=99),
            "ours on two threads": _fit(trial.data, trial.target, n_permutations=99, n_jobs=2),
        },
    )


CASES = {"scan-table": table, "scan-large": large}
