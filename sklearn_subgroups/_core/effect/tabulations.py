"""The tabulations of estimands that need more than their means."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..target import Measure, sum_by
from ..typing import Floats
from .arms import ArmContrast
from .complier import ComplierEffect
from .curves import Curve
from .means import MeanContrast, MeanDifference
from .tabulated import SQUARED_WEIGHT, Addends, Estimates, Sums, Tabulation
from .terms import Keys
from .times import EXACT, Places, TimeContrast
from .variance import ARM_SIGNS

# Up to this many rows, each is a place of its own.
MAX_PLACES = 4096
# Beyond, the events are put at this many times, which moves an estimate by about 1% of its error.
MAX_TIMES = 128


def tabulate(estimand: ArmContrast, keys: Keys) -> Tabulation:
    if isinstance(estimand, TimeContrast):
        return (FewTimes if len(estimand.target) <= MAX_PLACES else ManyTimes)(estimand, keys)
    assert isinstance(estimand, MeanContrast)
    kind = Compliers if isinstance(estimand, ComplierEffect) else Tabulation
    return kind(estimand, estimand, keys)


class Compliers(Tabulation):
    linear: ComplierEffect

    def estimate(self, sums: Sums) -> Estimates:
        def variance(loadings: Floats) -> Floats:
            return self.spread(sums, self.standardise(loadings))[0].sum(axis=1)

        totals = self.totals(sums)
        terms = self.linear.fieller_terms(totals, variance)
        scale = self.linear.take_up(totals)[:, None] ** -2
        return replace(super().estimate(sums), prior_scale=scale, fieller=terms)


class Times(Tabulation):
    """The draws come from the working outcome, and every figure from a table by time."""

    estimand: TimeContrast

    def __init__(self, estimand: TimeContrast, keys: Keys) -> None:
        target = replace(estimand.target.with_outcomes(estimand.working_outcome), measure=Measure())
        linear = MeanDifference(target, estimand.adjustment, estimand.overfit)
        super().__init__(estimand, linear, keys)
        self.prediction = estimand.centred_prediction()

    def _fit(
        self, sums: Sums, places: Places, table: tuple[Floats, Floats], gaps: Floats, max_terms: int
    ) -> tuple[Estimates, Floats, Floats]:
        """All but the variance; the derivatives by place; and each arm's slope on a prediction."""
        fitted, derivatives = self.estimand.fit(places, *table, max_terms)
        weights = sums.moments[:, self.vector.stop - 1]
        slope = self.estimand.slope_on_prediction(fitted[:, 3], weights)
        # The model's variance is for weights of 1.
        floor = sums.moments[:, SQUARED_WEIGHT].sum(axis=1) / weights.sum(axis=1) / fitted[:, 3]
        estimates = replace(
            super().estimate(sums),
            effect=fitted[:, 0] - slope * gaps,
            means=fitted[:, 1:3],
            floor=floor,
        )
        return estimates, derivatives, -slope[:, None] * ARM_SIGNS.T / weights


class FewTimes(Times):
    """Each subgroup's table is its mask, in order of time."""

    def __init__(self, estimand: TimeContrast, keys: Keys) -> None:
        super().__init__(estimand, keys)
        target, units, terms = estimand.target, estimand.units, self.terms
        order = np.argsort(target.outcome, kind="stable")
        kind = (2 * estimand.events + target.treated).astype(np.uint8)
        self.places = Places(np.argsort(order).astype(np.int32), target.outcome[order], kind[order])
        self.weight, self.arms = estimand.weight[order], np.eye(2)[units.row_arm[order]]
        self.predictions = self.arms * self.prediction[order, None]
        self.factors = self.arms * (
            0 if terms.has_clusters else terms.factor[units.cell[order], None]
        )
        if terms.slot is not None:
            rows = np.flatnonzero((slot := terms.slot[order]) >= 0)
            shape = (terms.n_slots, len(order))
            self.to_slots = sparse.csr_array((np.ones(len(rows)), (slot[rows], rows)), shape)

    def shapes(self, has_draws: bool) -> list[tuple[int, int] | None]:
        return [*super().shapes(has_draws), (len(self.places), 1)]

    def addends(self, rows: slice) -> list[Addends | None]:
        is_weighed = (self.estimand.weight[rows, None] > 0).astype(np.float64)
        return [*super().addends(rows), Addends(self.places.of_row[rows], is_weighed)]

    def estimate(self, sums: Sums) -> Estimates:
        assert sums.times is not None
        mask = sums.times[:, 0]
        weights = mask * self.weight
        means = weights @ self.predictions / sums.moments[:, self.vector.stop - 1]
        gaps = means[:, 1] - means[:, 0]
        estimates, influences, slopes = self._fit(sums, self.places, (mask, weights), gaps, EXACT)
        shortfall = _shortfall(
            estimates, np.einsum("sp,sp,sp->s", influences, influences, weights * self.weight)
        )
        if self.prediction.any():
            influences += np.hstack([slopes, -slopes * means]) @ np.vstack(
                [self.predictions.T, self.arms.T]
            )
        influences *= weights
        by_slot = None if sums.slots is None else (self.to_slots @ influences.T).T
        # Unlike a mean's, these influences do not quite sum to 0 in each arm.
        totals = influences @ self.arms if by_slot is None else np.zeros(2)
        squares = np.square(influences, out=influences) @ self.factors
        squares -= totals**2 / np.maximum(self.estimand.units.counts[0] - 1, 1)
        parts, _, by_term = self._add_slots(sums, squares, by_slot)
        overfit = self.estimand.overfit
        by_term = None if by_term is None else by_term * np.sqrt(overfit)
        return replace(
            estimates,
            parts=parts * overfit,
            by_term=by_term,
            floor=overfit * parts.sum(axis=1) + shortfall,
        )


class ManyTimes(Times):
    """A table by time cannot also be by cluster or stratum. So those change each arm's variance
    by the factor that they change the working outcome's."""

    def __init__(self, estimand: TimeContrast, keys: Keys) -> None:
        super().__init__(estimand, keys)
        curve = estimand.curve
        if len(curve.times) > MAX_TIMES:
            times = _coarsen(curve, estimand.measure.horizon or 0)
            distinct, rank = np.unique(times, return_inverse=True)
            rank = rank.reshape(2, -1)[estimand.events.astype(np.intp), curve.rank]
            curve = replace(curve, times=distinct, rank=rank)
        self.places = Places.of(curve.times, curve.rank, estimand.events, estimand.target.treated)
        self.arms = np.eye(2)[self.places.kind % 2]

    def shapes(self, has_draws: bool) -> list[tuple[int, int] | None]:
        moments, *others = super().shapes(has_draws)
        assert moments is not None
        return [(2, moments[1] + 4), *others, (len(self.places), 4)]

    def _more_moments(self, rows: slice, vectors: list[Floats]) -> list[Floats]:
        (residual, weight), predicted = vectors, vectors[1] * self.prediction[rows]
        return [predicted, predicted**2, residual * weight, residual**2]

    def addends(self, rows: slice) -> list[Addends | None]:
        weight = self.estimand.weight[rows]
        values = np.column_stack([weight > 0, weight, weight**2, weight**2 * self.prediction[rows]])
        return [*super().addends(rows), Addends(self.places.of_row[rows], values)]

    def estimate(self, sums: Sums) -> Estimates:
        assert sums.times is not None
        counts, weights, squares, products = sums.times.transpose(1, 0, 2)
        predicted, predicted2, residual, residual2 = sums.moments[:, -4:].transpose(1, 0, 2)
        means, squared = (
            predicted / sums.moments[:, self.vector.stop - 1],
            sums.moments[:, SQUARED_WEIGHT],
        )
        gaps = means[:, 1] - means[:, 0]
        estimates, own, slopes = self._fit(
            sums, self.places, (counts, weights), gaps, 4 * MAX_TIMES
        )
        weighted = own * squares
        exact = (own * weighted) @ self.arms
        shortfall = _shortfall(estimates, exact.sum(axis=1))
        exact += 2 * slopes * ((own * products) @ self.arms - means * (weighted @ self.arms))
        exact += slopes**2 * (predicted2 - 2 * means * (products @ self.arms) + means**2 * squared)
        slope, offset = estimates.loadings.transpose(2, 0, 1)
        working = slope**2 * residual2 + 2 * slope * offset * residual + offset**2 * squared
        ratio = np.where(working > 0, np.maximum(exact, 0) * self.estimand.overfit / working, 0)
        parts, _, by_term = self.spread(sums, estimates.loadings * np.sqrt(ratio)[..., None])
        return replace(estimates, parts=parts, by_term=by_term, floor=parts.sum(axis=1) + shortfall)


def _shortfall(estimates: Estimates, squares: Floats) -> Floats:
    """Of the rows' squared influences, against the model's variance. Neither knows the design."""
    assert estimates.floor is not None
    return np.fmax(estimates.floor - squares, 0)


def _coarsen(curve: Curve, horizon: float) -> Floats:
    """For each distinct time: where a row that is censored then goes, and where an event does.

    Events go to the mean of their bin, and other rows are at risk there if they pass that mean.
    """
    times, events = curve.times, sum_by(curve.rank, curve.event, len(curve.times))
    share = (np.cumsum(events) - events) / max(events.sum(), 1)
    bins = (MAX_TIMES * share).astype(np.intp) + (times > horizon)
    totals = sum_by(bins, events)
    means = sum_by(bins, events * times) / np.maximum(totals, 1)
    means[np.isclose(means, horizon, 1e-12, 0)] = horizon  # rounding must not carry events past it
    passed = np.append(0, np.sort(means[totals > 0]))
    censored = passed[passed.searchsorted(times, "right") - 1]
    return np.concatenate(
        [np.where(times < horizon, censored, np.maximum(censored, horizon)), means[bins]]
    )
