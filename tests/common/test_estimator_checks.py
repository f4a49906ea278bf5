"""scikit-learn's own checks, through an adapter that turns their ``y`` into an experiment."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.feature_selection import VarianceThreshold
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_subgroups import EffectRegressor
from sklearn_subgroups.model_selection import OnOutcome
from sklearn_subgroups.policy import _forward
from tests.estimators import ESTIMATORS, name_of


def experiment(y):
    """The arms alternate. Noise keeps ``y``, which some checks copy from X, from being a leak."""
    if y is None or sparse.issparse(y):
        return {"y": y}
    outcome = np.asarray(y)
    rows = np.arange(len(outcome))
    if outcome.ndim == 1 and outcome.dtype.kind in "biuf":
        outcome = outcome + np.sin(rows) / 10
    return {
        "y": outcome,
        "treatment": rows % 2,
        "matched_set": np.minimum(rows, len(rows) - 2) // 2,
    }


def adapt(estimator):
    kind = type(estimator)

    def design(y):
        columns = experiment(y)
        if name_of(estimator) != "MatchedSubgroupSelector":
            columns.pop("matched_set", None)
        return columns

    def fit(self, X, y=None):
        return kind.fit(self, X, **design(y))

    def score(self, X, y=None):
        return kind.score(self, X, **design(y))

    name = f"Adapted{kind.__name__}"
    # A global, so that it can be pickled.
    methods = {"__init__": kind.__init__, "fit": fit, "score": score}
    globals()[name] = type(name, (kind,), methods | {"__module__": __name__})
    return globals()[name](**estimator.get_params(deep=False))


@pytest.mark.filterwarnings("ignore:Nothing can be selected", "ignore:The design allows")
@parametrize_with_checks(
    [*map(adapt, [*ESTIMATORS, EffectRegressor(random_state=0)]), OnOutcome(VarianceThreshold())]
)
def test_scikit_learns_checks(estimator, check, monkeypatch):
    monkeypatch.setattr(_forward, "MIN_UNITS", 2)  # some checks have only ten rows
    check(estimator)
