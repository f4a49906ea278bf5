"""Turn a cohort into an experiment with known chances, which the one engine can then take."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ..errors import MATCHED, TREE, InputError
from ..experiment import Experiment, code_and_check
from ..nuisance import Covariates
from ..nuisance.doubly_robust import check_observational
from ..target import EXCLUDED, Target
from ..text.covariate_summary import summarise_covariates
from ..text.wording import percent
from ..typing import Bools, Floats
from .balance import measure_balance
from .overlap import MIN_PROPENSITY, Overlap
from .propensity import logistic_scores, model_scores, too_many_features

N_BINS = 50


def weigh_cohort(experiment: Experiment, model: Any, rng: np.random.Generator) -> Experiment:
    """Return it with each row's estimated propensity. Rows beyond the overlap take no part.

    ``model`` is "auto" or a classifier. No outcome is read.
    """
    target, treated = experiment.target, experiment.target.treated
    _check_design(target)
    rows = code_and_check(experiment, rng)
    if isinstance(model, str):
        experiment.inspection.enforce(too_many_features(rows.binned, treated))
        propensity = expit(logistic_scores(rows, treated, rng))
    else:
        propensity = expit(model_scores(model, rows, treated, rng))
    is_aside = np.minimum(propensity, 1 - propensity) < MIN_PROPENSITY
    _check_overlap(treated, is_aside, rows)
    everyone = experiment.everyone
    weighed = replace(
        everyone,
        arm=np.where(experiment.spread(is_aside), np.int8(EXCLUDED), everyone.arm),
        columns={**everyone.columns, "propensity": experiment.spread(propensity, 0.5)},
        origin=replace(everyone.origin, overlap=_measure(rows, treated, propensity, is_aside)),
    )
    return replace(
        experiment, everyone=weighed, inspection=replace(experiment.inspection, is_done=True)
    )


def _check_design(target: Target) -> None:
    check_observational(target)
    if len(target.treated_arms) > 1:
        raise InputError("propensity_model takes one treated arm. Compare one at a time.")
    if target.cluster is not None:
        raise InputError(
            "propensity_model does not combine with 'cluster' here. Give each cluster one row, or "
            "use ",
            TREE,
            ".",
            code="unsupported_column",
        )


def _check_overlap(treated: Bools, is_aside: Bools, rows: Covariates) -> None:
    """Refuse if most of the smaller arm has no counterpart, or an arm is left with next to none."""
    n_rows, n_aside = (np.bincount(arms, minlength=2) for arms in (treated, treated[is_aside]))
    smaller = n_rows.argmin()
    if 2 * n_aside[smaller] > n_rows[smaller] or (n_rows - n_aside).min() < 2:
        examples = ", ".join(map(str, rows.positions()[is_aside][:3]))
        raise InputError(
            f"The arms overlap too little: {n_aside[1]:,} of {n_rows[1]:,} treated rows and "
            f"{n_aside[0]:,} of {n_rows[0]:,} controls, such as rows {examples}, have a chance "
            f"under {percent(MIN_PROPENSITY)} of one of the arms. Leave out any feature that "
            "follows from the treatment, keep only rows that could have been in either arm, or "
            "use ",
            MATCHED,
            ".",
            code="no_overlap",
        )


def _measure(rows: Covariates, treated: Bools, propensity: Floats, is_aside: Bools) -> Overlap:
    counts = {"lower": np.arange(N_BINS) / N_BINS}
    for name, arm in (("control", ~treated), ("treated", treated)):
        counts[name] = np.histogram(propensity[arm], N_BINS, (0, 1))[0]
    weight = ~is_aside / np.where(treated, propensity, 1 - propensity).clip(MIN_PROPENSITY)
    n_control, n_treated = np.bincount(treated[is_aside], minlength=2).tolist()
    return Overlap(
        pd.DataFrame(counts),
        measure_balance(rows, treated, weight),
        (n_control, n_treated),
        summarise_covariates(rows, is_aside),
    )
