"""``subgroup_scorer``."""

from functools import partial
from typing import Any

from .._core.base import SubgroupEstimator, check_both_arms
from .._core.composite import predict_group, transform_to_last
from .._core.effect import subgroup_z
from .._core.experiment import read_experiment
from .._core.parameters import ALTERNATIVES, check_choice


def subgroup_scorer(
    estimator: Any = None, X: Any = None, y: Any = None, *, alternative: str | None = None
) -> Any:
    """The ``score`` of this library's estimators, for anything whose ``predict`` is 0 or 1.

    That is the z-statistic of the effect among the rows predicted 1. Pass it as
    ``scoring=subgroup_scorer``, or as ``scoring=subgroup_scorer(alternative="less")``.

    Parameters
    ----------
    estimator : a fitted estimator, pipeline or search
    X, y
        The features, and the target from :func:`~sklearn_subgroups.make_target`.
    alternative : {"greater", "less", "two-sided"}, optional
        Which effect scores high. By default that of this library's estimator, else "greater".

    Returns
    -------
    float, or a scorer if no estimator is given
    """
    check_choice("alternative", alternative, (*ALTERNATIVES, None))
    if estimator is None:
        return partial(subgroup_scorer, alternative=alternative)
    last, transformed = transform_to_last(estimator, X, stops_at_test=True)
    if isinstance(last, SubgroupEstimator):
        z = last.score(transformed, y)
        if alternative is None:
            return z
        z *= last._score_direction()
    else:
        experiment = read_experiment(X, y, {}, ("subgroup", "measure"), "subgroup_scorer")
        check_both_arms(experiment.everyone)
        z = subgroup_z(experiment.everyone, predict_group(last, transformed))
    return abs(z) if alternative == "two-sided" else -z + 0.0 if alternative == "less" else z
