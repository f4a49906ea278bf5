"""The guards: each widens an interval where the textbook variance would fail.

``guard`` shows which act together on a subgroup that was fixed beforehand. A search has the guard
in ``shrinkage.py`` in their place, which calls on the last few here. ``doc/effects.md`` lists them
all, with the failure, the formula and the evidence.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri, stdtrit

from ..typing import Bools, Floats
from .estimands import ComplierEffect, Estimand
from .estimands.means import difference_in_means
from .estimates import (
    ONE_UNIT,
    Estimates,
    Linearisation,
    by_part,
    linearise,
    satterthwaite,
    textbook_variance,
)
from .score_test import distance
from .slots import WHOLE
from .sums import Sums
from .variance import ARM_SIGNS, INSIDE_LESS_OUTSIDE, Influence, with_blend

if TYPE_CHECKING:
    from .results import EffectEstimate

# Sums of squares lose half the digits, so a variance below this share of them is rounding error.
NEGLIGIBLE = 1e-13
NO_SCORE_TEST = (0, math.nan, 0, 0)
# A user's effect scores are taken to have a long tail from this skewness up.
CLEAR_SKEW = 0.75
# About how many standard errors a uniform band is wide.
TYPICAL_BAND_Z = 3.0


def guard(
    linear: Linearisation, has_difference: bool, score_test: Floats | None = None
) -> Estimates:
    """Return the estimates of a comparison of arms, with the terms of each guard.

    ``error`` stays the textbook's. ``add_test`` takes the p-value from these terms, and
    ``EffectEstimate.interval`` the widest bounds.

    With ``has_difference``, the subgroups are a mask's sides, and inside less outside comes last.
    A ``score_test`` is given if the sums are of influences, and not of the estimand's columns.
    """
    estimand, blend = linear.estimand, INSIDE_LESS_OUTSIDE if has_difference else None
    is_of_shifts = estimand.is_shift and score_test is None
    if score_test is None:
        score_test = randomisation_test(estimand, linear.sums, linear.effect, has_difference)
    estimates = _t_test(linear, linear.gradient, blend, score_test)
    if not is_of_shifts:
        estimates = _pool_arms(estimates, linear, linear.gradient, blend)
    if isinstance(estimand, ComplierEffect):
        estimates = _test_assignment(estimates, linear, estimand, blend)
    return estimates


def guard_infinite(estimates: Estimates, linear: Linearisation, can_be_tested: Bools) -> Estimates:
    """Test the subgroups whose ratio is 0 or infinite, as when one arm has no events.

    The test is of the residuals' difference in means, by the larger of Welch's variance and the
    pooled one. ``linear`` has the sums of the estimand's columns.
    """
    estimand, side = linear.estimand, linear.estimand.infinite_side(linear.arms)
    if not estimand.measure.is_ratio:
        return estimates
    if not len(rows := np.flatnonzero(side * can_be_tested)):
        return estimates.put(rows, z=np.nan)
    totals, sizes = linear.totals, by_part(linear.arms.sizes)
    gap, gradient = difference_in_means(totals, *estimand.null_gradient(totals).T[..., None])
    parts = linear.influence_of(gradient).variance_parts()
    variance = np.maximum(parts.sum(axis=1), pool_parts(parts, sizes))
    df = satterthwaite(parts, np.minimum(sizes - 1, linear.sums.slots.design_df))
    # With all events against none nothing varies, and this is the score test's variance.
    is_flat = ~(variance > NEGLIGIBLE * gap**2)
    variance = np.where(is_flat, gap**2 / (sizes[:, 0] + sizes[:, 1] - 1), variance)
    # This counts the events that the empty arm should have had, which cannot exceed its units.
    # With 1.5 off, a few give the binomial's exact bound.
    squared = np.where(side * gap > 0, 1 / (variance / gap**2 + 1 / sizes[:, WHOLE]), 0) - 1.5
    z, df = side * np.sqrt(np.fmax(squared, 1e-18)), np.where(is_flat, 1e6, df)
    # The error is only there to say that it has a test.
    known = {"effect": side[rows] * np.inf, "z": z[rows], "df": df[rows]}
    found = estimates.put(rows, raw_error=np.nan, error=1.0, **known)
    return found if found.reason is None else found.put(rows, reason=None)


def compare_infinite(difference: Estimates, inside: Estimates, outside: Estimates) -> Estimates:
    """Test inside over outside where just one side's ratio is 0 or infinite.

    That side is held against the other's ratio, moved three errors towards it.
    """
    for sign, infinite, other in ((1, inside, outside), (-1, outside, inside)):
        rows = np.flatnonzero(np.isinf(infinite.effect) & np.isfinite(other.effect + other.error))
        side, z = np.sign(infinite.effect[rows]), np.asarray(infinite.z)[rows]
        z = z * np.exp(-(side * other.effect[rows] + 3 * other.error[rows]) / 2)
        known = {"effect": sign * infinite.effect[rows], "z": sign * z, "df": infinite.df[rows]}
        difference = difference.put(rows, error=1.0, **known)
    return difference


def pool_parts(parts: Floats, sizes: Floats) -> Floats:
    """Return the variance if a unit varies as much in either arm."""
    k0, k1 = sizes[:, 0], sizes[:, 1]
    pooled = ((k0 - 1) * k0 * parts[:, 0] + (k1 - 1) * k1 * parts[:, 1]) / (k0 + k1 - 2)
    return pooled * (1 / k0 + 1 / k1) + parts[:, WHOLE]


def guard_scores(
    linear: Linearisation, centred: Floats | None, has_floor: bool, kurtosis: float
) -> Estimates:
    """Return the guarded means of effect scores, which have no arms to re-randomise.

    In place of a score test, the error is no less than that of the second column: terms with the
    variance that the scores would have if the arms were alike. One unit in ``kurtosis`` carries the
    variance, which leaves fewer degrees of freedom. ``centred`` is the gradient for inside less
    outside, if that is wanted.
    """
    sizes = linear.arms.sizes[:, [1, 1]]
    sizes = np.minimum(sizes, np.maximum(sizes / kurtosis, 2))
    linear = replace(linear, arms=replace(linear.arms, sizes=sizes))
    estimates = _t_test(linear, linear.gradient, None)
    if centred is not None:
        estimates = Estimates.join(
            [estimates, _t_test(linear, centred, INSIDE_LESS_OUTSIDE).take([-1])]
        )
    if not has_floor:
        return estimates
    of_null_terms = np.zeros_like(linear.gradient)
    of_null_terms[..., 1] = linear.gradient[..., 0]
    floor = linear.influence_of(
        of_null_terms, None if centred is None else INSIDE_LESS_OUTSIDE
    ).power_sum(2)
    return replace(estimates, error=np.maximum(estimates.error, np.sqrt(floor)))


def floor_of_own_scores(totals: Floats, sizes: Floats) -> tuple[float | None, float]:
    """Return the null term of each row of a user's scores, if they are skewed; and their kurtosis.

    A subgroup that happens to lack the long tail would look both extreme and precise, so all rows
    stand in for it. The arguments are each unit's total of the centred scores, and its rows.
    """
    scale = np.sqrt(np.mean(totals**2)) or 1.0
    if abs(np.mean((totals / scale) ** 3)) < CLEAR_SKEW:
        return None, 1.0
    return scale / np.sqrt(np.mean(sizes**2)), float(np.mean((totals / scale) ** 4))


def _t_test(
    linear: Linearisation,
    gradient: Floats,
    blend: tuple[float, float] | None,
    score_test: Floats | None = None,
) -> Estimates:
    """Return Welch's figures. Where only the arms differ, the error is the score test's."""
    influence, noise = linear.influence_of(gradient, blend), linear.estimand.effect_noise
    effect, sizes = with_blend(linear.effect, blend), by_part(linear.arms.sizes)
    squares, parts = influence.power_sum(2), influence.variance_parts()
    parts[parts.sum(axis=1) <= NEGLIGIBLE * _magnitude(influence)] = 0
    model, model_df = linear.model_variance, np.broadcast_to(linear.model_df, len(sizes))
    if blend is not None:
        model = None if model is None else with_blend(model, (1, 1))
        model_df = with_blend(model_df, (1, 1))
    raw_variance, model_df = textbook_variance(parts.sum(axis=1), model, model_df)
    if blend is not None:
        sizes = np.concatenate([sizes, np.minimum(sizes[:1], sizes[1:2])])
        if linear.shortfall is not None:  # the difference has no score test to guard it
            parts[-1, :WHOLE] += linear.shortfall[:2].sum() / 2
    variance, fewest = np.where(np.isnan(model_df), parts.sum(axis=1), raw_variance), sizes[:, -1]
    df = satterthwaite(parts, np.minimum(sizes - 1, linear.sums.slots.design_df))
    is_flat = ~(variance * fewest > noise**2)

    if score_test is None:
        score_test = np.column_stack([effect, np.tile(NO_SCORE_TEST[1:], (len(effect), 1))])
    centre, a, b, c = score_test.T
    null_error = np.sqrt(a + (2 * b + c * centre) * centre)
    differs = (np.abs(centre) > noise + 1e-6 * np.sqrt(np.abs(squares))) & (null_error > 0)
    error = np.where(is_flat, np.where(differs, effect / centre * null_error, 0), np.sqrt(variance))
    return Estimates(
        effect,
        np.sqrt(raw_variance),
        error=np.where((error > 0) & (fewest > ONE_UNIT), error, np.nan),
        df=np.where(is_flat, math.inf, np.where(np.isnan(model_df), df, model_df)),
        skewness=np.where(is_flat, 0, influence.power_sum(3) / squares**1.5),
        score_test=score_test,
    )


def _magnitude(influence: Influence) -> Floats:
    """Return what Σu² would be if nothing in it cancelled."""
    if not influence.slots.places.is_loose:
        return influence.power_sum(2)
    squares = np.abs(np.asarray(influence.sums.squares))
    return replace(influence, loadings=np.abs(influence.loadings)).row_power_sum(2, squares)


def randomisation_test(
    estimand: Estimand, sums: Sums, effect: Floats, has_difference: bool
) -> Floats:
    """Return the test whose variance is over the randomisation, as if the arms were alike.

    Skew moves its tails and the t test's in opposite directions, so the larger p-value is used.
    """
    blend = INSIDE_LESS_OUTSIDE if has_difference else None
    unweighted = sums.basis.restore(np.asarray(sums.unweighted_totals))
    of_columns = estimand.null_gradient(sums.basis.restore(sums.totals))
    size = unweighted[..., -1].sum(axis=1)
    mean = np.sum(unweighted[..., :-1].sum(axis=1) * of_columns, axis=-1) / size
    shift = effect if estimand.is_shift else np.zeros(len(size))
    # A row's residual once the mean and the shift are taken out; and its slope by the shift.
    residual, slope = np.zeros((2, *unweighted.shape))
    slope[..., -1] = [0, 1] - (unweighted[:, 1, -1] / size)[:, None]
    residual[..., :-1] = of_columns[:, None]
    residual[..., -1] = -mean[:, None] - shift[:, None] * slope[..., -1]
    # Another difference moves each side's effect, the smaller side's by more.
    moves = None if blend is None else (size[1] / size[2], size[0] / size[2])
    per_row = 1 / size[:, None, None]
    score_test = score_test_of(sums, residual * per_row, slope * per_row, blend, moves)
    score_test[:, 0] += with_blend(shift, blend)
    score_test[:, 1:] *= estimand.overfit
    return score_test


def score_test_of(
    sums: Sums,
    residual: Floats,
    slope: Floats,
    residual_blend: tuple[float, float] | None = None,
    slope_blend: tuple[float, float] | None = None,
) -> Floats:
    """Return the score test of an effect x less than the one that ``residual`` has taken out.

    A row's residual is then its vector times (``residual`` + x·``slope``). The result has x₀, a, b
    and c along its last axis, for z = x′/√(a + 2bx′ + cx′²) with x′ = x + x₀.
    """
    signed = sums.basis.restore(sums.totals) * ARM_SIGNS[:, None]
    gap = with_blend(np.sum(residual * signed, axis=(1, 2)), residual_blend)
    scale = with_blend(np.sum(slope * signed, axis=(1, 2)), slope_blend)
    of_residual = Influence.of(sums, residual, blend=residual_blend)
    of_slope = Influence.of(sums, slope, blend=slope_blend)
    a = of_residual.randomisation_covariance(of_residual) / scale**2
    b = of_residual.randomisation_covariance(of_slope) / scale**2
    c = of_slope.randomisation_covariance(of_slope) / scale**2
    offset = gap / scale
    return np.column_stack([offset, a - (2 * b - c * offset) * offset, b - c * offset, c])


def _pool_arms(
    estimates: Estimates, linear: Linearisation, gradient: Floats, blend: tuple[float, float] | None
) -> Estimates:
    """Add the error and the skewness that each estimate has if a row is alike in either arm.

    It is for the measures whose score test gives no interval. An arm that happens to lack its few
    heavy rows has a wrong mean and a small variance, and both arms' rows show how wrong.
    """
    pooled = np.zeros((len(estimates.effect), 2))
    if linear.estimand.may_have_heavy_rows:
        unsigned = gradient * ARM_SIGNS[:, None] * linear.estimand.overfit**0.5
        influence = Influence.of(linear.sums, unsigned, blend=blend)
        variance = influence.randomisation_covariance(influence)
        cubes = influence.row_power_sum(3, linear.sums.randomisation_cubes)
        pooled = np.nan_to_num([np.sqrt(variance), cubes / variance**1.5], posinf=0, neginf=0).T
    score_test = np.array(estimates.score_test)
    if blend is not None:
        # Equal effects need not be equal shifts, so inside less outside has only this guard.
        shortfall = 0 if linear.shortfall is None else linear.shortfall[:2].sum()
        error = math.sqrt(estimates.raw_error[-1] ** 2 + shortfall)
        wider = wider_if_it_matters(error, pooled[-1, 0])
        score_test[-1] = estimates.effect[-1], wider**2 if wider > error else np.nan, 0, 0
        pooled[-1] = 0
    return replace(estimates, score_test=score_test, pooled=pooled)


def _test_assignment(
    estimates: Estimates,
    linear: Linearisation,
    estimand: ComplierEffect,
    blend: tuple[float, float] | None,
) -> Estimates:
    """Give a complier effect the test of assignment and Fieller's interval: take-up may be weak."""

    def variance(gradient: Floats) -> Floats:
        return linear.influence_of(gradient, blend).variance_parts().sum(axis=1)

    totals, n_subgroups = linear.totals, len(linear.effect)
    a, b, c = estimand.fieller_terms(totals, variance)
    assignment = guard(linearise(estimand.assignment, linear.sums), has_difference=False)
    error = np.sqrt(a[:n_subgroups])
    is_flat = ~(error > 0) | np.isnan(assignment.error)
    subgroups = replace(
        assignment,
        effect=linear.effect,
        z=assignment.effect.clip(-estimand.limit, estimand.limit) / assignment.error,
        raw_error=error,
        error=np.where(is_flat, assignment.error / estimand.take_up(totals), error),
        fieller=np.where(is_flat[:, None], np.nan, np.column_stack([b, c])[:n_subgroups]),
    )
    subgroups = _pool_arms(subgroups, linear, estimand.own_gradient(totals), None)
    if blend is None:
        return subgroups
    difference = estimates.take([-1])
    error, unused = np.fmax(difference.error, np.sqrt(a[-1]) or np.nan), np.full((1, 2), np.nan)
    return Estimates.join(
        [subgroups, replace(difference, error=error, fieller=unused, z=unused[:, 0])]
    )


def wider_if_it_matters(error: float, guard: float) -> float:
    """Return the textbook error until a guard is a tenth larger, and the guard from a fifth up."""
    return max(error, min(guard, 2 * guard - 1.2 * error))


def error_at_bound(estimate: EffectEstimate, z: float) -> float:
    """Return the error at a bound z errors above the estimate, by the pooled arms and the skew."""
    if estimate.pooled is None:
        return estimate.standard_error

    def along_tail(error: float, skewness: float) -> float:
        """It grows along a long tail, as in Wilson's interval."""
        return error * (z * skewness / 2 + math.hypot(1, z * skewness / 2))

    errors = along_tail(estimate.standard_error, estimate.skewness), along_tail(*estimate.pooled)
    return wider_if_it_matters(estimate.standard_error, max(estimate.pooled[0], *errors))


def reach_of_pooled(estimate: EffectEstimate, side: int, rise: float, z: float) -> float:
    """Return how far below (+1) or above (−1) the estimate that error puts a bound, if anywhere."""
    error = error_at_bound(estimate, -side * z)
    reach = z * error if error > estimate.standard_error else -math.inf
    rise, score_z = side * rise, side * (estimate.score_test.z if estimate.score_test else math.nan)
    # The p-value does without this guard. So that the two agree, the bound stops short of no effect
    # if the score test rejects that.
    return min(reach, rise * z / score_z) if score_z > z > 0 and rise > 0 else reach


def least_error_of_everyone(overall: EffectEstimate, alpha: float) -> float:
    """Return a floor for everyone's error in a search, which cannot be shrunk towards itself."""
    z = float(ndtri(alpha / 2))
    error = max(error_at_bound(overall, z), error_at_bound(overall, -z))
    return error if error > overall.standard_error else 0.0


def inflation_by_propensities(overall: EffectEstimate) -> float:
    """Return everyone's pooled variance over the plain one, for a search with given propensities.

    Its sums by arm cannot show that a few rows with a small chance of their arm are missing.
    """
    if overall.reason is not None or overall.score_test is None:
        return 1.0
    pooled = overall.pooled[0] if overall.pooled else abs(overall.score_test.a) ** 0.5
    return (wider_if_it_matters(overall.standard_error, pooled) / overall.standard_error) ** 2


def error_of_band(estimates: Estimates) -> Floats:
    """Return the larger of the two tests' errors, the score test's taken at the estimate."""
    assert estimates.score_test is not None
    return np.fmax(estimates.error, np.sqrt(np.abs(estimates.score_test[:, 1])))


def reach_of_both_tests(estimates: Estimates, tail: float, side: int) -> Floats:
    """Return how far below (+1) or above (−1) each estimate its pointwise bound lies."""
    assert estimates.score_test is not None
    centre, a, b, c = estimates.score_test.T
    bound = centre - distance(a, b, c, -side * float(ndtri(tail)))
    by_t_test = -stdtrit(estimates.df, tail) * estimates.error
    return np.fmax(by_t_test, side * (estimates.effect - bound))


def skew_of_band(skewness: float, n_units: int, two_sided: bool) -> float:
    """Return the overall estimate's skewness, if it is clear and on a side that a band must guard.

    Where treatment has a long tail of losses, a small group often lacks them, and then looks both
    good and precise. Only all the rows together show the tail.
    """
    harmful = abs(skewness) if two_sided else -skewness
    # Less than three standard errors of a normal sample's skewness is taken for noise.
    return harmful if harmful > 3 * math.sqrt(6) / n_units else 0.0


def widening_of_band(skew: float, share: Floats) -> Floats:
    """Return what that skew does to a t statistic's quantile at each cut (Cornish and Fisher)."""
    return 1 + skew / np.sqrt(share) * (2 * TYPICAL_BAND_Z**2 + 1) / (6 * TYPICAL_BAND_Z)
