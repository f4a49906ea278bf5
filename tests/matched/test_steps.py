import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups import make_target
from sklearn_subgroups._core.experiment import Experiment
from sklearn_subgroups._core.features import Table
from sklearn_subgroups._core.target import read_target
from sklearn_subgroups.matched._propensity import logistic_scores

KINDS = {
    "numbers": lambda x: x,
    "float32": lambda x: x.astype(np.float32),
    "dates": lambda x: pd.Timestamp("2020-01-01") + pd.to_timedelta(x * 100, unit="D"),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_step_in_the_propensity_is_placed_inside_its_bin(kind, has_gaps):
    rng = np.random.default_rng(0)
    x = rng.normal(size=100_000)
    if has_gaps:
        x[rng.random(len(x)) < 0.1] = np.nan
    table = Table(pd.DataFrame({"x": KINDS[kind](x), "noise": rng.normal(size=len(x))}))
    target = read_target(frame := make_target(rng.normal(size=len(x)), np.arange(len(x)) % 2))
    rows = Experiment(table, target, frame, is_randomised=False).covariates(rng)
    shared = x[rows.binned.codes[0] == 170]
    is_above = x > np.median(shared)  # as far as can be from both edges

    scores = logistic_scores(rows, rng.logistic(size=len(x)) < 4 * is_above - 2, rng)

    assert np.count_nonzero((scores > 0) != is_above) < len(shared) / 20
