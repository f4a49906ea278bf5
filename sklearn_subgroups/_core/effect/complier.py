"""The effect among those who take the treatment because they are assigned to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..target import Measure
from ..typing import Floats
from .inference import Untested
from .means import MeanContrast, MeanDifference
from .results import EffectEstimate
from .score_test import ScoreTest
from .variance import ARM_SIGNS, on_sides, totals_of

MIN_TAKE_UP = 1e-9
NO_TAKE_UP = "no more of the treated than of the controls received the treatment"


class ComplierEffect(MeanContrast):
    """Δoutcome/Δreceived, with the test of the effect of assignment and Fieller's interval."""

    is_shift = False

    @cached_property
    def assignment(self) -> MeanDifference:
        target = replace(self.target, measure=Measure())
        return MeanDifference(target, self.adjustment, self.overfit)

    @property
    def limit(self) -> float:
        return self.assignment.limit

    def columns(self) -> list[Floats]:
        return [self.residual, self.target.columns["received"]]

    @staticmethod
    def gap(
        totals: Floats, of_outcome: float | Floats, of_received: float | Floats
    ) -> tuple[Floats, Floats]:
        """As ``contrast``, for the difference in means of this mix of the two columns."""
        loadings, factor = np.empty_like(totals), ARM_SIGNS.T / totals[..., 2]
        loadings[..., 0], loadings[..., 1] = factor * of_outcome, factor * of_received
        means = loadings[..., 0] * totals[..., 0] + loadings[..., 1] * totals[..., 1]
        loadings[..., 2] = -means / totals[..., 2]
        return means[..., 0] + means[..., 1], loadings

    def take_up(self, totals: Floats) -> Floats:
        take_up = self.gap(totals, 0, 1)[0]
        return np.where(take_up > MIN_TAKE_UP, take_up, np.nan)

    @cached_property
    @np.errstate(divide="ignore", invalid="ignore")
    def overall_effect(self) -> float:
        totals = totals_of(self._sum(np.array(self.columns()), None, None))
        return float(np.nan_to_num(self.gap(totals, 1, 0)[0] / self.take_up(totals))[0])

    def contrast(self, totals: Floats) -> tuple[Floats, Floats]:
        """Linearised at everyone's effect, so that a test of equality survives weak take-up."""
        take_up = self.take_up(totals)[..., None]
        excess, loadings = self.gap(totals, 1 / take_up, -self.overall_effect / take_up)
        return self.overall_effect + excess, loadings

    def fieller_terms(self, totals: Floats, variance: Callable[[Floats], Floats]) -> Floats:
        """a, b and c, where a + 2bx + cx² is the variance if the effect is x below its estimate."""
        take_up, effect = self.take_up(totals)[..., None], self.contrast(totals)[0][..., None]
        step = float(np.std(self.residual)) or 1.0
        mixes = ((1, -effect), (1, step - effect), (0, 1))
        a, moved, c = (variance(self.gap(totals, y / take_up, d / take_up)[1]) for y, d in mixes)
        return np.array([a, (moved - a - c * step**2) / (2 * step), c])

    def _null_slopes(self, totals: Floats) -> Floats:
        return np.tile([1.0, 0], (len(totals), 1))

    def _expected(self) -> Floats:
        received = self.target.columns["received"]
        return self.prediction() + self.overall_effect * (received - received.mean())

    @np.errstate(divide="ignore", invalid="ignore")
    def estimate(self, mask: np.ndarray) -> Untested:
        pooled = super().estimate(mask)
        weights = np.ascontiguousarray(mask, np.float64)
        sums = self._sum(np.array(self.columns()), weights, None)
        totals = totals_of(sums)

        def on_parts(loadings: Floats) -> Floats:
            own = on_sides(sums, loadings) * np.sqrt(self.overfit)
            return np.concatenate([own, own[:1] - own[1:2]])

        def variance(loadings: Floats) -> Floats:
            return self.units.spread(sums, on_parts(loadings), self.mass).parts.sum(axis=1)

        terms = self.fieller_terms(totals, variance)
        take_up, effect = self.take_up(totals)[:, None], pooled.statistics.effect[:3, None]
        own = on_parts(self.gap(totals, 1 / take_up, -effect / take_up)[1])
        guard = self._pooled(sums, own, weights)
        error = np.fmax(pooled.statistics.standard_error, np.sqrt(terms[0]))
        return ComplierTests(
            pooled.estimates,
            replace(pooled.statistics, standard_error=error, pooled=guard),
            self.limit,
            is_shift=False,
            assignment=self.assignment.estimate(mask),
            take_up=self.gap(totals, 0, 1)[0],
            terms=terms,
        )

    def _add_details(self, estimate: EffectEstimate, rows: Floats, rise: float) -> EffectEstimate:
        estimate = super()._add_details(estimate, rows, rise)
        return replace(estimate, reason=estimate.reason or (NO_TAKE_UP if np.isnan(rise) else None))


@dataclass(frozen=True, eq=False, kw_only=True)
class ComplierTests(Untested):
    assignment: Untested
    take_up: Floats
    terms: Floats

    def test(self, position: int, alpha: float, alternative: str) -> EffectEstimate:
        if position == 3 or self.chosen is not None:
            return super().test(position, alpha, alternative)
        own, assigned = self.estimates[position], self.assignment.test(position, alpha, alternative)
        effect, (a, b, c) = (
            float(self.statistics.effect[position]),
            self.terms[:, position].tolist(),
        )
        shown = {"assignment_effect": assigned.effect, "take_up": float(self.take_up[position])}
        possible = float(np.clip(effect, -self.limit, self.limit))
        if reason := own.reason or assigned.reason:
            return replace(own, effect=possible, reason=reason, **shown)  # type: ignore[arg-type]
        assert assigned.score_test is not None
        estimate = replace(
            assigned,
            measure=own.measure,
            effect=possible,
            standard_error=a**0.5 or assigned.standard_error / shown["take_up"],
            score_test=replace(assigned.score_test, limit=self.limit, is_of_no_effect=True),
            pooled=self.statistics.pooled_of(position),
            fieller=ScoreTest(effect, a, b, c) if a > 0 else None,
            **shown,  # type: ignore[arg-type]
        )
        return replace(estimate, ci=estimate.interval(alpha, alternative))
