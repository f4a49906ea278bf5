"""Which designs and which given sets the selector can honour."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._core.design_checks import Failure
from .._core.errors import BANDS, I3, MATCHED, TREE, USE_FOLDS, InputError
from .._core.experiment import Experiment
from .._core.nuisance import Covariates
from .._core.target import Target, sum_by, varying_groups
from .._core.text.wording import count, plain
from .._core.typing import Ints
from ._sets import digest_rows

GIVEN = "To match on your own estimate, use PropensityMatcher().fit_predict(X, y, propensity=...)"
EXACT = "To match within strata, put them in X and use PropensityMatcher(exact=...)"
DEPENDENT = "Sets that share a cluster are not independent. Use one row for each cluster"
REFUSED = {
    "propensity": ["With known chances, use ", TREE, " or ", I3, f". {GIVEN}"],
    "stratum": [f"{EXACT}. For a stratified trial, use ", TREE, " or ", I3],
    "cluster": [f"{DEPENDENT}; or, if the clusters were randomised, ", TREE, " or ", BANDS],
}


def refuse_randomised_design(target: Target) -> None:
    for name, remedy in REFUSED.items():
        if getattr(target, name) is not None:
            raise InputError(
                MATCHED,
                f" cannot honour the target's column {name!r}. ",
                *remedy,
                ".",
                code="unsupported_column",
            )


def check_given_sets(experiment: Experiment) -> None:
    """Refuse a set that lacks an arm, has several rows of both, or spans subgroups."""
    target = experiment.target
    assert target.matched_set is not None
    n_treated = sum_by(target.matched_set, target.treated).astype(int)
    n_control = sum_by(target.matched_set, ~target.treated).astype(int)

    def refuse(faulty: Ints, fault: str, *remedy: str) -> None:
        if len(faulty):
            first = faulty[0]
            label = plain(experiment.group_labels("matched_set")[first])
            raise InputError(
                f"Column 'matched_set' has {count(len(faulty), 'set')} with {fault}, such as set "
                f"{label!r}: {n_treated[first]} treated and {n_control[first]} control. ",
                *remedy,
            )

    one_armed = ("Set such rows' treatment to -1 to leave them out.", USE_FOLDS)
    refuse(np.flatnonzero(n_treated == 0), "no treated row", *one_armed)
    refuse(np.flatnonzero(n_control == 0), "no control", *one_armed)
    refuse(
        np.flatnonzero(np.minimum(n_treated, n_control) > 1),
        "several rows of both arms",
        "Split it into sets with one treated row or one control. If the label stands for "
        "unmatched rows, replace it with -1.",
    )
    if target.subgroup is not None:
        spanning = varying_groups(target.subgroup, target.matched_set)
        refuse(
            spanning, "more than one subgroup", "Give each set one subgroup, or match within them."
        )


def reused_rows(rows: Covariates, target: Target) -> Iterator[Failure]:
    """Yield a failure if many rows of one arm are copies, as matching with replacement leaves."""
    key = pd.util.hash_array(target.outcome) ^ digest_rows(rows)
    is_copy = pd.Series(key).duplicated(keep=False).to_numpy()
    by_arm = [int(np.count_nonzero(is_copy & arm)) for arm in (target.treated, ~target.treated)]
    if min(by_arm) == 0 and max(by_arm) >= max(20, len(key) / 50):
        yield Failure(
            "repeated_rows",
            f"{count(max(by_arm), 'row')}, all in one arm, repeat another row's features and "
            "outcome. If someone is in several sets, the sets are not independent and the "
            "guarantee fails.",
            "Match without replacement, for example with PropensityMatcher.",
        )
