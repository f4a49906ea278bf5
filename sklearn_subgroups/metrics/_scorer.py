"""``subgroup_scorer``."""

from functools import partial
from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

from .._core.effect import subgroup_z
from .._core.estimator.base import SubgroupEstimator, check_both_arms
from .._core.estimator.composite import predict_group, transform_to_last
from .._core.estimator.parameters import check_choice
from .._core.experiment import read_experiment
from .._core.target import ESTIMABLE, KEYWORDS, with_keywords
from .._core.vocabulary import ALTERNATIVES


def _request_design() -> MetadataRequest:
    """A design column that did not arrive would change the score in silence."""
    request = MetadataRequest(owner="subgroup_scorer")
    for name in KEYWORDS:
        request.score.add_request(param=name, alias=True)
    return request


def _routed(scorer: Any) -> Any:
    scorer.get_metadata_routing = _request_design
    return scorer


@_routed
@with_keywords(KEYWORDS)
def subgroup_scorer(
    estimator: Any = None,
    X: Any = None,
    y: Any = None,
    *,
    alternative: str | None = None,
    **design: Any,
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
    treatment, target, and the target's other columns : optional
        As in ``fit``. Metadata routing delivers them.

    Returns
    -------
    float, or a scorer if no estimator is given
    """
    check_choice("alternative", alternative, (*ALTERNATIVES, None))
    if estimator is None:
        return _routed(partial(subgroup_scorer, alternative=alternative))
    last, transformed = transform_to_last(estimator, X, stops_at_test=True)
    if isinstance(last, SubgroupEstimator):
        z = last.score(transformed, y, **design)
        if alternative is None:
            return z
        z *= last._score_direction()
    else:
        experiment = read_experiment(X, y, design, ESTIMABLE, "subgroup_scorer")
        check_both_arms(experiment.everyone)
        z = subgroup_z(experiment.everyone, predict_group(last, transformed))
    return abs(z) if alternative == "two-sided" else -z + 0.0 if alternative == "less" else z
