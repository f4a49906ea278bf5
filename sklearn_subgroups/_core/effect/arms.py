"""Estimands that compare the two arms, with or without an adjustment."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..target import Target
from ..typing import Bools, Floats, Ints, Rows
from ._sums import RowSums
from .estimand import Estimand
from .inference import Statistics, Untested
from .pooled import pooled_moments, wider_if_it_matters
from .variance import constant, on_sides, totals_of


class Linearised(NamedTuple):
    """One entry for each estimate: the parts of a mask, or the cuts of a ranking."""

    effect: Floats
    sums: RowSums
    loadings: Floats  # of each arm's sums: they give the influences
    # For the score test: the sums of some values, and the slopes on them that make a row's residual
    # if there is no effect.
    null_sums: RowSums
    null_slopes: Floats
    # Inside less outside may have no score test to guard it. This is then added to its variance.
    shortfall: float = 0.0


class ArmContrast(Estimand):
    """Treated against control.

    ``adjustment`` predicts the working outcome. If it was fitted on these very rows, their
    residuals understate each variance by the factor ``overfit``.
    """

    # Whether an effect shifts the working outcome by its own size. Then the score test also gives
    # an interval; otherwise it tests only for no effect.
    is_shift = False

    def __init__(
        self, target: Target, adjustment: Floats | float | None = None, overfit: float = 1.0
    ) -> None:
        self.target, self.adjustment, self.overfit = target, adjustment, overfit
        self.n_one_armed = len(target) - int(np.count_nonzero(target.design.comparable))

    @abstractmethod
    def _linearise(self, mask: Floats | None, ends: Ints | None) -> tuple[Linearised, Floats]:
        """And the arms' values before any adjustment, if ``mask`` is given."""

    @cached_property
    def is_binary(self) -> bool:
        """Whether the outcome is a plain event."""
        return False

    @property
    def mass(self) -> int:
        """Which value of a row's vector says how far it can pull its arm's estimate: its weight."""
        return -1

    @property
    def limit(self) -> float:
        """Of the size that an effect can have."""
        return np.inf

    @cached_property
    def events(self) -> Floats | None:
        return self.target.outcome if self.is_binary else None

    @cached_property
    def residual(self) -> Floats:
        """The working outcome less any adjustment, each about its first value to spare digits."""
        residual = self.working_outcome - self.working_outcome[:1]
        if isinstance(self.adjustment, np.ndarray):
            residual -= self.adjustment - self.adjustment[:1]
        return residual

    @cached_property
    def sampling_weight(self) -> Floats:
        weight = self.target.columns.get("weight")
        if weight is not None and weight.any():
            weight = weight / weight.mean()
        weight = constant(1, len(self.target)) if weight is None else weight
        return weight * self.target.design.comparable if self.n_one_armed else weight

    @cached_property
    def weight(self) -> Floats:
        """Each row's weight in its arm."""
        return self.inverse_weight

    @cached_property
    def inverse_weight(self) -> Floats:
        """The same, on the scale of 1/e."""
        weight = self.target.design.inverse_propensity
        is_even = "weight" not in self.target.columns and not self.n_one_armed
        return weight if is_even else weight * self.sampling_weight

    @cached_property
    def treated_share(self) -> float:
        return float(self.target.treated.mean()) if len(self.target) else 0.5

    @np.errstate(divide="ignore", invalid="ignore")  # a side or an arm may have no rows
    def estimate(self, mask: np.ndarray) -> Untested:
        weights = np.ascontiguousarray(mask, dtype=np.float64)
        linearised, means = self._linearise(weights, None)
        statistics, sizes, *_ = self._statistics(linearised, weights, None)
        estimates = self._describe(weights, means, sizes[:3], statistics.effect[:3])
        return Untested(estimates, statistics, self.limit, self.is_shift, self.is_binary)

    @np.errstate(divide="ignore", invalid="ignore")
    def linearise(self, ends: Ints) -> tuple[Statistics, RowSums, Floats]:
        """The rows before each of ``ends``. Also their influences, as sums and loadings."""
        statistics, _, sums, loadings = self._statistics(self._linearise(None, ends)[0], None, ends)
        return statistics, sums, loadings

    def _statistics(
        self, linearised: Linearised, mask: Floats | None, ends: Ints | None
    ) -> tuple[Statistics, Floats, RowSums, Floats]:
        units, (effect, sums, loadings, weighted, slopes, shortfall) = self.units, linearised
        sizes = units.effective_sizes(sums, self.mass)
        loadings = on_sides(sums, loadings) * np.sqrt(self.overfit)

        plain = self._sum(np.asarray(weighted.values), mask, ends, is_weighted=False)
        totals = totals_of(plain)
        total, size = np.sum(totals[..., :-1].sum(axis=1) * slopes, -1), totals[..., -1].sum(1)
        # A row's residual, once the estimate and the mean are taken out; and its slope.
        shift, null = effect if self.is_shift else np.zeros(len(size)), np.zeros((2, *totals.shape))
        null[1, ..., -1] = [0, 1] - (totals[:, 1, -1] / size)[:, None]
        null[0, ..., :-1] = slopes[:, None]
        null[0, ..., -1] = -(total / size)[:, None] - shift[:, None] * null[1, ..., -1]
        residual, slope = (on_sides(plain, part / size[:, None, None]) for part in null)
        if mask is not None:
            effect, shift, loadings, residual = (
                np.concatenate([v, v[:1] - v[1:2]]) for v in (effect, shift, loadings, residual)
            )
            # Another difference moves each side's effect, the smaller side's by more.
            slope = np.concatenate([slope, (size[1] * slope[:1] + size[0] * slope[1:2]) / size[2]])
            sizes = np.concatenate([sizes, np.minimum(sizes[:1], sizes[1:2])])
        score = units.score_statistic(plain, weighted, np.array([residual, slope]))
        score[:, 0] += shift - effect
        score[:, 1:] *= self.overfit
        spread, pooled = units.spread(sums, loadings, self.mass), None
        spread.parts[-1, -1] += shortfall
        if mask is not None and not self.is_shift:
            pooled = self._pooled(sums, loadings, mask)
            # Equal effects need not be equal shifts, so inside less outside has only this guard.
            guard = wider_if_it_matters(own := np.sqrt(spread.parts[3].sum()), pooled[3, 0])
            score[3] = 0, guard**2 if guard > own else np.nan, 0, 0
        statistics = Statistics.of(effect, spread, sizes, score, self.effect_noise)
        return replace(statistics, pooled=pooled), sizes, sums, loadings

    @property
    def pools(self) -> bool:
        """Whether a variance is floored by both arms' rows. Counts have none that are heavy."""
        is_even = "weight" not in self.target.columns and not self._has_own_chances
        return not (self.measure.is_ratio and self.events is not None and is_even)

    @cached_property
    def _has_own_chances(self) -> bool:
        given = self.target.design.given_propensity
        return given is not None and len(given) > 0 and bool(np.ptp(given))

    @cached_property
    def inflation(self) -> float:
        """Everyone's pooled variance over the plain one, where sums by arm cannot show it."""
        if not self._has_own_chances:
            return 1.0
        figures = self.estimate(np.ones(len(self.target))).statistics
        pooled = abs(figures.score[2, 1]) ** 0.5 if figures.pooled is None else figures.pooled[2, 0]
        error = float(figures.standard_error[2])
        return (wider_if_it_matters(error, pooled) / error) ** 2 if error > 0 else 1.0

    def _pooled(self, sums: RowSums, loadings: Floats, mask: Floats) -> Floats:
        if not self.pools:
            return np.zeros((len(loadings), 2))
        return pooled_moments(self.units, np.asarray(sums.values), self.weight, mask, loadings)

    @property
    def effect_noise(self) -> float:
        """``noise``, on the scale of the effect."""
        return 1e-12 if self.measure.is_ratio else self.noise

    def covariance(self, level: Floats) -> Untested:
        """On a scale that is no shift: the highest level against the lowest."""
        highest = level == level.max(initial=-np.inf)
        rows = highest | (level == level.min(initial=np.inf))
        return self.take(rows).estimate(highest[rows]).only(3)

    def effect_scores(self, is_centred: bool = False) -> Floats:
        """(w − e)/(e(1 − e))·(y − c): the inverse-propensity score."""
        scores = self.working_outcome - (self._expected() if is_centred else self.prediction())
        scores *= self.inverse_weight
        scores *= 2 * self.target.treated.view(np.int8) - 1
        return scores

    def _expected(self) -> Floats | float:
        """The working outcome if all have one effect, unless that only moves the scores' mean."""
        return self.prediction()

    def take(self, rows: Rows) -> ArmContrast:
        given = self.adjustment
        adjustment = given[rows] if isinstance(given, np.ndarray) else given
        target = replace(self.target.take(rows), measure=self.measure)
        return type(self)(target, adjustment, self.overfit)

    def reverse(self, rows: Bools) -> Estimand:
        raise InputError("baseline needs a difference in means. Leave it out.")

    def prediction(self) -> Floats | float:
        """The adjustment; or, with none, the mean working outcome."""
        if self.adjustment is not None:
            return self.adjustment
        outcome = self.working_outcome
        return float(outcome[0] + np.mean(outcome - outcome[0])) if len(outcome) else 0.0

    def centred_prediction(self) -> Floats:
        prediction = np.broadcast_to(self.prediction(), len(self.target))
        return prediction - prediction[:1]

    def _sum(
        self, values: Floats, mask: Floats | None, ends: Ints | None, is_weighted: bool = True
    ) -> RowSums:
        weight = self.weight if is_weighted else self.sampling_weight
        return RowSums(np.ascontiguousarray(values), weight, self.units.row_arm, mask, ends)
