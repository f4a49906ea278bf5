"""Matching against MatchIt's and CausalML's."""

from functools import partial

import pandas as pd

from sklearn_subgroups import PropensityMatcher
from sklearn_subgroups.datasets import make_confounded_cohort

from .harness import Result, compare, with_r

MATCHIT = """
d <- read.csv(commandArgs(TRUE)[1])
library(MatchIt)
match <- function() matchit(treated ~ score, d, distance = d$score, ratio = 2, caliper = 0.2)
cat(min(replicate(3, system.time(suppressWarnings(match()))[["elapsed"]])))
"""


def matching() -> Result:
    from causalml.match import NearestNeighborMatch

    study = make_confounded_cohort(100_000, random_state=0)
    frame = pd.DataFrame({"treated": study.target["treatment"], "score": study.propensity})
    peer = NearestNeighborMatch(caliper=0.2, replace=False, ratio=2, random_state=0)

    def ours(method: str) -> object:
        matcher = PropensityMatcher(method=method, random_state=0)
        return matcher.fit(frame[["score"]], frame["treated"], propensity=frame["score"])

    result = compare(
        "Matching 100,000 rows on a given score, a fifth treated, two controls each",
        {
            "ours, with the balance table": partial(ours, "nearest"),
            "CausalML NearestNeighborMatch": partial(peer.match, frame, "treated", ["score"]),
            "ours, optimal": partial(ours, "optimal"),
        },
        "MatchIt's line needs `Rscript` with that package.",
    )
    return with_r(result, "R's MatchIt", MATCHIT, frame)


CASES = {"matching": matching}
