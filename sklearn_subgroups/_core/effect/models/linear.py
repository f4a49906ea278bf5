"""Generalised linear models, by reweighted least squares. Strata are taken out by centring."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, logit, polygamma

from ...target import sum_by
from ...typing import Bools, Floats
from .base import DIVERGES, MAX_STEPS, Coefficients, Model, NoEstimate, finite, invert

MAX_LINK = 30
# With a larger shape, a negative binomial is a Poisson.
MAX_SHAPE = 1e8


class Step(NamedTuple):
    """One weighted least-squares fit."""

    coefficients: Coefficients
    residuals: Floats
    rank: int


class LinearModel(Model):
    def least_squares(self, terms: Floats, response: Floats, weight: Floats) -> Step:
        columns, n_terms = [*terms.T, *self.covariates.T], terms.shape[1]
        design = np.array([self.centred(column, weight) for column in columns])
        response, weighted = self.centred(response, weight), design * weight
        inverse, rank = invert(weighted @ design.T, n_terms)
        beta = inverse @ (weighted @ response)
        residuals = response - beta @ design
        # Each coefficient that is fitted makes the residuals smaller than the errors.
        correction = math.sqrt(len(weight) / max(len(weight) - rank, 1))
        influences = correction * inverse[:n_terms] @ weighted * residuals
        found = Coefficients(beta[:n_terms], inverse[:n_terms, :n_terms], influences)
        return Step(found, residuals, rank)


class LeastSquares(LinearModel):
    title = "least squares with common slopes (ANCOVA)"

    def fit(self, terms: Floats) -> Coefficients:
        found, residuals, rank = self.least_squares(terms, self.outcome, self.weight)
        df = len(residuals) - rank - len(np.flatnonzero(np.bincount(self.stratum)))
        if df < 1:
            raise NoEstimate("the model has as many coefficients as there are rows")
        variance = self.weight @ np.square(residuals) / df
        return found._replace(covariance=found.covariance * variance, df=df)


class RatioModel(LinearModel):
    """Its coefficients are logarithms of ratios."""

    @abstractmethod
    def first_link(self) -> Floats:
        """Return each row's first linear predictor."""

    @abstractmethod
    def mean(self, link: Floats) -> tuple[Floats, Floats]:
        """Return each row's mean, and its derivative by the linear predictor."""

    def is_informative(self) -> Bools:
        """For each stratum. The others' baselines are infinite, and they fit perfectly."""
        return sum_by(self.stratum, self.weight * self.outcome) > 0

    def next_shape(self, mean: Floats, weight: Floats, shape: float) -> float:
        """Return a better θ, for a variance that is larger by the factor 1 + mean/θ."""
        return math.inf

    def fit(self, terms: Floats) -> Coefficients:
        return finite(self.maximise(terms)[0])

    def maximise(self, terms: Floats) -> tuple[Coefficients, Floats]:
        """Return the coefficients, and each row's linear predictor."""
        link, offset, shape = self.first_link(), 0 if self.offset is None else self.offset, math.inf
        prior_weight = self.weight * self.is_informative()[self.stratum]
        for _ in range(MAX_STEPS):
            mean, slope = self.mean(link)
            working = (self.outcome - mean) / slope
            weight = prior_weight * slope / (1 + mean / shape)
            found, residuals, _ = self.least_squares(terms, link - offset + working, weight)
            step = np.where(weight > 0, working - residuals, 0)
            link = (link + step.clip(-3, 3)).clip(-MAX_LINK, MAX_LINK)
            before, shape = shape, self.next_shape(self.mean(link)[0], prior_weight, shape)
            if weight @ np.square(step) < 1e-10 and abs(1 / shape - 1 / before) * mean.max() < 1e-5:
                return found, link
        raise NoEstimate(DIVERGES)


class Logistic(RatioModel):
    title = "logistic regression"

    def first_link(self) -> Floats:
        return logit(self.outcome / 2 + 0.25)

    def mean(self, link: Floats) -> tuple[Floats, Floats]:
        risk = expit(link)
        return risk, risk * (1 - risk)

    def is_informative(self) -> Bools:
        spared = sum_by(self.stratum, self.weight * (1 - self.outcome))
        return super().is_informative() & (spared > 0)


class LogLinear(RatioModel):
    """For a ratio of risks, or of amounts that are no counts."""

    title = "Poisson regression with the sandwich's error"
    has_own_error = False

    def first_link(self) -> Floats:
        return np.log((self.outcome + self.outcome.mean()) / 2 + 1e-12)

    def mean(self, link: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(link)
        return mean, mean


class NegativeBinomial(LogLinear):
    title = "negative binomial regression"
    has_own_error = True

    def next_shape(self, mean: Floats, weight: Floats, shape: float) -> float:
        """Take one Newton step on log θ, towards its maximum likelihood."""
        y = self.outcome
        if math.isinf(shape):  # start from the moments
            excess = weight @ (np.square(y - mean) - mean) / (weight @ np.square(mean))
            return float(1 / excess) if excess > 1 / MAX_SHAPE else math.inf
        counts, position = np.unique(y, return_inverse=True)
        of_counts, total = sum_by(position, weight), shape + mean
        score = of_counts @ (digamma(shape + counts) - digamma(shape))
        score += weight @ ((mean - y) / total - np.log1p(mean / shape))
        curvature = of_counts @ (polygamma(1, shape + counts) - polygamma(1, shape))
        curvature += weight @ (mean / (shape * total) - (mean - y) / np.square(total))
        curvature = score + shape * curvature
        step = np.clip(-score / curvature, -1, 1) if curvature < 0 else np.sign(score)
        return min(shape * math.exp(step), MAX_SHAPE)
