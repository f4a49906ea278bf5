"""The effect at each cut of a score, and the band around it. A gain is positive throughout."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, stdtrit

from .._core.effect import ArmContrast, MeanDifference, error_terms
from .._core.estimator.parameters import direction_of
from .._core.features import shortest_number
from .._core.persistence import record
from .._core.target import Measure, Target
from .._core.typing import Bools, Floats, Ints
from ._brownian import BrownianMotion, CentredBrownianMotion
from ._critical import critical_values
from ._draws import MultiplierBootstrap

MIN_UNITS_PER_ARM = 10
# Where each cut takes a pass of its own.
MAX_EXACT_CUTS = 50
SMALLEST_P_VALUE = 1e-15
# About how many standard errors a uniform band is wide.
TYPICAL_Z = 3.0


@dataclass(frozen=True)
class BandOptions:
    alpha: float
    alternative: str
    band: str
    exponent: float
    min_share: float
    curve: str
    max_cuts: int

    @property
    def two_sided(self) -> bool:
        return self.alternative == "two-sided"


@record()
@dataclass(frozen=True, eq=False)
class Curve:
    """One entry for each cut, from the smallest group to everyone."""

    share: Floats
    n: Ints
    threshold: Floats  # the lowest score in the group
    effect: Floats
    standard_error: Floats
    half_width: Floats
    pointwise_half_width: Floats
    limits: tuple[float, float] = (-math.inf, math.inf)  # of what an effect could be

    def __len__(self) -> int:
        return len(self.n)

    @property
    def lower(self) -> Floats:
        return np.maximum(self.effect - self.half_width, self.limits[0])

    def select(self, how: str, min_effect: float, max_share: float) -> int | None:
        """The best certified cut within the budget, if there is one."""
        margin = self.lower - min_effect
        allowed = np.flatnonzero((margin > 0) & (self.share <= max_share))
        merit = {"max_lower": margin, "largest": self.share, "max_gain": self.share * margin}[how]
        return int(allowed[merit[allowed].argmax()]) if len(allowed) else None


@dataclass(frozen=True, eq=False)
class Band:
    """A curve, with what is needed to widen or narrow its band to any level."""

    curve: Curve
    options: BandOptions
    errors: BrownianMotion | CentredBrownianMotion | MultiplierBootstrap | None = None
    unit_width: Floats | None = None  # the half-width for λ = 1, before Student's ratio
    df: Floats | None = None
    reason: str | None = None  # why there is no cut

    def p_value(self, min_effect: float, max_share: float) -> float:
        """The smallest level at which some cut within the budget clears ``min_effect``."""
        allowed: Bools = self.curve.share <= max_share
        if self.errors is None or self.unit_width is None or self.df is None or not allowed.any():
            return 1.0
        errors, df = self.errors, self.df[allowed]
        clearance = ((self.curve.effect - min_effect) / self.unit_width)[allowed]
        if clearance.max() <= 0:
            return 1.0
        # A cut can decide only if it clears more than every cut with more degrees of freedom.
        order = np.argsort(-df, kind="stable")
        leads = order[clearance[order] >= np.maximum.accumulate(clearance[order])]
        leads = leads[clearance[leads] > 0]
        clearance, df = clearance[leads], df[leads]

        def excess(log_level: float) -> float:
            # Student's ratio depends on the level too, so the level must reproduce itself.
            scale = np.max(
                clearance / student_ratio(df, math.exp(log_level), self.options.two_sided)
            )
            return math.log(max(errors.crossing(scale), 1e-300)) - log_level

        # Search only on the side of alpha that the band itself shows, so that the two agree.
        alpha = self.options.alpha
        is_certified = (self.curve.lower[allowed] > min_effect).any()
        low, high = (
            (min(SMALLEST_P_VALUE, alpha), alpha)
            if is_certified
            else (math.nextafter(alpha, 1), 1.0)
        )
        if excess(math.log(low)) <= 0:
            return low
        if excess(math.log(high)) >= 0:
            return high
        root = brentq(excess, math.log(low), math.log(high), xtol=1e-4)
        return min(max(math.exp(root), low), high)


def student_ratio(df: Floats, alpha: float, two_sided: bool) -> Floats:
    """Student's quantile over the normal one."""
    tail = min(alpha / 2 if two_sided else alpha, 0.4)
    return stdtrit(df, tail) / ndtri(tail)


def estimate_band(
    score: Floats,
    estimand: ArmContrast,
    cost: Floats | float,
    options: BandOptions,
    rng: np.random.Generator,
) -> Band:
    """The curve and its band. Every row's stratum must hold both arms."""
    if not len(target := estimand.target):
        return _no_band(options, "there are no rows to compare")
    design = target.design
    is_brownian = design.stratum is None and design.cluster is None
    # Multipliers go by position, so there tied rows need an order that the file's cannot change.
    tie_breaks = () if design.stratum is None else (target.outcome, target.arm, design.stratum)
    order = (np.lexsort((*tie_breaks, score)) if tie_breaks else np.argsort(score))[::-1]
    score = score[order]
    target, n_rows, direction = target.take(order), len(target), direction_of(options.alternative)
    limits = _limits(estimand.limit, cost, options.curve)
    gains = direction * estimand.residual[order]
    costs = np.zeros(0 if estimand.is_shift else n_rows)
    if not isinstance(cost, float):  # its noise belongs in the band
        costs, cost = cost[order], 0.0
        gains = gains - costs * target.treated
    rows = MeanDifference(replace(target.with_outcomes(gains), measure=Measure()))
    rows.noise = estimand.noise  # of the outcome as it was given
    exact = None if estimand.is_shift else estimand.take(order)
    del order

    smallest = max(_first_cut(target), options.min_share * n_rows - 1e-9)
    n_cuts = options.max_cuts if exact is None else min(options.max_cuts, MAX_EXACT_CUTS)
    ends = _choose_cuts(score, smallest, n_cuts).astype(np.int64)
    if exact is not None and len(ends):
        found = {
            end: exact.estimate(np.arange(n_rows) < end).test(0, 0.5, "greater") for end in ends
        }
        if reason := found[n_rows].reason:
            return _no_band(options, reason)
        ends = np.array([end for end in ends if not found[end].reason])
    if len(ends):
        effects, sums, loadings = rows.linearise(ends)
    if not len(ends) or effects.standard_error[-1] == 0:
        return _no_band(options, _why_no_cut(target))
    if not effects.standard_error.all():
        ends = ends[effects.standard_error > 0]
        effects, sums, loadings = rows.linearise(ends)
    if exact is not None:
        # The working outcome gives only the band's shape. Each cut's curves are its own.
        own = np.array([(found[end].effect, found[end].standard_error) for end in ends])
        costs = np.cumsum(costs)[ends - 1] / ends
        error = np.maximum(effects.standard_error, own[:, 1])
        effects = replace(effects, effect=direction * own[:, 0] - costs, standard_error=error)

    share, error = ends / n_rows, effects.guarded_error
    effect = effects.effect - cost
    scale, standard_error = error[-1], effects.standard_error
    clock = np.maximum.accumulate(np.square(share * error / scale))
    if skew := _skew_towards_losses(effects.skewness[-1], len(rows.units), options.two_sided):
        # A group that happens to lack the losses is not taken to be quieter than everyone.
        clock = np.maximum(clock, share)
    terms = None if is_brownian else error_terms(rows.units, sums, loadings, error, rng)
    if options.curve == "toc":
        effect, scale, clock = effect - effect[-1], scale * math.sqrt(clock[-1]), clock / clock[-1]
        spread = np.sqrt(np.maximum(clock * (1 - clock), 0) + np.square(clock - share))
        if terms is not None:
            terms = terms - terms[:, -1:]
            spread = share * np.linalg.norm(terms, axis=0) / scale
        error = standard_error = spread * scale / share
    else:
        spread = np.sqrt(clock)
    effect, shape = effect.clip(*limits), _shape(spread, options)
    unit_width = shape * scale / share

    errors: BrownianMotion | CentredBrownianMotion | MultiplierBootstrap
    if terms is not None:
        errors = MultiplierBootstrap(terms / unit_width, options.two_sided, options.alpha, rng)
    elif options.curve == "toc":
        errors = CentredBrownianMotion(clock, share, shape, options.two_sided)
    else:
        errors = BrownianMotion(clock, shape, options.two_sided)
    # What skew does to a t-statistic's quantile, by the Cornish–Fisher expansion.
    unit_width = unit_width * (1 + skew / np.sqrt(share) * (2 * TYPICAL_Z**2 + 1) / (6 * TYPICAL_Z))
    ratio = student_ratio(effects.df, options.alpha, options.two_sided)
    tail, sides = (options.alpha / 2, (1, -1)) if options.two_sided else (options.alpha, (1,))
    pointwise = np.max([effects.margin(tail, side) for side in sides], axis=0)
    if options.curve == "toc":
        pointwise = -stdtrit(effects.df, tail) * error
    half_width = errors.scale_for(options.alpha) * unit_width * ratio
    curve = Curve(
        share, ends, score[ends - 1], effect, standard_error, half_width, pointwise, limits
    )
    return Band(curve, options, errors, unit_width, effects.df)


def _limits(limit: float, cost: Floats | float, curve: str) -> tuple[float, float]:
    """Return the least and the most that the curve could be, if no effect exceeds ``limit``."""
    least, most = -limit - float(np.max(cost)), limit - float(np.min(cost))
    return (least - most, most - least) if curve == "toc" else (least, most)


def _choose_cuts(score: Floats, smallest: float, max_cuts: int) -> Ints:
    """Group sizes that end between distinct scores, thinned evenly on a log scale."""
    ends = np.flatnonzero(np.append(score[1:] != score[:-1], True))
    ends += 1
    ends = ends[np.searchsorted(ends, math.ceil(smallest)) :]
    if len(ends) <= max_cuts:
        return ends
    wanted = np.rint(np.geomspace(ends[-1], ends[0], max_cuts)).astype(ends.dtype)
    return ends[np.unique(np.searchsorted(ends, wanted))]


def _shape(spread: Floats, options: BandOptions) -> Floats:
    """g, from the error process's standard deviation at each cut."""
    if options.band == "power":
        return 2 * spread ** (2 * options.exponent)  # near γ, as a first guess for the scale
    level = options.alpha / 2 if options.two_sided else options.alpha
    intercept, slope = critical_values(level, min_share=options.min_share, curve=options.curve)
    return intercept + slope * spread


def _skew_towards_losses(skew: float, n_units: int, two_sided: bool) -> float:
    """The overall estimate's skewness, if it is clear and on a side that the band must guard.

    Where treatment has a long tail of losses, a small group often lacks them, and then looks both
    good and precise. Only all the rows together show the tail.
    """
    harmful = abs(skew) if two_sided else -skew
    # Less than three standard errors of a normal sample's skewness is taken for noise.
    return harmful if harmful > 3 * math.sqrt(6) / n_units else 0.0


def _first_cut(target: Target) -> int:
    """The fewest rows with enough units of each arm and a varying outcome; too many if none."""
    outcome, is_new = target.outcome, np.ones(len(target), dtype=bool)
    if target.cluster is not None:
        is_new[:] = False
        is_new[np.unique(target.cluster, return_index=True)[1]] = True
    differs = outcome != outcome[0]
    last = int(differs.argmax()) if differs.any() else len(target)
    for in_arm in (~target.treated, target.treated):
        arrivals = np.flatnonzero(in_arm & is_new)[MIN_UNITS_PER_ARM - 1 :]
        last = max(last, arrivals[0] if len(arrivals) else len(target))
    return last + 1


def _why_no_cut(target: Target) -> str:
    n_control, n_treated = target.design.unit_counts.sum(axis=0).tolist()
    if min(n_control, n_treated) >= MIN_UNITS_PER_ARM:
        return "the outcome does not vary"
    unit = "rows" if target.cluster is None else "clusters"
    return (
        f"there are {n_treated:,} treated and {n_control:,} control {unit}, and a cut needs "
        f"{MIN_UNITS_PER_ARM} in each arm"
    )


def _no_band(options: BandOptions, reason: str) -> Band:
    none = np.zeros(0)
    return Band(
        Curve(none, none.astype(np.int64), none, none, none, none, none), options, reason=reason
    )


def cut_below(threshold: float, score: Floats) -> float:
    """For a rule: a cut that selects the same rows, and that no database rounds to a score."""
    lower = score[(score < threshold) & np.isfinite(score)]
    if not (len(lower) and np.isfinite(threshold)):
        return threshold
    below = float(lower.max())
    if np.count_nonzero(score == threshold) == 1:  # new scores will fall between the two
        below = max(below, threshold - 1e-6 * max(abs(threshold), threshold - below))
    return cut if (cut := shortest_number(below, threshold)) > below else threshold
