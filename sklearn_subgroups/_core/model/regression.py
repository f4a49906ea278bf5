"""Every design and measure as one regression: outcome = prediction + dose × effect + noise.

The dose is the arm less its propensity (Robinson's decomposition, as in the R-learner). It has a
mean of 0 given the features, so a poor prediction adds noise but no bias.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..typing import Floats, Ints
from .chains import Scores


@dataclass(frozen=True, eq=False)
class Regression:
    outcome: Floats
    prediction: Any = 0.0  # each row's, or one for all
    dose: Any = 1.0  # 1 if the outcomes are effect scores already
    weight: Any = 1.0
    cluster: Ints | None = None

    @classmethod
    def of_scores(cls, score: Floats, information: Floats, cluster: Ints | None) -> Regression:
        # A row may have a score but no information, such as one with no events.
        information = np.maximum(information, 1e-9 * information.mean() or 1)
        return cls(score / information, weight=information, cluster=cluster)

    @property
    def has_baseline(self) -> bool:
        return np.ndim(self.dose) > 0

    def scores(self) -> Scores:
        residual = self._residual(0)
        information = np.broadcast_to(self.weight * np.square(self.dose), len(residual))
        return Scores(self.weight * self.dose * residual, 1.0 * information, self.cluster)

    def explained_share(self, effects: Any) -> float:
        """Return the share of the squared error that these effects save over their mean."""
        mean = self.scores()
        plain = self._loss(mean.score.sum() / (mean.information.sum() or 1))
        return 1 - self._loss(effects) / plain if plain else 0.0

    def baseline_scores(self, effects: Floats) -> Scores:
        """Return the scores whose model predicts the outcome less these effects."""
        weight = np.broadcast_to(self.weight, len(effects))
        return Scores(weight * (self.outcome - self.dose * effects), 1.0 * weight, self.cluster)

    def with_better(self, prediction: Floats, effects: Floats) -> Regression:
        """Return the regression with this prediction, if it leaves less than its own does."""
        other = replace(self, prediction=prediction)
        return other if other._loss(effects) < self._loss(effects) else self

    def _residual(self, effects: Any) -> Floats:
        residual = self.outcome - self.prediction - self.dose * effects
        weight = np.broadcast_to(self.weight, len(residual))
        if self.has_baseline and weight.any():
            # With uneven arms the effect would move a plain mean, so it is fitted beside the dose.
            dose = self.dose - np.average(self.dose, weights=weight)
            slope = np.sum(weight * dose * residual) / (np.sum(weight * dose**2) or 1)
            residual -= np.average(residual - slope * self.dose, weights=weight)
        return residual

    def _loss(self, effects: Any) -> float:
        return float(np.sum(self.weight * np.square(self._residual(effects))))
