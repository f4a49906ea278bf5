"""The proportional-odds model (McCullagh), with a shift for each stratum."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from ...target import renumber, sum_by
from ...typing import Floats, Ints
from .base import (
    DIVERGES,
    IS_ALIASED,
    MAX_STEPS,
    Coefficients,
    Model,
    NoEstimate,
    finite,
    invert,
    overshoots,
)


class ProportionalOdds(Model):
    title = "the proportional-odds model"
    cost = 10

    def fit(self, terms: Floats) -> Coefficients:
        level, stratum = np.unique(self.outcome, return_inverse=True)[1], renumber(self.stratum)
        if not (n_cuts := int(level.max())):
            raise NoEstimate(IS_ALIASED)
        design = np.hstack([terms, self.covariates, np.eye(stratum.max() + 1)[stratum, 1:]])
        below = sum_by(level, self.weight).cumsum()
        parameters = np.append(np.zeros(design.shape[1]), logit(below[:-1] / below[-1]))
        n_terms, width = terms.shape[1], design.shape[1]
        scores, information = self._derivatives(design, level, parameters)
        for _ in range(MAX_STEPS):
            inverse = invert(information, n_terms)[0]
            step = inverse @ (total := scores.sum(axis=0))
            if step @ total < 1e-10:
                of_terms = parameters[:n_terms], inverse[:n_terms, :n_terms]
                return finite(Coefficients(*of_terms, inverse[:n_terms] @ scores.T))
            step /= max(np.abs(step).max() / 2, 1)
            while n_cuts > 1 and np.diff((parameters + step)[width:]).min() <= 0:
                step /= 2  # the cuts must stay in order
            for _ in range(MAX_STEPS):
                scores, information = self._derivatives(design, level, parameters + step)
                if not overshoots(step, total, scores.sum(axis=0)):
                    break
                step /= 2
            parameters += step
        raise NoEstimate(DIVERGES)

    def _derivatives(
        self, design: Floats, level: Ints, parameters: Floats
    ) -> tuple[Floats, Floats]:
        """Return each row's weighted score, and the observed information."""
        slopes, cuts = np.split(parameters, [design.shape[1]])
        edges, is_edge = np.array([-np.inf, *cuts, np.inf]), np.eye(len(cuts) + 2)[:, 1:-1]
        # A row's chance is the gap between two logistic curves, at the cuts below and above it.
        ends = [expit(edges[level + side] - design @ slopes) for side in (0, 1)]
        chance = np.maximum(ends[1] - ends[0], 1e-300)
        scores, curvature = np.zeros((len(level), len(parameters))), 0.0
        for side, end in enumerate(ends):
            gradient = np.hstack([-design, is_edge[level + side]])
            density = (2 * side - 1) * end * (1 - end) / chance
            scores += density[:, None] * gradient
            curvature += gradient.T * (self.weight * density * (1 - 2 * end)) @ gradient
        weighted = scores * self.weight[:, None]
        return weighted, weighted.T @ scores - curvature
