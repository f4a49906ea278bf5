"""Standard errors that can be trusted four of them out.

A small subgroup that happens to lack the outcome's long tail has both a shifted mean and a small
variance. So each part of its variance is drawn up towards what everyone's would be at its size.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..typing import Floats
from .score_test import fieller_reach
from .tabulated import Estimates, Sums, Tabulation
from .terms import WHOLE

# Everyone's variance counts for this many units, and for more by the square of its skewness.
PRIOR_UNITS, UNITS_PER_SKEWNESS = 10, 20


class Figures(NamedTuple):
    effect: Floats  # as a rise
    error: Floats  # NaN where there is no test
    df: Floats
    # For Fieller's interval: the variance is error² + 2bx + cx² if the effect is x below this one.
    b: Floats | None = None
    c: Floats | None = None

    def t(self, side: int, margin: Any = 0) -> Floats:
        """The evidence of a rise (+1) or a fall (−1) beyond the margin."""
        if self.b is None or self.c is None:
            return (side * self.effect - margin) / self.error
        gaps = (self.effect - side * margin, self.effect)
        first, second = (
            side * x / np.sqrt(self.error**2 + (2 * self.b + self.c * x) * x) for x in gaps
        )
        return np.minimum(first, second)

    def bound(self, side: int, t: Any) -> Floats:
        """The least rise (+1), or the least fall (−1), that a test at this quantile leaves."""
        if self.b is None:
            return side * self.effect - t * self.error
        reach = fieller_reach(self.effect, self.error**2, self.b, self.c, t, side)
        return side * self.effect - reach + 0 * self.error


class Moderator:
    def __init__(self, tabulation: Tabulation, sums: Sums) -> None:
        """``sums`` are everyone's."""
        everyone = tabulation.estimate(sums)
        self.tabulation, self.parts, self.sizes = tabulation, everyone.parts, _sizes(everyone.sizes)
        self.most_df = _sizes(tabulation.most_units(sums, everyone)) - 1
        self.skewness = np.abs(tabulation.skewness(everyone))
        self.strength = PRIOR_UNITS + UNITS_PER_SKEWNESS * self.skewness**2
        estimand = tabulation.estimand
        self.noise, self.pools = estimand.effect_noise, estimand.pools
        self.is_flat = self.parts.sum() * self.sizes.min() <= self.noise**2
        self.parts = self.parts / everyone.prior_scale

    def compare(self, inside: Estimates, outside: Estimates) -> tuple[Figures, ...]:
        """The effects inside, inside less outside, and outside."""
        (first, own), (second, _) = self._figures(inside), self._figures(outside)
        total = first.error**2 + second.error**2
        share = first.error**2 / total
        df = 1 / (share**2 / first.df + (1 - share) ** 2 / second.df)
        variance = total - 2 * self.tabulation.covariance(inside, outside)
        error = np.sqrt(np.where(variance > 1e-12 * total, variance, np.nan))
        most = self.most_df[0, 0] + self.most_df[0, 1]  # the sides may share their clusters
        return own, Figures(first.effect - second.effect, error, np.minimum(df, most)), second

    def _figures(self, estimates: Estimates) -> tuple[Figures, Figures]:
        """For a comparison with other subgroups, and for the subgroup's own interval."""
        plain = self._moderate(estimates)
        if estimates.fieller is None:
            return plain, plain
        if self.is_flat:
            return plain, plain._replace(b=0 * plain.error, c=0 * plain.error)
        a, b, c = estimates.fieller * plain.error**2 / estimates.parts.sum(axis=1)
        own = Figures(plain.effect, np.sqrt(np.where(a > 0, a, np.nan)), plain.df, b, c)
        return plain._replace(error=np.maximum(plain.error, own.error)), own

    def _moderate(self, estimates: Estimates) -> Figures:
        effect, own, sizes = estimates.effect, estimates.parts, _sizes(estimates.sizes)
        if estimates.fieller is None:  # whose interval is about the estimate as it is
            effect = effect.clip(-(limit := self.tabulation.estimand.limit), limit)
        if self.is_flat:  # only the arms differ, so this is the score test's variance
            is_clear = estimates.has_units & (np.abs(effect) > self.noise)
            error = np.abs(effect) / np.sqrt(sizes[:, 0] + sizes[:, 1] - 1)
            return Figures(effect, np.where(is_clear, error, np.nan), np.full_like(error, 1e6))
        freedom = sizes - 1 + self.strength
        prior = self.strength * self.parts * self.sizes / sizes * estimates.prior_scale
        parts = np.maximum(own, ((sizes - 1) * own + prior) / freedom)
        variance = parts @ np.ones(3)
        shares = np.square(parts / variance[:, None])
        df = 1 / ((shares / np.minimum(freedom, self.most_df)) @ np.ones(3))
        variance *= self.tabulation.estimand.inflation
        if self.pools:  # with unequal arms, the small arm's variance is the less sure
            k0, k1 = sizes[:, 0], sizes[:, 1]
            pooled = ((k0 - 1) * k0 * parts[:, 0] + (k1 - 1) * k1 * parts[:, 1]) / (k0 + k1 - 2)
            variance = np.maximum(variance, pooled * (1 / k0 + 1 / k1) + parts[:, WHOLE])
        if estimates.floor is not None:
            variance = np.maximum(variance, estimates.floor)
        is_tested = estimates.has_units & np.isfinite(effect) & (variance > 0)
        return Figures(effect, np.where(is_tested, np.sqrt(variance), np.nan), df)

    def test_equality(self, levels: Estimates) -> tuple[float, int, float]:
        """Wald's statistic for subgroups that share no row, its degrees of freedom, and its p.

        The p-value allows for the variances being estimates, as in Welch's analysis of variance.
        """
        effect, error, df = self._figures(levels)[0][:3]
        is_tested = np.isfinite(error)
        if (n := int(is_tested.sum()) - 1) < 1:
            return np.nan, 0, np.nan
        covariance = np.zeros((n + 1, n + 1))
        if levels.by_term is not None:
            terms = levels.by_term[is_tested]
            covariance = terms * self.tabulation.terms.coefficients.sum(axis=1) @ terms.T
        np.fill_diagonal(covariance, variances := error[is_tested] ** 2)
        contrasts = np.diff(np.eye(n + 1), axis=0)
        gaps = contrasts @ effect[is_tested]
        wald = gaps @ np.linalg.pinv(contrasts @ covariance @ contrasts.T, hermitian=True) @ gaps
        shares = (1 / variances) / np.sum(1 / variances)
        doubt = np.sum((1 - shares) ** 2 / df[is_tested]) / (n * (n + 2))
        p_value = fdtrc(n, 1 / (3 * doubt), wald / n / (1 + 2 * (n - 1) * doubt))
        return float(wald), n, float(p_value)


def _sizes(by_arm: Floats) -> Floats:
    return np.array([*by_arm.T, np.minimum(*by_arm.T)]).T
