"""Every estimator at its defaults, as the data grows."""

from functools import partial

import sklearn_subgroups
from sklearn_subgroups.datasets import make_confounded_cohort, make_corner_effect

from .harness import Result, figure, measure

SIZES = (1000, 100_000, 1_000_000)
ESTIMATORS = (
    "SubgroupExplorer",
    "EffectRegressor",
    "SignificanceTreeClassifier",
    "SignificanceForestClassifier",
    "TESSScanner",
    "GATESBands",
    "CrossfitI3",
    "MatchedSubgroupSelector",
)


def defaults() -> Result:
    rows = []
    for name in ESTIMATORS:
        make = make_confounded_cohort if name == "MatchedSubgroupSelector" else make_corner_effect
        fit = getattr(sklearn_subgroups, name)(random_state=0).fit
        studies = {f"{n:,}": make(n, 20, random_state=0) for n in SIZES}
        measures = [
            *measure({n: partial(fit, s.data, s.target) for n, s in studies.items()}).values()
        ]
        rows.append([f"`{name}`", *(figure(m.seconds) for m in measures), measures[-1].megabytes])
    return Result(
        "Default fits",
        ["seconds for", *(f"{n:,} rows" for n in SIZES), f"MB at {SIZES[-1]:,}"],
        rows,
        """The data are `make_corner_effect`, or `make_confounded_cohort` for matching, with 20
        columns; the largest `X` is 160 MB. They have an effect, so the scan cannot stop its
        permutations early.""",
    )


CASES = {"defaults": defaults}
