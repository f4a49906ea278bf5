"""From sums to estimates: first as the textbook has them, and then as the guards leave them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..typing import Bools, Floats
from .estimands import Estimand
from .score_test import fieller_reach
from .sums import BySubgroup, Sums
from .variance import Influence

MIN_UNITS_PER_ARM = 5
# An arm has one effective unit, and so no variance, up to this.
ONE_UNIT = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Arms(BySubgroup):
    """What each subgroup's arms hold. Each field has the shape (n_subgroups, 2), control first."""

    n_rows: Floats
    n_events: Floats
    n_units: Floats  # the clusters, or else the rows, that have any weight
    sizes: Floats  # the effective number of units: 1/Σh², where h is a unit's share of the mass
    means: Floats  # before any adjustment
    details: Floats | None = None  # whatever else the estimand shows; see `Estimand.details`

    @property
    def can_be_tested(self) -> Bools:
        has_units = np.minimum(*self.n_units.T) >= MIN_UNITS_PER_ARM
        return has_units & (np.minimum(*self.sizes.T) > ONE_UNIT)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Each subgroup's effect, its influences, and its variance. No guard has acted on these."""

    estimand: Estimand
    sums: Sums
    arms: Arms
    effect: Floats  # as a rise
    gradient: Floats  # (n_subgroups, 2, width): by each arm's totals of the columns and of 1
    leverage: Floats | None  # (n_subgroups, n_slots): each cluster's share of its arm's mass
    influence: Influence
    parts: Floats  # (n_subgroups, 3): of the variance
    # For a histogram: how far the squared influences fall short of the model's own variance.
    shortfall: Floats | None = None

    def influence_of(self, gradient: Floats, blend: tuple[float, float] | None = None) -> Influence:
        """Return the influences on another function of the same sums."""
        return Influence.of(self.sums, gradient * self.estimand.overfit**0.5, self.leverage, blend)

    @property
    def totals(self) -> Floats:
        return self.sums.basis.restore(self.sums.totals)


def linearise(
    estimand: Estimand, sums: Sums, contrast: tuple[Floats, Floats] | None = None
) -> Linearisation:
    """Estimate each subgroup's effect. ``contrast``, if given, is in place of the estimand's."""
    totals, slots = sums.basis.restore(sums.totals), sums.slots
    effect, gradient = contrast or estimand.contrast(totals)
    mass, leverage = totals[..., estimand.mass], None
    sizes, n_units = mass**2 / sums.squared_mass, sums.n_weighed
    if slots.places.has_clusters:
        of_share = np.zeros_like(totals)
        of_share[..., estimand.mass] = 1 / mass
        leverage = np.asarray(Influence.of(sums, of_share).by_slot)
        by_arm = np.split(leverage, [slots.n_control], axis=1)
        sizes = 1 / np.column_stack([np.einsum("sg,sg->s", h, h) for h in by_arm])
        n_units = np.column_stack([(h > 1e-12).sum(axis=1, dtype=np.int32) for h in by_arm])
    arms = Arms(
        sums.n_rows,
        sums.n_events,
        sums.n_rows if n_units is None else n_units,
        sizes,
        means=estimand.arm_value(sums.responses / totals[..., -1:])[0],
        details=estimand.details(totals),
    )
    leverage = leverage if estimand.has_arms else None
    influence = Influence.of(sums, gradient * estimand.overfit**0.5, leverage)
    parts = influence.variance_parts()
    return Linearisation(estimand, sums, arms, effect, gradient, leverage, influence, parts)


@dataclass(frozen=True, eq=False)
class Estimates(BySubgroup):
    """Effects with their guards: a search widens ``error``, and `guard` adds the last fields."""

    effect: Floats  # as a rise
    raw_error: Floats  # before any guard
    error: Floats  # NaN where there is no test
    df: Floats
    # For Fieller's interval, b and c: if the effect is x less, the variance is error² + 2bx + cx².
    fieller: Floats | None = None

    # Of subgroups that were fixed beforehand. A search shrinks its variances in place of these.
    z: Floats | None = None  # where it is not the effect over its error, as for compliers
    skewness: Floats | None = None
    score_test: Floats | None = None  # (n_subgroups, 4): the first fields of a `ScoreTest`
    pooled: Floats | None = None  # (n_subgroups, 2): the error and skewness from both arms' rows

    def t(self, side: int, margin: Any = 0) -> Floats:
        """Return the t statistic for a rise (+1) or a fall (−1) beyond the margin."""
        if self.fieller is None:
            return (side * self.effect - margin) / self.error
        b, c = self.fieller.T
        beyond_margin, beyond_zero = (
            side * x / np.sqrt(self.error**2 + (2 * b + c * x) * x)
            for x in (self.effect - side * margin, self.effect)
        )
        return np.minimum(beyond_margin, beyond_zero)

    def bound(self, side: int, t: Any) -> Floats:
        """Return the least rise (+1), or the least fall (−1), that a test at quantile t leaves."""
        if self.fieller is None:
            return side * self.effect - t * self.error
        b, c = self.fieller.T
        reach = fieller_reach(self.effect, self.error**2, b, c, t, side)
        return np.where(np.isnan(self.error), np.nan, side * self.effect - reach)


def by_part(sizes: Floats) -> Floats:
    """Return the arms' sizes, and the smaller for the whole strata: shape (n_subgroups, 3)."""
    return np.array([*sizes.T, np.minimum(*sizes.T)]).T


def satterthwaite(parts: Floats, df: Floats) -> Floats:
    """Return the degrees of freedom of a sum of variances, which lie along the last axis."""
    ones = np.ones(parts.shape[-1])  # quicker than a sum along a short axis
    return 1 / ((np.square(parts / (parts @ ones)[:, None]) / df) @ ones)
