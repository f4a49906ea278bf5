"""Every public estimator that finds a subgroup, set up to be quick."""

import inspect

import sklearn_subgroups
from sklearn_subgroups import SignificanceTreeClassifier
from sklearn_subgroups._core.estimator.base import SubgroupEstimator

QUICK = {
    "TESSScanner": {"n_permutations": 99},
    "SignificanceForestClassifier": {"n_estimators": 20},
    "HonestSelector": {"estimator": SignificanceTreeClassifier()},
}
ESTIMATORS = [
    kind(**QUICK.get(name, {}), random_state=0)
    for name, kind in inspect.getmembers(sklearn_subgroups, inspect.isclass)
    if issubclass(kind, SubgroupEstimator)
]


def name_of(estimator):
    return type(estimator).__name__
