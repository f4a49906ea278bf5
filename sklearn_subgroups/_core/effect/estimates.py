"""From sums to estimates: first as the textbook has them, and then as the guards leave them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ..typing import Bools, Floats
from .estimands import Estimand
from .score_test import fieller_reach
from .slots import Slots
from .sums import BySubgroup, Rows, Sums, stack, sum_segments, weigh
from .variance import Influence

MIN_UNITS_PER_ARM = 5
# An arm has one effective unit, and so no variance, up to this.
ONE_UNIT = 1 + 1e-6
# A model's own variance gives way to the sandwich's if that error is over a tenth larger.
MAX_SANDWICH = 1.1**2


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
class RawEstimates:
    """Each subgroup's effect and its variance. No guard has acted on these."""

    estimand: Estimand
    arms: Arms
    effect: Floats  # as a rise
    parts: Floats  # (n_subgroups, 3): of the variance, by the design (the sandwich)
    _: KW_ONLY
    # How far the squared influences fall short of a model's own variance, before any adjustment.
    shortfall: Floats | None = None
    # That variance, if it holds as it is: with no clusters, weights or marginal adjustment.
    model_variance: Floats | None = None
    model_df: Floats | float = math.inf
    scale: Floats | float = 1.0  # (n_subgroups, 1): of the variance for each unit, over everyone's
    slack: Floats | None = None  # how far follow-up that was not seen could move the effect
    reason: np.ndarray | None = None  # why a model has no estimate


@dataclass(frozen=True, eq=False, kw_only=True)
class Linearisation(RawEstimates):
    """The same from sums, with the influences."""

    sums: Sums
    gradient: Floats  # (n_subgroups, 2, width): by each arm's totals of the columns and of 1
    leverage: Floats | None  # (n_subgroups, n_slots): each cluster's share of its arm's mass
    influence: Influence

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
    return Linearisation(
        estimand,
        arms,
        effect,
        influence.variance_parts(),
        model_variance=estimand.model_variance(sums.n_rows, sums.n_events),
        sums=sums,
        gradient=gradient,
        leverage=leverage,
        influence=influence,
    )


def linearise_influences(
    estimand: Estimand,
    rows: Rows,
    slots: Slots,
    shares: Sequence[Floats],
    effects: Floats,
    influences: Floats,
) -> Linearisation:
    """Return the same for effects that were fitted to the rows, each with its ``influences``."""
    sums = []
    for share, influence in zip(shares, influences, strict=True):
        side = weigh(rows, share)
        per_weight = np.nan_to_num(influence / side.weight, posinf=0, neginf=0)
        side = side._replace(columns=per_weight[None], responses=rows.responses[:1], mass=None)
        sums.append(sum_segments(side, slots))
    gradient = np.broadcast_to([1.0, 0.0], (len(shares), 2, 2))
    estimand = replace(estimand, response_means=estimand.response_means[:1], has_model_error=False)
    return linearise(estimand, stack(*sums), (effects, gradient))


def textbook_variance(sandwich: Floats, model: Floats | None, df: Any) -> tuple[Floats, Floats]:
    """Return the variance that a protocol's software prints, and the model's df if it is that."""
    is_own = (
        np.zeros(len(sandwich), dtype=bool) if model is None else sandwich <= MAX_SANDWICH * model
    )
    return np.where(is_own, sandwich if model is None else model, sandwich), np.where(
        is_own, df, np.nan
    )


@dataclass(frozen=True, eq=False)
class Estimates(BySubgroup):
    """Effects with their guards: a search widens ``error``, and `guard` adds the last fields."""

    effect: Floats  # as a rise
    raw_error: Floats  # before any guard
    error: Floats  # NaN where there is no test
    df: Floats
    # For Fieller's interval, b and c: if the effect is x less, the variance is error² + 2bx + cx².
    fieller: Floats | None = None
    z: Floats | None = None  # where it is not the effect over its error: compliers, infinite ratios
    model_df: Floats | None = None  # where `raw_error` is a model's own; else NaN
    slack: Floats | None = None
    reason: np.ndarray | None = None

    # Of subgroups that were fixed beforehand. A search shrinks its variances in place of these.
    skewness: Floats | None = None
    score_test: Floats | None = None  # (n_subgroups, 4): the first fields of a `ScoreTest`
    pooled: Floats | None = None  # (n_subgroups, 2): the error and skewness from both arms' rows

    def t(self, side: int, margin: Any = 0) -> Floats:
        """Return the t statistic for a rise (+1) or a fall (−1) beyond the margin."""
        if self.fieller is None:
            t = (self._least(side) - margin) / self.error
            return t if self.z is None else np.where(t == np.inf, self._z_beyond(margin), t)
        b, c = self.fieller.T
        beyond_margin, beyond_zero = (
            side * x / np.sqrt(self.error**2 + (2 * b + c * x) * x)
            for x in (self.effect - side * margin, self.effect)
        )
        return np.minimum(beyond_margin, beyond_zero) if margin > 0 else beyond_margin

    def bound(self, side: int, t: Any) -> Floats:
        """Return the least rise (+1), or the least fall (−1), that a test at quantile t leaves."""
        if self.fieller is None:
            bound = self._least(side) - t * self.error
            return (
                bound
                if self.z is None
                else np.where(bound == np.inf, infinite_bound(self.z, t), bound)
            )
        b, c = self.fieller.T
        reach = fieller_reach(self.effect, self.error**2, b, c, t, side)
        return np.where(np.isnan(self.error), np.nan, side * self.effect - reach)

    def put(self, rows: Any, **fields: Any) -> Estimates:
        """Return a copy with these values in these rows. A new field is empty in the others."""
        for name, values in fields.items():
            empty = np.full(len(self.effect), None if name == "reason" else np.nan)
            fields[name] = np.array(empty if vars(self)[name] is None else vars(self)[name])
            fields[name][rows] = values
        return replace(self, **fields)

    def _least(self, side: int) -> Floats:
        return side * self.effect if self.slack is None else side * self.effect - self.slack

    def _z_beyond(self, margin: Any) -> Floats:
        """Return the t at which ``infinite_bound`` is the margin."""
        return np.abs(np.asarray(self.z)) * np.exp(-margin / 2)


def infinite_bound(z: Any, t: Any) -> Any:
    """Return the least size of a log ratio at quantile t, if all the events are in one arm.

    z is the statistic for no effect. Under a ratio ψ its square would be z²/ψ.
    """
    return np.where(np.abs(z) > 1e-3, 2 * np.log(np.abs(z) / t), -np.inf)


def by_part(sizes: Floats) -> Floats:
    """Return the arms' sizes, and the smaller for the whole strata: shape (n_subgroups, 3)."""
    return np.array([*sizes.T, np.minimum(*sizes.T)]).T


def satterthwaite(parts: Floats, df: Floats) -> Floats:
    """Return the degrees of freedom of a sum of variances, which lie along the last axis."""
    ones = np.ones(parts.shape[-1])  # quicker than a sum along a short axis
    return 1 / ((np.square(parts / (parts @ ones)[:, None]) / df) @ ones)
