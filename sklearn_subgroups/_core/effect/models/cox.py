"""Cox's model, with a baseline hazard for each stratum and Efron's ties."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ...typing import Floats, Ints
from ..estimands.curves import Curve
from ._cox import cox_terms
from .base import DIVERGES, MAX_STEPS, Coefficients, Model, NoEstimate, finite, invert, overshoots


class Residuals(NamedTuple):
    """Each row's share of the partial likelihood's derivatives, times its weight."""

    scores: Floats  # (n_rows, n_columns)
    information: Floats  # on the first column
    expected: Floats  # for an event: the mean of the first column among those at risk


class Cox(Model):
    title = "Cox's model"

    def in_order(self) -> Cox:
        model = replace(self, first=None).take(np.lexsort((self.outcome, self.stratum)))
        if model.start is None:
            return model
        # Complex numbers sort by their real part first.
        stops, starts = (model.stratum + 1j * time for time in (model.outcome, model.start))
        return replace(model, first=stops.searchsorted(starts, "right").astype(np.int64))

    def take(self, rows: Ints) -> Cox:
        """Once the rows are in order, ``rows`` must ascend."""
        if (taken := super().take(rows)).first is None:
            return taken
        n_before = np.bincount(rows + 1, minlength=len(self.row) + 1).cumsum(dtype=np.int64)
        return replace(taken, first=n_before.take(taken.first))

    def fit(self, terms: Floats) -> Coefficients:
        design, n_terms = self._design(terms), terms.shape[1]
        return finite(self._step_from(self.maximise(design, n_terms), design, n_terms))

    def score(self) -> Coefficients | None:
        """With no covariate, this is the stratified log-rank test."""
        if self.covariates.size:
            return None
        return self._step_from(np.zeros(1), self.treated[:, None], 1)

    def maximise(self, design: Floats, n_terms: int) -> Floats:
        """Return the log hazard ratios, to six digits, by Newton's method."""
        beta = np.zeros(design.shape[1])
        score, information = self._terms(design, beta, None)
        for _ in range(MAX_STEPS):
            step = invert(information, n_terms)[0] @ score
            largest = np.abs(step).max()
            # A covariate that separates the outcomes never stops, but ceases to matter.
            if largest < 1e-3 or step @ score < 1e-8:
                return beta + step / max(largest / 1.5, 1)
            step /= max(largest / 1.5, 1)
            for _ in range(MAX_STEPS):
                terms = self._terms(design, beta + step, None)
                if not overshoots(step, score, terms[0]):
                    break
                step /= 2
            beta, (score, information) = beta + step, terms
        raise NoEstimate(DIVERGES)

    def residuals(self, design: Floats, beta: Floats) -> tuple[Floats, Floats, Residuals]:
        """Return the score and the information at ``beta``, and each row's share of them."""
        by_row = np.zeros((len(design), design.shape[1] + 2))
        score, information = self._terms(design, beta, by_row)
        return score, information, Residuals(by_row[:, :-2], by_row[:, -2], by_row[:, -1])

    def test_proportional_hazards(self) -> float:
        """Return the p-value of Grambsch and Therneau's score test, for the arm.

        It asks whether the log hazard ratio moves with the share who have had the event.
        """
        assert self.event is not None
        design = self._design(self.treated[:, None])
        expected = self.residuals(design, self.maximise(design, 1))[2].expected
        curve = Curve.of(self.outcome, self.event, self.weight)
        time = 1 - np.append(1, curve.survival)[curve.rank]
        variance = self.event * expected * (1 - expected)
        time -= time @ variance / variance.sum()
        score = time @ (self.event * (self.treated - expected))
        return float(chdtrc(1, score**2 / (np.square(time) @ variance)))

    def _step_from(self, beta: Floats, design: Floats, n_terms: int) -> Coefficients:
        score, information, residuals = self.residuals(design, beta)
        inverse = invert(information, n_terms)[0][:n_terms]
        rises = -(beta[:n_terms] + inverse @ score)  # a lower hazard is a longer time
        influences = np.einsum("tc,rc->tr", -inverse, residuals.scores)
        return Coefficients(rises, inverse[:, :n_terms], influences)

    def _design(self, terms: Floats) -> Floats:
        columns = np.hstack([terms, self.covariates]) if self.covariates.size else terms
        return np.ascontiguousarray(columns)

    def _terms(self, design: Floats, beta: Floats, by_row: Floats | None) -> tuple[Floats, Floats]:
        assert self.event is not None
        columns = self.outcome, self.event, self.stratum, self.weight
        return cox_terms(*columns, design, beta, by_row, self.first)
