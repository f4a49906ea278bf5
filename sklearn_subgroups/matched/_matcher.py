"""``PropensityMatcher``."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, logit
from sklearn.base import BaseEstimator

from .._core.cohort.balance import measure_balance, weights_of_sets
from .._core.cohort.propensity import (
    column_limit,
    count_columns,
    logistic_scores,
    model_scores,
    too_many_features,
)
from .._core.design_checks import pooled_levels
from .._core.errors import InputError
from .._core.estimator.base import with_parameters
from .._core.estimator.parameters import (
    check_choice,
    check_classifier,
    check_integer,
    check_no_iterator,
    check_number,
)
from .._core.experiment import Experiment, code_and_check, read_experiment
from .._core.nuisance import Covariates
from .._core.persistence import SavedAsArrays
from .._core.seeds import draw_seed, spawn, streams
from .._core.text.wording import count
from .._core.typing import Bools, Floats, Ints
from ._columns import exact_feature, exact_values, find_columns, number_rows
from ._nearest import match_nearest
from ._optimal import match_optimal

# Smaller arms can be told apart by chance.
MIN_ROWS_TO_SEPARATE = 20


@with_parameters
class PropensityMatcher(SavedAsArrays, BaseEstimator):
    """Match each treated row to controls that were about as likely to be treated.

    Pass it to :class:`MatchedSubgroupSelector` as ``matcher``, or call :meth:`fit_predict`. No
    control is used twice, and no outcome is read.

    Parameters
    ----------
    ratio : int, default=2
        The most controls for a treated row. They are handed out in rounds, one at a time.
    caliper : float or None, default=0.2
        The largest gap in the propensity's logit, in standard deviations of that logit.
    estimator : classifier with ``predict_proba``, optional
        Predicts the arm, out of fold. By default, a logistic regression.
    exact : column names or positions, optional
        Columns in which the rows of a set must be equal.
    method : {"nearest", "optimal"}, default="nearest"
        ``"nearest"`` lets the treated rows choose in random order. ``"optimal"`` matches as many
        as it can in each round, with the least total distance. Past a million candidate pairs it
        looks only near the greedy answer.
    run_size : int, None or "auto", default="auto"
        Match only inside runs of this many rows, in the order of the propensity. Where controls
        run out, the partners that are left all lie on one side, which passes for an effect. Runs
        prevent that, and leave more rows unmatched. ``"auto"`` is ``4 * (ratio + 1)`` inside a
        selector, and no runs elsewhere: set it if you will test the sets yourself.
    waive : str or list of str, default=()
        Design checks that may fail without refusing the fit, by the names that ``DesignError``
        gives; or ``"all"``.
    random_state : int, RandomState, Generator or None, default=None
        Decides the order, and ties. Inside a selector, None follows the selector's seed.

    Attributes
    ----------
    matched_set_ : int array of shape (n_rows,)
        Each row's set; −1 if it is unmatched.
    propensity_ : array of shape (n_rows,)
        The chance of treatment that was matched on; NaN for rows that take no part.
    balance_ : DataFrame
        Each feature's standardised difference ``before`` and ``after`` matching.

    Examples
    --------
    >>> from sklearn_subgroups import PropensityMatcher
    >>> from sklearn_subgroups.datasets import load_nhefs
    >>> X, y = load_nhefs(return_X_y=True)
    >>> matcher = PropensityMatcher(exact="sex", random_state=0).fit(X, y["treatment"])
    >>> bool(matcher.balance_.loc["age", "before"] > 0.25)
    True
    >>> bool(matcher.balance_["after"].abs().max() < 0.1)
    True
    """

    _former_behaviour: ClassVar = {"run_size": None}

    _: KW_ONLY
    ratio: int = 2
    caliper: float | None = 0.2
    estimator: Any = None
    exact: Any = None
    method: str = "nearest"
    run_size: int | str | None = "auto"
    waive: Any = ()
    random_state: Any = None

    def fit(self, X: Any, y: Any, *, propensity: Any = None) -> PropensityMatcher:
        """Form the sets.

        Parameters
        ----------
        X : array, or pandas or polars frame, of shape (n_rows, n_features)
        y : array-like, or the frame from :func:`make_target`
            1 for treated, 0 for control, and −1 for rows that take no part. A frame's ``stratum``
            and ``subgroup`` are matched exactly, and its ``propensity`` is used.
        propensity : array-like, optional
            Your own chances of treatment, in place of a model's.

        Returns
        -------
        self
        """
        check_matcher(self)
        design = {"propensity": propensity}
        if "treatment" not in getattr(y, "columns", ()):
            y, design = np.zeros(len(y)), design | {"treatment": y}
        experiment = read_experiment(
            X, y, design, ("subgroup", "outcomes"), type(self).__name__, self.waive
        )
        if refused := {"cluster", "matched_set"} & set(experiment.frame):
            raise InputError(
                f"PropensityMatcher cannot honour the target's column {refused.pop()!r}. Pass one "
                "row for each unit, and no sets."
            )
        experiment = replace(experiment, is_randomised=False)
        experiment.check_arms()
        coding_rng, matching_rng = streams(self.random_state, 2)
        rows = code_and_check(experiment, coding_rng)
        matched_set, scores = form_sets(self, experiment, rows, matching_rng)
        self.matched_set_ = experiment.spread(matched_set, -1)
        self.propensity_ = experiment.spread(expit(scores), np.nan)
        treated = experiment.target.treated
        self.balance_ = measure_balance(rows, treated, weights_of_sets(treated, matched_set))
        return self

    def fit_predict(self, X: Any, y: Any, *, propensity: Any = None) -> Ints:
        """:meth:`fit`, and return ``matched_set_``."""
        return self.fit(X, y, propensity=propensity).matched_set_


def check_matcher(matcher: Any) -> None:
    if not isinstance(matcher, PropensityMatcher):
        raise InputError(
            f"matcher={matcher!r} is not allowed. Use None or a PropensityMatcher(); or pass "
            "your own sets to make_target as matched_set."
        )
    check_no_iterator(matcher)
    check_integer("ratio", matcher.ratio, 1)
    check_number("caliper", matcher.caliper, "(0, inf]", also=(None,))
    check_choice("method", matcher.method, ("nearest", "optimal"))
    check_integer("run_size", matcher.run_size, 2, also=("auto", None))
    check_classifier("estimator", matcher.estimator)


def form_sets(
    matcher: PropensityMatcher,
    experiment: Experiment,
    rows: Covariates,
    rng: np.random.Generator,
    also_exact: Sequence[int] = (),
    find_groups: Callable[[Floats], Ints] | None = None,
    auto_run_size: int | None = None,
) -> tuple[Ints, Floats]:
    """Return each row's set, or −1 if it is unmatched, and the logit that it was matched on.

    The rows of a set agree on the exact columns, the stratum and the subgroup, and on the groups
    that ``find_groups`` makes from the propensities. Arms that do not overlap are refused.
    """
    model_rng, order_rng = spawn(rng, 2)
    target, treated = experiment.target, experiment.target.treated
    named = () if matcher.exact is None else matcher.exact
    exact = {*find_columns("exact", named, rows.table), *also_exact}
    if target.propensity is None:
        scores = _estimate_logits(matcher.estimator, experiment, rows, exact, model_rng)
    else:
        scores = logit(target.propensity)

    within = [codes for codes in (target.stratum, target.subgroup) if codes is not None]
    if find_groups is not None:
        within.append(find_groups(expit(scores)))
    columns = [rows.table.column(j) for j in sorted(exact)]
    keys = [exact_values(exact_feature(column), column)[rows.positions()] for column in columns]
    block = number_rows([*keys, *within], len(rows))
    run_size = auto_run_size if isinstance(matcher.run_size, str) else matcher.run_size
    matched_set = _match(matcher, scores, block, treated, run_size, order_rng)

    of_treated, of_controls = scores[treated], scores[~treated]
    n_treated, n_control = len(of_treated), len(of_controls)
    is_apart = of_treated.min() > of_controls.max() or of_treated.max() < of_controls.min()
    if matched_set.max() < 0 or (is_apart and min(n_treated, n_control) >= MIN_ROWS_TO_SEPARATE):
        names = [repr(column.name) for column in columns] + (["the groups"] if within else [])
        raise InputError(
            f"There is no overlap between the arms: none of the {count(n_treated, 'treated row')} "
            f"is like any of the {count(n_control, 'control')} in its chance of treatment"
            + (f" and equal to it in {', '.join(names)}" if names and not is_apart else "")
            + ". Drop any column that decides the arm or follows from it, match exactly on fewer "
            "columns, or widen the caliper."
        )
    return matched_set, scores


def _estimate_logits(
    model: Any, experiment: Experiment, rows: Covariates, exact: set[int], rng: np.random.Generator
) -> Floats:
    """Return the logit of each row's propensity, by the user's ``model`` or the built-in one."""
    treated = experiment.target.treated
    experiment.inspection.enforce(pooled_levels(rows, exact))
    if model is not None:
        return model_scores(model, rows, treated, rng)
    others = [position for position in range(rows.table.n_columns) if position not in exact]
    if exact and others and count_columns(rows.binned) > column_limit(treated):
        rows = rows.columns(others)  # exact matching balances the rest without a model
    experiment.inspection.enforce(too_many_features(rows.binned, treated) if others else ())
    return logistic_scores(rows, treated, rng)


def _cut_into_runs(scores: Floats, block: Ints, run_size: int) -> Ints:
    """Return finer blocks of about ``run_size`` rows. Rows that tie stay together.

    The rows must be sorted by block, and then by score.
    """
    place = np.arange(len(block))
    opens_block = np.append(True, block[1:] != block[:-1])
    opens_tie = opens_block | np.append(True, scores[1:] != scores[:-1])
    block_start = np.maximum.accumulate(np.where(opens_block, place, 0))
    tie_start = np.maximum.accumulate(np.where(opens_tie, place, 0))
    return (tie_start - (tie_start - block_start) % run_size).astype(np.int64)


def _match(
    matcher: PropensityMatcher,
    scores: Floats,
    block: Ints,
    treated: Bools,
    run_size: int | None,
    rng: np.random.Generator,
) -> Ints:
    """Return each row's set, or −1. Each round gives a treated row one more control."""
    caliper = math.inf
    if matcher.caliper not in (None, math.inf):
        caliper = float(matcher.caliper or 0) * float(np.std(scores - scores[0], ddof=1))
    # Shuffled first, so that ties follow the seed and not the file.
    order = rng.permutation(len(scores))
    order = order[np.argsort(scores[order], kind="stable")]
    if block.any():
        order = order[np.argsort(block[order], kind="stable")]
    scores, block, is_free = scores[order], block[order], ~treated[order]
    if run_size is not None:
        block = _cut_into_runs(scores, block, run_size)
    treated_rows = rng.permutation(np.flatnonzero(~is_free)).astype(np.int64)
    sorted_set = np.full(len(order), -1, dtype=np.int64)
    for turn in range(matcher.ratio):
        seed = draw_seed(rng)
        partners = match_nearest(scores, block, is_free.view(np.uint8), treated_rows, caliper, seed)
        if matcher.method == "optimal":
            partners = match_optimal(scores, block, is_free, treated_rows, caliper, partners)
        treated_rows, partners = treated_rows[partners >= 0], partners[partners >= 0]
        if not len(treated_rows):
            break
        if turn == 0:
            sorted_set[treated_rows] = np.arange(len(treated_rows))
        sorted_set[partners], is_free[partners] = sorted_set[treated_rows], False
    matched_set = np.empty_like(sorted_set)
    matched_set[order] = sorted_set
    return matched_set
