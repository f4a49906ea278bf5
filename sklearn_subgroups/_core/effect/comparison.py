"""Compare two arms within a mask.

The estimate is a difference of two weighted means. Its variance comes from each unit's influence
on that difference, compared within stratum and arm. ``doc/effects.md`` gives the formulas.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from ..target import Target
from ..target.design import per_group, renumber, sum_by
from ..typing import Floats, Ints, Rows
from ..wording import count
from .results import EffectEstimate
from .variance import PLAUSIBLE_ERRORS, Strata, pooled_variance, rounding_noise

MIN_UNITS_PER_ARM = 5


@dataclass(frozen=True)
class Contrast:
    """An estimate before its test."""

    description: EffectEstimate  # counts and means, and the reason if there can be no test
    effect: float = math.nan
    variance: float = math.nan
    pooling_margin: float = 0.0  # what a pooled variance adds, where it is the larger
    df: float = math.nan
    influences: tuple[Floats, ...] = ()  # for each unit of the control arm, then the treated arm

    def test(self, alpha: float, alternative: str) -> EffectEstimate:
        if self.description.reason is not None:
            return self.description
        error = math.sqrt(self.variance + self.pooling_margin)
        z = self.effect / error
        if alternative == "two-sided":
            p_value = 2 * stdtr(self.df, -abs(z))
        else:
            p_value = stdtr(self.df, -z if alternative == "greater" else z)
        estimate = replace(
            self.description,
            effect=self.effect,
            standard_error=error,
            df=self.df,
            z=z,
            p_value=float(p_value),
        )
        return replace(estimate, ci=estimate.interval(alpha, alternative))


@dataclass(frozen=True)
class ArmMean:
    """One arm's part of a contrast."""

    n_rows: int
    n_units: int
    mean: float = math.nan  # of the outcome, less the pivot
    adjusted_mean: float = math.nan
    effective_units: float = 0.0
    influence: Floats | None = None
    varies: bool = False


class Arm:
    """One arm's rows, arranged once for any number of masks."""

    def __init__(
        self, target: Target, treated: bool, pivot: float, adjustment: Floats | None
    ) -> None:
        design = target.design
        self.rows = rows = np.flatnonzero((target.treated == treated) & design.comparable)
        self.outcome = target.outcome[rows] - pivot
        self.residual = self.outcome if adjustment is None else self.outcome - adjustment[rows]
        self.weight: Floats | None = None
        if design.stratum is not None or design.given_propensity is not None:
            self.weight = 1 / (design.propensity[rows] if treated else 1 - design.propensity[rows])
        self.unit = None if design.cluster is None else renumber(design.cluster[rows])
        self.unit_stratum = None if design.stratum is None else design.stratum[rows]
        if self.unit is not None and self.unit_stratum is not None:
            self.unit_stratum = per_group(self.unit_stratum, self.unit)
        self.n_units = len(rows) if self.unit is None else int(self.unit.max(initial=-1)) + 1

    def unit_sums(self, values: Floats) -> Floats:
        return values if self.unit is None else sum_by(self.unit, values)

    def unit_coin_variance(self) -> Floats:
        """e(1 − e) for each unit."""
        assert self.weight is not None
        chance = 1 / (self.weight if self.unit is None else per_group(self.weight, self.unit))
        return chance * (1 - chance)

    def mean(self, mask: np.ndarray | None) -> ArmMean:
        weight = np.ones(len(self.rows)) if mask is None else mask[self.rows].astype(np.float64)
        inside = weight > 0
        n_rows = int(np.count_nonzero(inside))
        if n_rows == 0:
            return ArmMean(0, 0)
        if self.weight is not None:
            weight *= self.weight
        weight /= weight.sum()
        mean = _dot(weight, self.outcome)
        adjusted_mean = mean if self.residual is self.outcome else _dot(weight, self.residual)
        influence = self.residual - adjusted_mean
        influence *= weight
        n_units = n_rows
        if self.unit is not None:
            weight = sum_by(self.unit, weight)
            n_units = int(np.count_nonzero(weight))
            # The jackknife: a heavy cluster pulls the mean towards itself, and hides its error.
            influence = sum_by(self.unit, influence) / np.maximum(1 - weight, 1e-12)
        varies = bool((inside & (self.outcome != self.outcome[inside.argmax()])).any())
        return ArmMean(
            n_rows, n_units, mean, adjusted_mean, 1 / _dot(weight, weight), influence, varies
        )

    def stratum_sums(self, influence: Floats, n_strata: int) -> Floats:
        if self.unit_stratum is None:
            return np.array([influence.sum()])
        return sum_by(self.unit_stratum, influence, n_strata)

    def spread(self, influence: Floats, sums: Floats, counts: Ints, factor: Floats) -> float:
        """Σ over strata of factor · Σ(u − ū)²."""
        means = sums / np.maximum(counts, 1)
        if self.unit_stratum is None:
            deviation = influence - means[0]
            return float(factor[0]) * _dot(deviation, deviation)
        deviation = influence - means[self.unit_stratum]
        return _dot(factor[self.unit_stratum] * deviation, deviation)


class Comparison:
    """The two arms of a target, ready to be compared within any mask."""

    def __init__(self, target: Target, adjustment: Floats | None) -> None:
        self.participants: Rows | None = None
        self.n_idle = len(target) - int(np.count_nonzero(target.takes_part))
        if self.n_idle:
            self.participants = target.takes_part
            adjustment = None if adjustment is None else adjustment[target.takes_part]
            target = target.participants()
        # Sums are taken around one observed outcome, so that an offset of 10⁹ costs no digits.
        self.pivot = float(target.outcome[0]) if len(target) else 0.0
        if adjustment is not None and len(target):
            adjustment = adjustment - adjustment[0]
        self.arms = [Arm(target, treated, self.pivot, adjustment) for treated in (False, True)]
        self.noise = rounding_noise(self.pivot, [arm.outcome for arm in self.arms])
        self.n_one_armed = len(target) - sum(len(arm.rows) for arm in self.arms)
        self.unit_name = "row" if target.cluster is None else "cluster"

        self.strata = Strata(target.design)

    def contrast(self, mask: np.ndarray | None) -> Contrast:
        """Treated less control within ``mask``."""
        if mask is not None and self.participants is not None:
            mask = mask[self.participants]
        control, treated = (arm.mean(mask) for arm in self.arms)
        description = EffectEstimate(
            n=treated.n_rows + control.n_rows,
            n_treated=treated.n_rows,
            n_control=control.n_rows,
            mean_treated=self.pivot + treated.mean,
            mean_control=self.pivot + control.mean,
        )
        if reason := self._too_little(control, treated):
            return Contrast(replace(description, reason=reason))
        assert control.influence is not None
        assert treated.influence is not None
        influences = (control.influence, treated.influence)
        by_arm, across_arms = self._variances(influences)
        variance = sum(by_arm) + across_arms
        fewest_units = min(control.effective_units, treated.effective_units)
        effect = treated.adjusted_mean - control.adjusted_mean
        if math.sqrt(variance * fewest_units) <= self.noise:
            reason = "the outcome does not vary once the design is taken into account"
            return Contrast(replace(description, reason=reason))
        sizes, n_units = (
            [control.effective_units, treated.effective_units],
            [arm.n_units for arm in self.arms],
        )
        variances = [variance, pooled_variance(by_arm, sizes, n_units) + across_arms]
        if self.strata.needs_design_variance:
            reach = PLAUSIBLE_ERRORS * math.sqrt(max(variances))
            variances += [self._design_variance(mask, effect + side * reach) for side in (-1, 1)]
        margin = max(variances) - variance
        return Contrast(description, effect, variance, margin, fewest_units - 1, influences)

    def difference(self, inside: Contrast, outside: Contrast) -> Contrast:
        """One contrast less another. Differences of influences handle shared clusters."""
        first, second = inside.description, outside.description
        description = EffectEstimate(
            n=sum(len(arm.rows) for arm in self.arms),
            n_treated=len(self.arms[1].rows),
            n_control=len(self.arms[0].rows),
            mean_treated=first.mean_treated - second.mean_treated,
            mean_control=first.mean_control - second.mean_control,
        )
        for place, part in (("inside", first), ("outside", second)):
            if part.reason is not None:
                return Contrast(replace(description, reason=f"{place}, {part.reason}"))
        influences = tuple(
            a - b for a, b in zip(inside.influences, outside.influences, strict=True)
        )
        by_arm, across_arms = self._variances(influences)
        variance = sum(by_arm) + across_arms
        if variance <= 1e-16 * (inside.variance + outside.variance):
            return Contrast(replace(description, reason="the difference does not vary"))
        return Contrast(
            description,
            effect=inside.effect - outside.effect,
            variance=variance,
            pooling_margin=inside.pooling_margin + outside.pooling_margin,
            df=min(inside.df, outside.df),
        )

    def _too_little(self, control: ArmMean, treated: ArmMean) -> str | None:
        if control.n_rows + treated.n_rows == 0:
            return "there are no rows to compare"
        if min(control.n_units, treated.n_units) < MIN_UNITS_PER_ARM:
            return (
                f"there are {treated.n_units:,} treated and "
                f"{count(control.n_units, f'control {self.unit_name}')}, and a test needs "
                f"{MIN_UNITS_PER_ARM} in each arm"
            )
        if min(control.effective_units, treated.effective_units) < 1 + 1e-6:
            return f"one {self.unit_name} carries all the weight of its arm"
        if not (control.varies or treated.varies):
            return "the outcome does not vary within either arm"
        return None

    def _variances(self, influences: tuple[Floats, ...]) -> tuple[list[float], float]:
        """Each arm's variance within strata, and that of strata with a single unit in an arm."""
        sums = [
            arm.stratum_sums(influence, len(self.strata.counts))
            for arm, influence in zip(self.arms, influences, strict=True)
        ]
        by_arm = [
            arm.spread(influences[a], sums[a], self.strata.counts[:, a], self.strata.factors[:, a])
            for a, arm in enumerate(self.arms)
        ]
        gaps = (sums[1] - sums[0])[self.strata.single_unit]
        return by_arm, _dot(gaps, gaps)

    def _design_variance(self, mask: np.ndarray | None, effect: float) -> float:
        """The variance over the randomisation, if treatment added ``effect`` to every outcome.

        With uneven weights, or one unit set against several, a few rows of the rarer arm carry much
        of the variance. A sample that happens to lack them looks both extreme and precise. Here the
        other arm stands in for them.
        """
        control, treated = self.arms
        inside = [np.ones(len(arm.rows)) if mask is None else mask[arm.rows] for arm in self.arms]
        untreated = [control.residual, treated.residual - effect]
        size = sum(float(weight.sum()) for weight in inside)
        mean = sum(float((w * y).sum()) for w, y in zip(inside, untreated, strict=True)) / size
        totals = [
            arm.unit_sums(weight * (outcome - mean))
            for arm, weight, outcome in zip(self.arms, inside, untreated, strict=True)
        ]
        n_units = self.strata.counts.sum(axis=1)
        sums = control.stratum_sums(totals[0], len(n_units))
        centres = (sums + treated.stratum_sums(totals[1], len(n_units))) / n_units
        factors = n_units / np.maximum(n_units - 1, 1)
        variance = 0.0
        for arm, total in zip(self.arms, totals, strict=True):
            stratum = 0 if arm.unit_stratum is None else arm.unit_stratum
            deviation = total - centres[stratum]
            variance += _dot(factors[stratum] / arm.unit_coin_variance() * deviation, deviation)
        return variance / size**2


def _dot(a: Floats, b: Floats) -> float:
    # Not BLAS, whose sums depend on its number of threads.
    return float(np.einsum("i,i->", a, b))
