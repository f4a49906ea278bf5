"""The guard of a search: standard errors that can be trusted four of them out.

A small subgroup that happens to lack the outcome's long tail has both a shifted mean and a small
variance. So each part of its variance is shrunk up towards what everyone's would be at its size.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..target import sum_by
from ..typing import Bools, Floats
from ._sums import sum_by_place
from .estimands import ComplierEffect, Estimand
from .estimates import (
    Estimates,
    Linearisation,
    RawEstimates,
    by_part,
    satterthwaite,
    textbook_variance,
)
from .guards import compare_infinite, guard_infinite, inflation_by_propensities, pool_parts
from .results import EffectEstimate
from .slots import WHOLE, Slots
from .sums import Rows, Sums, constant, totals_of
from .variance import ARM_SIGNS, Influence

# Everyone's variance counts for this many units, and for more by the square of its skewness.
PRIOR_UNITS, UNITS_PER_SKEWNESS = 10, 20


class InfluenceShape(NamedTuple):
    """Of the influences on everyone's effect."""

    skewness: Floats  # over the units, for each part of the variance
    # With clusters: the share of the variance that would remain if their rows were independent.
    row_share: float = 0.0


@dataclass(frozen=True, eq=False)
class VarianceShrinkage:
    """Everyone's figures. Each array has an entry for each of the variance's three parts."""

    parts: Floats
    sizes: Floats
    n_rows: Floats
    row_share: float
    most_df: Floats
    skewness: Floats  # of the units' influences, in size
    inflation: float
    is_flat: bool  # whether only the arms differ
    risks: Floats | None  # of each arm, if the measure is their difference

    @classmethod
    def of(
        cls, everyone: Linearisation, overall: EffectEstimate, shape: InfluenceShape
    ) -> VarianceShrinkage:
        estimand, sizes = everyone.estimand, by_part(everyone.arms.sizes)
        # Sums of squares lose half the digits.
        noise = np.fmax(estimand.effect_noise, 1e-6 * abs(everyone.effect[0]))
        return cls(
            parts=everyone.parts / _variance_scale(everyone),
            sizes=sizes,
            n_rows=by_part(everyone.arms.n_rows),
            row_share=shape.row_share,
            most_df=np.minimum(by_part(_most_units(everyone)) - 1, everyone.sums.slots.design_df),
            skewness=np.abs(shape.skewness),
            inflation=inflation_by_propensities(overall) if estimand.has_own_propensities else 1.0,
            is_flat=everyone.parts.sum() * sizes.min() <= noise**2,
            risks=everyone.arms.means[0] if estimand.is_binary and estimand.is_shift else None,
        )

    def compare(
        self, inside: Linearisation, outside: Linearisation, can_be_tested: tuple[Bools, Bools]
    ) -> tuple[Estimates, Estimates, Estimates]:
        """Return the guarded effects inside, outside, and inside less outside."""
        first, of_inside = self.guard(inside, can_be_tested[0])
        second, of_outside = self.guard(outside, can_be_tested[1])
        covariance = inside.influence.covariance(outside.influence)
        parts = np.square([first.error, second.error])
        if self.risks is not None:
            parts = np.maximum(parts, [self._at_one_effect(side) for side in (inside, outside)])
        variance = parts[0] + parts[1] - 2 * covariance
        df = satterthwaite(parts.T, np.array([first.df, second.df]).T)
        # The sides may share their clusters or pairs.
        most_df = min(self.most_df[0, :WHOLE].sum(), inside.sums.slots.total_df)
        difference = Estimates(
            first.effect - second.effect,
            raw_error=np.sqrt(first.raw_error**2 + second.raw_error**2 - 2 * covariance),
            error=np.sqrt(np.where(variance > 1e-12 * (parts[0] + parts[1]), variance, np.nan)),
            df=np.minimum(df, most_df),
            slack=None if first.slack is None else first.slack + np.asarray(second.slack),
        )
        if inside.estimand.measure.is_ratio:
            difference = compare_infinite(difference, of_inside, of_outside)
        return of_inside, of_outside, difference

    def _expected(self, linear: RawEstimates) -> Floats:
        """Return the parts that everyone's variance would have at each subgroup's size.

        A subgroup may have only a row or two of each cluster, whose own noise then counts for more.
        """
        growth = self.sizes / by_part(linear.arms.sizes)
        if self.row_share:
            growth += self.row_share * (self.n_rows / by_part(linear.arms.n_rows) - growth).clip(0)
        return self.parts * growth

    def _at_one_effect(self, linear: Linearisation) -> Floats:
        """Return a risk difference's variance, once its risks are moved to everyone's difference.

        An arm that happens to have few events would otherwise look both different and precise.
        """
        assert self.risks is not None
        parts = self._expected(linear)[:, :WHOLE]
        means = linear.arms.means
        gap = np.diff(self.risks) - np.diff(means)
        risks = means + ARM_SIGNS * gap * parts / parts.sum(axis=1, keepdims=True)
        scale = (risks * (1 - risks)).clip(0) / (self.risks * (1 - self.risks))
        return np.nansum(parts * scale, axis=1)

    def guard(self, linear: Linearisation, can_be_tested: Bools) -> tuple[Estimates, Estimates]:
        """Return the estimates for a comparison with other subgroups, and for their own intervals.

        They differ for an infinite ratio, which only has an interval of its own; and for compliers,
        whose Fieller's terms grow as their variance does.
        """
        shrunk = self.shrink(linear, can_be_tested)
        if not isinstance(estimand := linear.estimand, ComplierEffect):
            shrunk = replace(shrunk, effect=shrunk.effect.clip(-estimand.limit, estimand.limit))
            return shrunk, guard_infinite(shrunk, linear, can_be_tested)
        if self.is_flat:
            return shrunk, replace(shrunk, fieller=np.zeros((len(shrunk.effect), 2)))
        terms = estimand.fieller_terms(
            linear.totals, lambda gradient: linear.influence_of(gradient).variance_parts().sum(1)
        )
        a, b, c = terms * (shrunk.error / shrunk.raw_error) ** 2
        error, fieller = np.sqrt(np.where(a > 0, a, np.nan)), np.column_stack([b, c])
        alone = Estimates(shrunk.effect, np.sqrt(terms[0]), error, shrunk.df, fieller)
        alone = replace(alone, z=alone.t(1))
        return replace(shrunk, error=np.maximum(shrunk.error, error)), alone

    def shrink(self, linear: RawEstimates, can_be_tested: Bools) -> Estimates:
        """Raise each part V, of k effective units, to ((k − 1)·V + ν·ρ²·V₀·k₀/k)/(k − 1 + ν)."""
        estimand, effect, sizes = linear.estimand, linear.effect, by_part(linear.arms.sizes)
        k0, k1, ones = sizes[:, 0], sizes[:, 1], np.ones(3)
        raw_variance = linear.parts @ ones
        if self.is_flat:  # then this is the score test's variance
            is_tested = can_be_tested & (np.abs(effect) > estimand.effect_noise)
            variance, df = effect**2 / (k0 + k1 - 1), np.full(len(effect), 1e6)
        else:
            strength = PRIOR_UNITS + UNITS_PER_SKEWNESS * self.skewness**2
            prior = self._expected(linear) * _variance_scale(linear)
            weighed = ((sizes - 1) * linear.parts + strength * prior) / (sizes - 1 + strength)
            parts = np.maximum(linear.parts, weighed)
            df = satterthwaite(parts, np.minimum(sizes - 1 + strength, self.most_df))
            variance = parts @ ones * self.inflation
            if (
                estimand.may_have_heavy_rows
            ):  # with unequal arms, the small arm's variance is less sure
                variance = np.maximum(variance, pool_parts(parts, sizes))
            if linear.shortfall is not None:
                variance = np.maximum(variance, raw_variance + linear.shortfall)
            df = np.minimum(df, linear.model_df)
            if linear.model_variance is not None:
                variance = np.maximum(variance, linear.model_variance)
            is_tested = can_be_tested & np.isfinite(effect) & (variance > 0)
        error = np.where(is_tested, np.sqrt(variance), np.nan)
        raw_variance, model_df = textbook_variance(
            raw_variance, linear.model_variance, linear.model_df
        )
        known = {"model_df": model_df, "slack": linear.slack, "reason": linear.reason}
        return Estimates(effect, np.sqrt(raw_variance), error, df, **known)


def _variance_scale(linear: RawEstimates) -> Floats | float:
    """Return ρ², the subgroup's own scale. Where few comply, a variance grows as 1/take-up²."""
    if isinstance(linear.estimand, ComplierEffect) and isinstance(linear, Linearisation):
        return linear.estimand.take_up(linear.totals)[:, None] ** -2
    return linear.scale


@dataclass(frozen=True, eq=False)
class Spread:
    """How far residuals lie from their median, lest small spenders be judged by large ones."""

    loadings: Floats  # that turn the columns into a residual
    median: float
    mean: float  # of the distances, for each unit of mass
    variation: float  # their standard deviation over their mean

    @classmethod
    def of(cls, estimand: Estimand, rows: Rows) -> Spread:
        totals = totals_of(rows)
        loadings = estimand.null_gradient(totals)[0]
        spread = cls(loadings, float(np.median(_combine(loadings, rows))), 0.0, 0.0)
        distances = spread.distances(rows)
        mean = distances.sum() / totals[0, :, estimand.mass].sum()
        return replace(spread, mean=mean, variation=distances.std() / distances.mean())

    def distances(self, rows: Rows) -> Floats:
        return np.abs(_combine(self.loadings, rows) - self.median) * rows.weight

    def scale(self, linear: Linearisation, distances: Floats) -> Floats:
        """Return ρ², from each subgroup's total of the distances: at most 1, and erring upwards."""
        mass = linear.totals[..., linear.estimand.mass]
        ratio = distances / (mass[:, 0] + mass[:, 1]) / self.mean
        doubt = self.variation / np.sqrt(linear.arms.sizes[:, 0] + linear.arms.sizes[:, 1])
        # A subgroup that could lack every large value by chance cannot show that it is quiet.
        return np.square(np.fmin(np.maximum(ratio * (1 + 2 * doubt), 8 * doubt**2), 1))[:, None]


def _combine(loadings: Floats, rows: Rows) -> Floats:
    return np.einsum("c,cr->r", loadings, rows.columns)


def _most_units(everyone: Linearisation) -> Floats:
    """Return what any variance is worth in each arm, for its degrees of freedom.

    A cluster's ratio does not steady as its denominator grows, so the largest carry the variance.
    Satterthwaite's count for that is (Σh²)²/Σh⁴.
    """
    if everyone.estimand.mass == -1 or everyone.leverage is None:
        return everyone.arms.sizes
    squares, arm = np.square(everyone.leverage[0]), everyone.sums.slots.arm
    return np.square(sum_by(arm, squares, 2))[None] / sum_by(arm, np.square(squares), 2)


def sum_influence_powers(rows: Rows, gradient: Floats, n_slots: int) -> Floats:
    """Return each slot's Σu, Σu² and Σu³ over its rows, for a gradient of shape (2, width)."""
    gradient = gradient / (np.abs(gradient[:, -1]).max() or np.abs(gradient).max() or 1)
    influence = gradient[:, -1].take(rows.arm)
    for column, by_arm in zip(rows.columns, gradient.T, strict=False):
        influence += column * by_arm.take(rows.arm)
    influence *= rows.weight
    factors = constant(1, len(influence)), influence, np.square(influence)
    return np.vstack([sum_by_place(influence[None], f, rows.slot, n_slots) for f in factors])


def cluster_shape(estimand: Estimand, everyone: Sums, is_split: Bools) -> InfluenceShape:
    """Return the shape under clusters, for which the sums hold all that is needed."""
    gradient = estimand.contrast(everyone.basis.restore(everyone.totals))[1]
    influence = Influence.of(everyone, gradient)
    totals = np.asarray(influence.by_slot)[0]
    totals = totals / (np.abs(totals).max() or 1)
    skewness = skewness_by_part(np.power(totals, [[1], [2], [3]]), everyone.slots, is_split)
    of_rows = influence.row_power_sum(2, everyone.squares).sum()
    return InfluenceShape(skewness, float(np.fmin(of_rows / influence.variance_parts().sum(), 1)))


def skewness_by_part(powers: Floats, slots: Slots, is_split: Bools) -> Floats:
    """Return the skewness of the units' influences, for each part of the variance.

    ``powers`` are from ``sum_influence_powers``, and ``is_split`` has an entry for each stratum. A
    unit is taken about its cell's mean, and a whole stratum is one unit.
    """
    totals, n_units = powers[0], slots.places.n_units[slots.member]
    cell = 2 * slots.stratum + slots.arm
    mean = (sum_by(cell, totals) / np.maximum(sum_by(cell, n_units), 1))[cell]
    if slots.places.is_loose:
        squares = powers[1] - n_units * mean**2
        cubes = powers[2] - 3 * mean * powers[1] + 2 * n_units * mean**3
    else:  # a random group's squared and cubed total estimate those of its clusters, summed
        squares, cubes = (totals - n_units * mean) ** 2, (totals - n_units * mean) ** 3
    part = np.where(is_split[slots.stratum], slots.arm, WHOLE)
    n, second, third = (sum_by(part, values, 3) for values in (n_units, squares, cubes))
    whole = sum_by(slots.stratum, totals, len(is_split))[~is_split & slots.places.is_compared]
    whole = whole - whole.sum() / max(len(whole), 1)
    n[WHOLE], second[WHOLE], third[WHOLE] = len(whole), np.sum(whole**2), np.sum(whole**3)
    return np.where(second > 1e-13 * powers[1].sum(), third * np.sqrt(n) / second**1.5, 0)
