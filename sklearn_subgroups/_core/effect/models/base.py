"""What the engine asks of a model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from ...target import sum_by
from ...typing import Bools, Floats, Ints

Self = TypeVar("Self", bound="Model")

MAX_STEPS = 60
# A logarithm of a ratio is on its way to infinity if it, or its standard error, is beyond this.
MAX_LOG_RATIO = 15
DIVERGES = "the model does not converge: the arm and the covariates separate the outcomes"
IS_ALIASED = "the arm or the outcome does not vary, given the strata and any covariates"


class NoEstimate(Exception):
    """The model has no finite estimate. The message says why."""


class Coefficients(NamedTuple):
    """Those of some terms of a model, each as a rise."""

    rises: Floats  # (n_terms,)
    covariance: Floats  # (n_terms, n_terms): the model's own, if all weights are 1
    influences: Floats  # (n_terms, n_rows)
    df: float = math.inf  # of that covariance


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A model with its rows. Each stratum has a baseline of its own."""

    row: Ints  # where each is in its sample
    outcome: Floats
    treated: Floats
    stratum: Ints
    weight: Floats
    covariates: Floats  # (n_rows, n_covariates), each with a spread near 1
    event: Floats | None = None
    start: Floats | None = None
    first: Ints | None = None  # once in order: the first row at whose time each one is at risk
    offset: Floats | None = None
    prediction: Floats | None = None  # of the working outcome, for a marginal adjustment

    title: ClassVar[str]
    has_own_error: ClassVar[bool] = True  # if not, only the sandwich's can be trusted
    cost: ClassVar[int] = 1  # of a fit, beside that of Cox's model

    @abstractmethod
    def fit(self, terms: Floats) -> Coefficients:
        """Estimate these terms, of shape (n_rows, n_terms), or raise ``NoEstimate``."""

    def score(self) -> Coefficients | None:
        """Return one Newton step from no effect, if the model's usual test is the score test."""
        return None

    def in_order(self: Self) -> Self:
        """Return the rows in the order that ``fit`` needs."""
        return self

    def take(self: Self, rows: Ints) -> Self:
        taken = {name: v.take(rows, axis=0) for name, v in vars(self).items() if v is not None}
        return type(self)(**taken)

    def effect(self) -> Coefficients:
        return self.fit(self.treated[:, None])

    def adjust(self, arm: Coefficients) -> Coefficients:
        """Take out the arms' gap in the prediction within strata, which is 0 on average."""
        if self.prediction is None:
            return arm
        treated, prediction = (
            self.centred(x, self.weight) for x in (self.treated, self.prediction)
        )
        gaps = treated * prediction * (self.weight * arm.covariance[0, 0])
        return arm._replace(rises=arm.rises - gaps.sum(), influences=arm.influences - gaps)

    def is_compared(self) -> Bools:
        """Return which rows have the other arm in their stratum. A subgroup can break pairs."""
        n_rows, n_treated = np.bincount(self.stratum), sum_by(self.stratum, self.treated)
        return ((n_treated > 0) & (n_treated < n_rows)).take(self.stratum)

    def centred(self, values: Floats, weight: Floats) -> Floats:
        """Return one value for each row, less the weighted mean of its stratum."""
        totals = np.maximum(sum_by(self.stratum, weight), 1e-300)
        return values - (sum_by(self.stratum, weight * values) / totals).take(self.stratum)


def invert(information: Floats, n_terms: int) -> tuple[Floats, int]:
    """Return the inverse and the rank. Covariates may repeat each other, but no term may."""
    if len(information) == 1 and information[0, 0] > 1e-12:
        return 1 / information, 1
    if not np.isfinite(information).all():
        raise NoEstimate(DIVERGES)
    values, vectors = np.linalg.eigh(information)
    is_kept = values > 1e-11 * max(values[-1], 1)
    vectors = vectors[:, is_kept]
    if (np.square(vectors[:n_terms]).sum(axis=1) < 1 - 1e-6).any():
        raise NoEstimate(IS_ALIASED)
    return vectors / values[is_kept] @ vectors.T, int(is_kept.sum())


def overshoots(step: Floats, score: Floats, next_score: Floats) -> bool:
    """Return whether a step ends well past the likelihood's peak, as a strong covariate's can."""
    return not step @ next_score > -0.25 * (step @ score)


def finite(log_ratios: Coefficients) -> Coefficients:
    """Return them, unless one is on its way to infinity."""
    errors = np.sqrt(log_ratios.covariance.diagonal())
    if not max(np.abs(log_ratios.rises).max(), errors.max()) < MAX_LOG_RATIO:
        raise NoEstimate(DIVERGES)
    return log_ratios
