"""Judge anyone's policy or score: check the user's arguments, then put them to a judge."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.cohort.weighting import weigh_cohort
from .._core.design_checks import Inspection, check_target
from .._core.effect import EffectEstimate
from .._core.errors import InputError
from .._core.estimator.parameters import (
    check_alpha,
    check_choice,
    check_classifier,
    check_integer,
    direction_of,
)
from .._core.experiment import Experiment, SampleCounts, check_arms, code_and_check, count_sample
from .._core.features import DATE, Encoding, Table, code_table
from .._core.frames import as_numbers, as_series, check_same_order, row_labels
from .._core.nuisance import Covariates, Learner
from .._core.policy.adjusting import Adjusted
from .._core.policy.evaluation import MICROSECONDS_A_YEAR, ScoreEvaluation, evaluate, project
from .._core.policy.gains import MEASURES, with_horizon
from .._core.policy.judging import Judge, strata_that_lack_an_arm
from .._core.policy.terms import as_chances, check_costs, cost_of_each, net_gain, read_arms
from .._core.seeds import make_generator
from .._core.target import (
    MeasureRequest,
    Target,
    check_columns,
    check_horizon,
    gather_target,
    read_target,
)
from .._core.text.wording import count
from .._core.typing import Bools, Floats


def policy_value(
    y: Any,
    policy: Any,
    cost: Any = 0,
    baseline: Any = None,
    *,
    X: Any = None,
    propensity_model: Any = None,
    alternative: str = "greater",
    measure: str = "auto",
    horizon: float | None = None,
    alpha: float = 0.05,
    waive: Any = (),
) -> EffectEstimate:
    """Estimate what a policy gains for each row, net of its cost, over a baseline.

    The policy must not have been learned from these rows' outcomes.

    Parameters
    ----------
    y : frame
        The target, from :func:`make_target`; or your own ``effect_score``.
    policy : array-like of shape (n_rows,), or one arm
        Each row's arm, by your own labels. With one treated arm, booleans do too; and so do 0 and
        1, unless they are labels.
    cost : float, array-like of shape (n_rows,), or a dict of either by treated arm, default=0
        In the outcome's units, beyond control's.
    baseline : array-like of shape (n_rows,), or one arm, optional
        Today's policy. By default, control for all.
    X : array or frame, optional
        Features from before treatment. A cross-fitted model of them takes out noise.
    propensity_model : "auto" or a classifier, optional
        For data that were not randomised. ``X`` must then hold every confounder.
    alternative : {"greater", "less"}, default="greater"
        Whether a higher or a lower outcome is the gain. A gain is positive either way.
    measure : {"auto", "difference", "rmst", "survival"}, default="auto"
        With the target's ``event``, "auto" is the restricted mean.
    horizon : float, optional
    alpha : float, default=0.05
        The interval and the test are two-sided.
    waive : str or list of str, default=()
        Design checks that may fail with a warning.

    Returns
    -------
    EffectEstimate

    Examples
    --------
    >>> from sklearn_subgroups.datasets import make_corner_effect
    >>> from sklearn_subgroups.metrics import policy_value
    >>> trial = make_corner_effect(20_000, inside=1, outside=0, random_state=0)
    >>> gain = policy_value(trial.target, trial.data[:, 0] > 0.5, cost=0.1, X=trial.data)
    >>> gain.ci[0] < 0.2 < gain.ci[1]
    True
    """
    options = alternative, measure, horizon, alpha, waive
    rows = Rows.read("policy_value", ("arms", "metric"), y, X, propensity_model, *options)
    labels = rows.everyone.arm_labels
    chances = []
    for name, arms in (
        ("policy", policy),
        ("baseline", labels[0] if baseline is None else baseline),
    ):
        positions = read_arms(rows.column(arms, name), labels, name, rows.everyone.included)
        chances.append(as_chances(positions[rows.is_judged], len(labels)))
    costs = [
        check_costs(as_numbers(rows.column(given, "cost"), "cost"), "cost", rows.everyone.included)
        for given in cost_of_each(cost, labels)
    ]
    contrast = net_gain(*chances, np.column_stack(costs)[rows.is_judged])  # type: ignore[call-arg]
    return rows.judge.estimate(*contrast, alpha)


def evaluate_score(
    y: Any,
    score: Any,
    n_groups: int = 5,
    other: Any = None,
    *,
    X: Any = None,
    propensity_model: Any = None,
    alternative: str = "greater",
    measure: str = "auto",
    horizon: float | None = None,
    alpha: float = 0.05,
    waive: Any = (),
) -> ScoreEvaluation:
    """Say how well a score ranks rows by their gain: Qini, AUTOC, GATES, BLP and CLAN.

    The score must not have been learned from these rows' outcomes.

    Parameters
    ----------
    y : frame
        The target, with one treated arm; or your own ``effect_score``.
    score : array-like of shape (n_rows,)
        Higher for those who should gain more.
    n_groups : int, default=5
        Of equal size, by the score. Tied rows stay together, so there may be fewer.
    other : array-like of shape (n_rows,), optional
        Another score, to compare on the same rows.
    X, propensity_model, alternative, measure, horizon, alpha, waive
        As for :func:`policy_value`. ``X`` also gives the ``profile``.

    Returns
    -------
    ScoreEvaluation

    Examples
    --------
    >>> from sklearn_subgroups.datasets import make_ranked_effect
    >>> from sklearn_subgroups.metrics import evaluate_score
    >>> trial = make_ranked_effect(5000, random_state=0)
    >>> evaluate_score(trial.target, trial.data[:, 0]).qini.ci[0] > 0
    True
    """
    check_integer("n_groups", n_groups, 2, 100)
    options = alternative, measure, horizon, alpha, waive
    rows = Rows.read("evaluate_score", ("metric",), y, X, propensity_model, *options)
    rows.refuse_denominator("evaluate_score")
    return evaluate(
        rows.judge,
        rows.numbers(score, "score"),
        rows.covariates,
        alpha,
        n_groups=n_groups,
        other=None if other is None else rows.numbers(other, "other"),
        direction=direction_of(alternative),
        counts=rows.counts,
        is_randomised=propensity_model is None,
    )


def best_linear_projection(
    y: Any,
    features: Any,
    *,
    X: Any = None,
    propensity_model: Any = None,
    measure: str = "auto",
    horizon: float | None = None,
    alpha: float = 0.05,
    waive: Any = (),
) -> pd.DataFrame:
    """Fit the effect by a straight line in some features, which were chosen beforehand.

    The effect need not be linear: the slopes are those of the line that comes nearest to it.

    Parameters
    ----------
    y : frame
        The target, with one treated arm; or your own ``effect_score``.
    features : array or frame of shape (n_rows, n_features)
        Text gets a slope for each level but the first. A gap gets the median, and a flag. A
        date's slope is for each year.
    X, propensity_model, measure, horizon, alpha, waive
        As for :func:`policy_value`.

    Returns
    -------
    DataFrame
        A row for the intercept and for each slope, with ``estimate``, ``standard_error``,
        ``lower``, ``upper`` and ``p_value``. Each interval is robust, and stands alone.

    Examples
    --------
    >>> from sklearn_subgroups.datasets import load_star
    >>> from sklearn_subgroups.metrics import best_linear_projection
    >>> X, y = load_star(return_X_y=True)
    >>> best_linear_projection(y, X[["gender"]], X=X).index.tolist()
    ['intercept', 'gender=male']
    """
    options = "greater", measure, horizon, alpha, waive
    rows = Rows.read("best_linear_projection", ("metric",), y, X, propensity_model, *options)
    rows.refuse_denominator("best_linear_projection")
    if np.ndim(features) == 1:
        features = as_series(features, "features").to_frame(getattr(features, "name", None) or 0)
    table, judged = Table(features), np.flatnonzero(rows.is_judged)
    rows.check_rows(table.n_rows, table.index, "features")
    coded = code_table(table, make_generator(0), rows=judged).features
    columns = Encoding.learn(coded, table, judged).transform(table, judged, drops_first=True)
    dates = [feature.name for feature in coded if feature.kind == DATE and feature.name in columns]
    columns[dates] /= MICROSECONDS_A_YEAR
    is_repeat = columns.T.duplicated() & columns.columns.str.endswith(" is missing")
    columns = columns.loc[:, ~is_repeat]  # columns that share their gaps share one flag
    estimates = project(rows.judge, columns.to_numpy(), alpha)
    return pd.DataFrame(
        [(e.effect, e.standard_error, *e.ci, e.p_value) for e in estimates],
        index=["intercept", *columns],
        columns=["estimate", "standard_error", "lower", "upper", "p_value"],
    )


@dataclass(frozen=True, eq=False)
class Rows:
    """A checked target, with the rows of it that can judge."""

    frame: pd.DataFrame
    everyone: Target
    judge: Judge
    is_judged: Bools  # among all the rows
    covariates: Covariates | None  # of those
    counts: SampleCounts

    @classmethod
    def read(
        cls,
        user: str,
        honoured: tuple[str, ...],
        y: Any,
        X: Any,
        propensity_model: Any,
        alternative: str,
        measure: str,
        horizon: float | None,
        alpha: float,
        waive: Any,
    ) -> Rows:
        check_alpha(alpha)
        check_choice("alternative", alternative, ("greater", "less"))
        check_choice("measure", measure, MEASURES)
        check_classifier("propensity_model", propensity_model)
        frame, rng, rows = gather_target(y), make_generator(0), None
        check_columns(frame, ("score", "time", *honoured), user)
        everyone = read_target(frame, MeasureRequest(measure, horizon, of_times="rmst"))
        target, inspection = everyone.participants(), Inspection.of(frame, waive, user)
        check_arms(target, len(everyone))
        check_horizon(target)
        is_randomised, target = propensity_model is None, with_horizon(target)
        if X is not None:
            experiment = Experiment(Table(X), everyone, frame, is_randomised, inspection)
            if not is_randomised:
                experiment = weigh_cohort(experiment, propensity_model, rng)
                everyone, target = experiment.everyone, experiment.target
            rows = code_and_check(experiment, rng)
        elif is_randomised:
            inspection.enforce(check_target(everyone, target, is_randomised))
        else:
            raise InputError("propensity_model needs X. Pass the confounders as X.")
        inspection.enforce(strata_that_lack_an_arm(target))
        adjusted = Adjusted.of(rows, target, direction_of(alternative), Learner("auto"), rng)
        judge, kept = adjusted.judge()
        is_judged = everyone.included.copy()
        is_judged[everyone.included] = kept
        counts = count_sample(everyone, target).after(inspection)
        counts = replace(counts, n_one_armed=int(np.count_nonzero(~kept)))
        return cls(frame, everyone, judge, is_judged, rows and rows.take(kept), counts)

    def check_rows(self, n_rows: int, index: Any, name: str) -> None:
        if n_rows != len(self.everyone):
            raise InputError(
                f"{name} has {count(n_rows, 'row')} and y has {len(self.everyone):,}. Pass one "
                "value for each row of y."
            )
        check_same_order({"y": row_labels(self.frame), name: index})

    def column(self, values: Any, name: str) -> pd.Series:
        """Return a value for every row. One value stands for all."""
        if np.ndim(values) == 0:
            return pd.Series([values]).repeat(len(self.everyone))
        column = as_series(values, name)
        self.check_rows(len(column), row_labels(values), name)
        return column

    def numbers(self, values: Any, name: str) -> Floats:
        """Return the judged rows' values, which must be finite."""
        numbers = as_numbers(self.column(values, name), name)
        if (bad := ~np.isfinite(numbers) & self.everyone.included).any():
            raise InputError(
                f"{name} is missing or infinite in {count(int(bad.sum()), 'row')}, such as row "
                f"{bad.argmax()}. Fill them in, or remove those rows."
            )
        if np.array_equal(numbers[self.is_judged], self.everyone.outcome[self.is_judged]):
            raise InputError(
                f"{name} is the outcome. Pass a score that was known before treatment."
            )
        return numbers[self.is_judged]

    def refuse_denominator(self, user: str) -> None:
        if "denominator" in self.everyone.columns:
            raise InputError(
                f"{user} cannot honour the target's column 'denominator'. For the ratio in a "
                "group of scores, use subgroup_effect.",
                code="unsupported_column",
            )
