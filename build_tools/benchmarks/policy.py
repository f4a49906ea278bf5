"""The policy beside its own effect model, and the judging of a score beside grf's."""

from functools import partial

import numpy as np
import pandas as pd

from sklearn_subgroups import EffectRegressor, PolicyLearner
from sklearn_subgroups.metrics import evaluate_score

from .harness import Result, compare, with_r
from .model import fit_of

GRF = """
rows <- read.csv(commandArgs(TRUE))
took <- system.time(grf::rank_average_treatment_effect.fit(rows$effect_score, rows$score, "QINI"))
cat(took[["elapsed"]])
"""


def _learner(n_rows: int) -> Result:
    return compare(
        f"The policy, {n_rows:,} × 20",
        {
            "`EffectRegressor`": fit_of(EffectRegressor(), n_rows),
            "`PolicyLearner`": fit_of(PolicyLearner(), n_rows),
            "with a budget": fit_of(PolicyLearner(cost=0.1, budget=0.01), n_rows),
            "with `max_depth=2`": fit_of(PolicyLearner(cost=0.1, max_depth=2), n_rows),
        },
    )


def score() -> Result:
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"effect_score": rng.normal(size=100_000), "score": rng.random(100_000)})
    ours = {"`evaluate_score`": partial(evaluate_score, rows[["effect_score"]], rows["score"])}
    note = """Both are given the effect scores. grf gives the Qini alone, with its default of 200
        half-samples; ours gives every figure and the curve. Its line needs `Rscript` with grf."""
    result = compare("Judging a score, 100,000 rows", ours, note)
    return with_r(result, "grf's `rank_average_treatment_effect`", GRF, rows)


CASES = {
    "policy-small": partial(_learner, 2000),
    "policy-medium": partial(_learner, 50_000),
    "policy-large": partial(_learner, 1_000_000),
    "policy-score": score,
}
