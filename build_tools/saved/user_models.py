"""Stand-ins for a user's own models. scikit-learn's would not open under its other versions.

Saved files name this module and these classes, so neither may change.
"""

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin


def _with_intercept(X):
    values = np.asarray(X, dtype=float)
    return np.column_stack([np.ones(len(values)), values])


class Line(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.slopes_ = np.linalg.lstsq(_with_intercept(X), y, rcond=None)[0]
        return self

    def predict(self, X):
        return _with_intercept(X) @ self.slopes_


class Odds(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.classes_, self.line_ = np.array([0, 1]), Line().fit(X, 4 * np.asarray(y) - 2)
        return self

    def predict_proba(self, X):
        treated = expit(self.line_.predict(X))
        return np.column_stack([1 - treated, treated])

    def predict(self, X):
        return self.predict_proba(X).argmax(axis=1)
