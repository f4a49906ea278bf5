"""The tests of a planned factor: that its levels have one effect, and for a trend along them."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtr

from .._core.effect import Arms
from .._core.effect.equal_risk import steps_at_equal_risk
from .._core.effect.estimates import MAX_SANDWICH, satterthwaite
from .._core.effect.models import NoEstimate
from .._core.effect.sums import Sums
from .._core.typing import Bools, Floats

if TYPE_CHECKING:
    from ._search import Search


class Levels(NamedTuple):
    """The levels that can be compared."""

    is_tested: Bools  # for each of the factor's levels; the other fields have only these
    effects: Floats
    covariance: Floats
    df: Floats  # of each one's variance
    design_df: float
    is_modelled: bool = False  # whether the covariance is a model's own, with `design_df`


class FactorTest(NamedTuple):
    """A row of ``factors_``."""

    factor: str
    statistic: float = np.nan
    df: int = 0
    p_value: float = np.nan
    trend_p_value: float = np.nan
    left_out: str = ""  # the levels that have no part in the tests
    is_cut_at_median: bool = False


def compare_factor(
    search: Search, position: int, first_number: int, sums: list[Sums], arms: Arms
) -> FactorTest:
    """Test the family's side at this position, whose levels have these sums and arms."""
    side, refitter = search.family.sides[position], search.compared.refitter
    is_level = np.arange(len(side.sets)) < side.n_levels
    can_be_tested = arms.can_be_tested & is_level
    levels = _read_levels(search, sums, can_be_tested)
    if refitter is not None and search.criteria.is_conditional and can_be_tested.sum() > 1:
        # If the protocol's model has no estimate, as with no events in an arm, the other test
        # stands.
        with suppress(NoEstimate):
            levels = _fit_levels(search, position, arms, can_be_tested)
    if search.compared.tabulation.slots.places.has_clusters and not levels.is_modelled:
        # Few treated clusters, or a few large ones, are worth less than their number says.
        levels = levels._replace(design_df=min(levels.design_df, levels.df.max(initial=0)))
    left_out = np.flatnonzero(is_level & ~levels.is_tested & arms.n_rows.any(axis=1)).tolist()
    names = "; ".join(str(search.rule_of(first_number + level)[0]) for level in left_out)
    test = FactorTest(side.name, left_out=names, is_cut_at_median=side.is_at_median)
    if len(levels.effects) < 2:
        return test
    looks = search.criteria.looks
    shrunk = levels._replace(effects=levels.effects / looks.stretch)
    p_value, df = float(looks.over_all(_equality_p_value(shrunk))), len(levels.effects) - 1
    trend = float(looks.over_all(_trend_p_value(shrunk))) if side.is_ordered else np.nan
    return test._replace(statistic=_wald(levels), df=df, p_value=p_value, trend_p_value=trend)


def _read_levels(search: Search, sums: list[Sums], can_be_tested: Bools) -> Levels:
    tabulation = search.compared.tabulation
    linear = (tabulation.scores or tabulation).linearise(sums[-1])[0]
    if tabulation.scores is None:
        estimates = search.shrinkage.guard(linear, can_be_tested)[0]
    else:
        estimates = steps_at_equal_risk(linear, can_be_tested)
    is_tested = np.isfinite(estimates.error)
    is_tested &= True if estimates.slack is None else estimates.slack == 0
    estimates = estimates.take(is_tested)
    covariance = linear.influence.covariance_matrix()[np.ix_(is_tested, is_tested)]
    np.fill_diagonal(covariance, estimates.error**2)
    return Levels(is_tested, estimates.effect, covariance, estimates.df, tabulation.slots.total_df)


def _fit_levels(search: Search, position: int, arms: Arms, is_tested: Bools) -> Levels:
    """Return the levels from their terms in the protocol's model, or raise ``NoEstimate``."""
    refitter, family = search.compared.refitter, search.family
    assert refitter is not None
    fit, sandwich = refitter.levels(family, position, is_tested)
    own = Levels(is_tested, fit.rises, fit.covariance, np.full(len(sandwich), fit.df), fit.df, True)
    is_near = _wald(own) <= MAX_SANDWICH * _wald(own._replace(covariance=sandwich))
    if refitter.protocol.has_own_error and is_near:
        return own
    # A small level's sandwich needs the search's guard, which its own fit can have.
    conditions = [[(position, cells)] for cells in family.sides[position].sets[is_tested]]
    alone = refitter.estimate(family, conditions, arms.take(is_tested))
    guarded = search.shrinkage.shrink(alone, alone.arms.can_be_tested)
    if np.isnan(guarded.error).any():
        raise NoEstimate("a level has no fit of its own")
    np.fill_diagonal(sandwich, np.maximum(sandwich.diagonal(), guarded.error**2))
    return Levels(is_tested, fit.rises, sandwich, guarded.df, refitter.slots.total_df)


def _wald(levels: Levels) -> float:
    contrasts = np.diff(np.eye(len(levels.effects)), axis=0)
    gaps, covariance = contrasts @ levels.effects, contrasts @ levels.covariance @ contrasts.T
    return float(gaps @ np.linalg.pinv(covariance, hermitian=True) @ gaps)


def _equality_p_value(levels: Levels) -> float:
    """Return that of Wald's statistic.

    The variances are estimates. Welch's analysis of variance allows for that if the levels share
    no cluster, and Hotelling's F if they do, so the larger p-value is taken.
    """
    n, df, wald = len(levels.effects) - 1, levels.design_df, _wald(levels)
    if levels.is_modelled:
        return float(fdtrc(n, df, wald / n) if np.isfinite(df) else chdtrc(n, wald))
    precision = 1 / levels.covariance.diagonal()
    doubt = np.sum((1 - precision / precision.sum()) ** 2 / levels.df) / (n * (n + 2))
    welch = fdtrc(n, 1 / (3 * doubt), wald / n / (1 + 2 * (n - 1) * doubt))
    hotelling = fdtrc(n, df - n + 1, wald * (df - n + 1) / (df * n)) if df >= n else 1.0
    return float(max(welch, hotelling))


def _trend_p_value(levels: Levels) -> float:
    """Return the two-sided p-value of the effects' slope along the levels' ranks."""
    rank, variances = np.flatnonzero(levels.is_tested), levels.covariance.diagonal()
    contrast = (rank - np.average(rank, weights=1 / variances)) / variances
    t = contrast @ levels.effects / np.sqrt(contrast @ levels.covariance @ contrast)
    df = (
        np.inf
        if levels.is_modelled
        else satterthwaite(contrast[None] ** 2 * variances, levels.df)[0]
    )
    return float(2 * stdtr(min(df, levels.design_df), -abs(t)))
