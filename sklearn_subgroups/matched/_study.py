"""From an experiment to matched sets with residuals: the steps that `fit` and `score` share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.centring import Covariates
from .._core.experiment import Experiment
from .._core.parameters import make_generator, spawn
from .._core.target import Target
from .._core.target.design import sum_by, varying_groups
from .._core.typing import Floats, Ints
from .._core.warning import warn
from .._core.wording import count, plain
from ._matcher import PropensityMatcher, match_rows
from ._sets import Sets, arrange_sets, compared_values, digest_rows, find_residuals

REFUSED = {
    "propensity": "With known chances, use SignificanceTreeClassifier or CrossfitI3. To match on "
    "your own estimate, use PropensityMatcher().fit_predict(X, y, propensity=...)",
    "stratum": "To match within strata, put them in X and use PropensityMatcher(exact=...). For a "
    "stratified trial, use SignificanceTreeClassifier or CrossfitI3",
    "cluster": "Sets that share a cluster are not independent. Use one row for each cluster; or, "
    "if the clusters were randomised, SignificanceTreeClassifier or GATESBands",
}


@dataclass(frozen=True, eq=False)
class Study:
    rows: Covariates  # all that take part
    matched_set: Ints  # for each of those; −1 if unmatched
    sets: Sets
    # The matched rows, in the order of `sets`. Outcomes are turned so that higher is a gain.
    target: Target
    residuals: Floats
    values: Floats  # what the rows of a set are ranked by

    @property
    def positions(self) -> Ints:
        """Where the matched rows are in X."""
        return self.rows.positions()[self.sets.rows]


def check_columns(target: Target) -> None:
    for name, remedy in REFUSED.items():
        if getattr(target, name) is not None:
            raise ValueError(
                f"MatchedSubgroupSelector cannot honour the target's column {name!r}. {remedy}."
            )


def check_given_sets(experiment: Experiment) -> None:
    target = experiment.target
    assert target.matched_set is not None
    n_treated, n_control = (
        sum_by(target.matched_set, arm).astype(int) for arm in (target.treated, ~target.treated)
    )

    def refuse(faulty: Ints, fault: str, remedy: str) -> None:
        if len(faulty):
            first = faulty[0]
            label = plain(experiment.group_labels("matched_set")[first])
            raise ValueError(
                f"Column 'matched_set' has {count(len(faulty), 'set')} with {fault}, such as set "
                f"{label!r}: {n_treated[first]} treated and {n_control[first]} control. {remedy}"
            )

    one_armed = (
        "Set such rows' treatment to -1 to leave them out. In cross-validation, keep sets whole "
        "with sklearn_subgroups.model_selection.TreatmentKFold."
    )
    refuse(np.flatnonzero(n_treated == 0), "no treated row", one_armed)
    refuse(np.flatnonzero(n_control == 0), "no control", one_armed)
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


def warn_of_reused_rows(rows: Covariates, target: Target) -> None:
    """Copies that are all in one arm are what matching with replacement leaves."""
    key = pd.util.hash_array(target.outcome) ^ digest_rows(rows)
    is_copy = pd.Series(key).duplicated(keep=False).to_numpy()
    by_arm = [int(np.count_nonzero(is_copy & arm)) for arm in (target.treated, ~target.treated)]
    if min(by_arm) == 0 and max(by_arm) >= max(20, len(key) / 50):
        warn(
            f"{count(max(by_arm), 'row')}, all in one arm, repeat another row's features and "
            "outcome. If someone is in several sets, the sets are not independent and the "
            "guarantee fails. Match without replacement, for example with PropensityMatcher."
        )


def prepare_study(
    experiment: Experiment,
    rows: Covariates,
    matcher: PropensityMatcher,
    exact: Sequence[int],
    outcome_model: Any,
    direction: int,
    folds_over: bool,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Study:
    matching_rng, order_rng, model_rng = spawn(rng, 3)
    target = experiment.target
    matched_set = target.matched_set
    if matched_set is None:
        if matcher.random_state is not None:
            matching_rng = make_generator(matcher.random_state)
        matched_set, _ = match_rows(
            matcher,
            rows,
            target.treated,
            matching_rng,
            also_exact=exact,
            within=[] if target.subgroup is None else [target.subgroup],
        )
    else:
        warn_of_reused_rows(rows, target)
    outcomes = direction * target.outcomes
    sets = arrange_sets(matched_set, rows, outcomes, order_rng)
    # A model of counts, say, needs the outcome as it is.
    residuals = direction * find_residuals(
        outcome_model, rows, target.outcomes, sets, model_rng, n_jobs
    )
    matched = replace(target, outcomes=outcomes, matched_set=matched_set).take(sets.rows)
    values = residuals
    if folds_over:
        # Far from the centre is high. That distance is predicted too: noise can follow the arms.
        distances = np.abs(values - values.mean(axis=0))
        model = None if outcome_model is None else "auto"
        only = Sets(np.arange(len(sets.rows)), sets.of_row, sets.ends)
        values = find_residuals(model, rows.take(sets.rows), distances, only, model_rng, n_jobs)
    return Study(
        rows, matched_set, sets, matched, residuals, compared_values(matched.outcomes, values, sets)
    )
