"""Matching against CausalML's, and the whole selector as the data grows."""

from functools import partial

import pandas as pd

from sklearn_subgroups import MatchedSubgroupSelector, PropensityMatcher
from sklearn_subgroups.datasets import make_confounded_cohort

from .harness import compare


def matching() -> None:
    from causalml.match import NearestNeighborMatch

    study = make_confounded_cohort(100_000, random_state=0)
    frame = pd.DataFrame({"treated": study.target["treatment"], "score": study.propensity})
    peer = NearestNeighborMatch(caliper=0.2, replace=False, ratio=2, random_state=0)

    def ours(method: str) -> object:
        matcher = PropensityMatcher(method=method, random_state=0)
        return matcher.fit(frame[["score"]], frame["treated"], propensity=frame["score"])

    compare(
        "Matching 100,000 rows on a given score, a fifth treated, two controls each",
        {
            "ours, with the balance table": partial(ours, "nearest"),
            "CausalML NearestNeighborMatch": partial(peer.match, frame, "treated", ["score"]),
            "ours, optimal": partial(ours, "optimal"),
        },
    )


def whole_fit() -> None:
    studies = {n: make_confounded_cohort(n, 20, random_state=0) for n in (100_000, 1_000_000)}
    compare(
        "Matched selector, 20 columns, every default",
        {
            f"ours, {n:,} rows ({study.data.nbytes / 1e6:.0f} MB)": partial(
                MatchedSubgroupSelector(random_state=0).fit, study.data, study.target
            )
            for n, study in studies.items()
        },
    )


CASES = {"matched-matching": matching, "matched-fit": whole_fit}
