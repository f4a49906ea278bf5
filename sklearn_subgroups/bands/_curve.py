"""The effect at each cut of a score, and the band around it. A gain is positive throughout."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, stdtrit

from .._core.effect import Estimates, Sample
from .._core.effect.guards import error_of_band, reach_of_both_tests, skew_of_band, widening_of_band
from .._core.effect.multipliers import terms_of_prefixes
from .._core.effect.sums import Rows
from .._core.estimator.parameters import direction_of
from .._core.features import shortest_number
from .._core.persistence import record
from .._core.target import Design, Measure, Target
from .._core.typing import Bools, Floats, Ints
from ._brownian import BrownianMotion
from ._critical import critical_values
from ._draws import MultiplierBootstrap

MIN_UNITS_PER_ARM = 10
# Where each cut takes a pass of its own.
MAX_EXACT_CUTS = 50
SMALLEST_P_VALUE = 1e-15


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
        """Return the best certified cut within the budget, if there is one."""
        margin = self.lower - min_effect
        allowed = np.flatnonzero((margin > 0) & (self.share <= max_share))
        merit = {"max_lower": margin, "largest": self.share, "max_gain": self.share * margin}[how]
        return int(allowed[merit[allowed].argmax()]) if len(allowed) else None


@dataclass(frozen=True, eq=False)
class Band:
    """A curve, with what is needed to widen or narrow its band to any level."""

    curve: Curve
    options: BandOptions
    errors: BrownianMotion | MultiplierBootstrap | None = None
    unit_width: Floats | None = None  # the half-width for λ = 1, before Student's ratio
    df: Floats | None = None
    reason: str | None = None  # why there is no cut

    def p_value(self, min_effect: float, max_share: float) -> float:
        """Return the smallest level at which some cut within the budget clears ``min_effect``."""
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
    """Return Student's quantile over the normal one."""
    tail = min(alpha / 2 if two_sided else alpha, 0.4)
    return stdtrit(df, tail) / ndtri(tail)


def estimate_band(
    score: Floats,
    sample: Sample,
    cost: Floats | float,
    options: BandOptions,
    rng: np.random.Generator,
) -> Band:
    """Return the curve and its band. Every row's stratum must hold both arms."""
    if not len(target := sample.target):
        return _no_band(options, "there are no rows to compare")
    # Multipliers go by position, so there tied rows need an order that the file's cannot change.
    stratum = target.design.stratum
    tie_breaks = () if stratum is None else (target.outcome, target.arm, stratum)
    order = (np.lexsort((*tie_breaks, score)) if tie_breaks else np.argsort(score))[::-1]
    score, limits = score[order], _limits(sample.estimand.limit, cost, options.curve)
    if isinstance(cuts := _estimate_cuts(score, sample, order, cost, options), str):
        return _no_band(options, cuts)
    del order

    estimates, ends, design = cuts.estimates, cuts.ends, cuts.design
    share, error = ends / len(target), error_of_band(estimates)
    effect, scale, standard_error = estimates.effect, error[-1], estimates.error
    clock = np.maximum.accumulate(np.square(share * error / scale))
    skewness = np.asarray(estimates.skewness)[-1]
    if skew := skew_of_band(skewness, int(design.unit_counts.sum()), options.two_sided):
        # A group that happens to lack the losses is not taken to be quieter than everyone.
        clock = np.maximum(clock, share)
    is_toc = options.curve == "toc"
    terms = None
    if design.stratum is not None or design.cluster is not None:  # the errors are not Brownian
        # The clusters' leverage and the score test enter through this scale.
        terms = terms_of_prefixes(design, cuts.rows, ends, cuts.gradient, rng) * error
    if is_toc:
        effect, scale, clock = effect - effect[-1], scale * math.sqrt(clock[-1]), clock / clock[-1]
        spread = np.sqrt(np.maximum(clock * (1 - clock), 0) + np.square(clock - share))
        if terms is not None:
            terms = terms - terms[:, -1:]
            spread = share * np.linalg.norm(terms, axis=0) / scale
        error = standard_error = spread * scale / share
    else:
        effect, spread = effect - cuts.constant_cost, np.sqrt(clock)
    effect, shape = effect.clip(*limits), _shape(spread, options)
    unit_width = shape * scale / share

    errors: BrownianMotion | MultiplierBootstrap
    if terms is not None:
        errors = MultiplierBootstrap(terms / unit_width, options.two_sided, options.alpha, rng)
    else:
        errors = BrownianMotion(clock, shape, options.two_sided, share if is_toc else None)
    unit_width = unit_width * widening_of_band(skew, share)
    ratio = student_ratio(estimates.df, options.alpha, options.two_sided)
    tail, sides = (options.alpha / 2, (1, -1)) if options.two_sided else (options.alpha, (1,))
    pointwise = np.max([reach_of_both_tests(estimates, tail, side) for side in sides], axis=0)
    if is_toc:
        pointwise = -stdtrit(estimates.df, tail) * error
    half_width = errors.scale_for(options.alpha) * unit_width * ratio
    curve = Curve(
        share, ends, score[ends - 1], effect, standard_error, half_width, pointwise, limits
    )
    return Band(curve, options, errors, unit_width, estimates.df)


class Cuts(NamedTuple):
    """The gain among the rows before each of ``ends``, in the order of the score."""

    ends: Ints
    estimates: Estimates
    constant_cost: float  # which is still to be taken off
    design: Design
    rows: Rows
    gradient: Floats


def _estimate_cuts(
    score: Floats, sample: Sample, order: Ints, cost: Floats | float, options: BandOptions
) -> Cuts | str:
    """Return the cuts that have a test, or the reason why none has. ``score`` is in ``order``."""
    target, estimand = sample.target.take(order), sample.estimand
    direction, n_rows = direction_of(options.alternative), len(target)
    residual = sample.working_outcome - estimand.origin[0] - sample.centred_prediction
    gains, costs = direction * residual[order], np.zeros(0 if estimand.is_shift else n_rows)
    if not isinstance(cost, float):  # its noise belongs in the band
        costs, cost = cost[order], 0.0
        gains = gains - costs * target.treated
    of_gains = Sample(replace(target.with_outcomes(gains), measure=Measure()))

    smallest = max(_first_cut(target), options.min_share * n_rows - 1e-9)
    n_cuts = options.max_cuts if estimand.is_shift else min(options.max_cuts, MAX_EXACT_CUTS)
    ends, exact = _choose_cuts(score, smallest, n_cuts).astype(np.int64), {}
    if not estimand.is_shift and len(ends):
        ranked = sample.take(order)
        exact = {end: ranked.effect(np.arange(n_rows) < end, 0.5, "greater").inside for end in ends}
        if reason := exact[n_rows].reason:
            return reason
        ends = np.array([end for end in ends if not exact[end].reason])
    if not len(ends):
        return _why_no_cut(target)
    estimates, rows, gradient = of_gains.prefixes(ends, estimand.noise)
    if not (is_tested := np.isfinite(estimates.error))[-1]:
        return _why_no_cut(target)
    ends, estimates, gradient = ends[is_tested], estimates.take(is_tested), gradient[is_tested]
    if exact:  # the working outcome gives only the band's shape: each cut's curves are its own
        effect, error = np.array([(exact[end].effect, exact[end].standard_error) for end in ends]).T
        effect = direction * effect - np.cumsum(costs)[ends - 1] / ends
        estimates = replace(estimates, effect=effect, error=np.maximum(estimates.error, error))
    return Cuts(ends, estimates, cost, of_gains.target.design, rows, gradient)


def _limits(limit: float, cost: Floats | float, curve: str) -> tuple[float, float]:
    """Return the least and the most that the curve could be, if no effect exceeds ``limit``."""
    least, most = -limit - float(np.max(cost)), limit - float(np.min(cost))
    return (least - most, most - least) if curve == "toc" else (least, most)


def _choose_cuts(score: Floats, smallest: float, max_cuts: int) -> Ints:
    """Return group sizes that end between distinct scores, thinned evenly on a log scale."""
    ends = np.flatnonzero(np.append(score[1:] != score[:-1], True))
    ends += 1
    ends = ends[np.searchsorted(ends, math.ceil(smallest)) :]
    if len(ends) <= max_cuts:
        return ends
    wanted = np.rint(np.geomspace(ends[-1], ends[0], max_cuts)).astype(ends.dtype)
    return ends[np.unique(np.searchsorted(ends, wanted))]


def _shape(spread: Floats, options: BandOptions) -> Floats:
    """Return the band's shape g, from the error process's standard deviation at each cut."""
    if options.band == "power":
        return 2 * spread ** (2 * options.exponent)  # near γ, as a first guess for the scale
    level = options.alpha / 2 if options.two_sided else options.alpha
    intercept, slope = critical_values(level, min_share=options.min_share, curve=options.curve)
    return intercept + slope * spread


def _first_cut(target: Target) -> int:
    """Return the fewest rows with enough units of each arm and a varying outcome, or n + 1."""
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
    """Return a cut for a rule: it selects the same rows, and no database rounds it to a score."""
    lower = score[(score < threshold) & np.isfinite(score)]
    if not (len(lower) and np.isfinite(threshold)):
        return threshold
    below = float(lower.max())
    if np.count_nonzero(score == threshold) == 1:  # new scores will fall between the two
        below = max(below, threshold - 1e-6 * max(abs(threshold), threshold - below))
    return cut if (cut := shortest_number(below, threshold)) > below else threshold
