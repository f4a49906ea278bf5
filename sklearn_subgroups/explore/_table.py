"""The figures of ``subgroups_``, as users read them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._core.effect import Estimates
from .._core.rules import Rule
from .._core.target import Measure
from .._core.typing import Floats
from ._family import EVERYONE, TIERS
from ._search import Search
from ._subgroups import DIFFERENCE, EFFECT, Subgroups, t_quantile
from ._trends import Trends

OF_DIFFERENCE = ["difference", "difference_lower", "difference_upper"]
OF_TRENDS = ["feature", "slope", "lower", "upper", "standard_error", "p_value"]


def write_table(
    search: Search,
    subgroups: Subgroups,
    described: Sequence[tuple[Any, str]],
    quantiles: Sequence[Floats],
    p_values: Sequence[Floats],
) -> pd.DataFrame:
    """Return a row for each subgroup.

    ``described`` has each one's rule and name. The last two have an array for each question.
    """
    measure, limit = search.estimand.measure, search.estimand.limit
    arms, effect, is_tested = subgroups.arms, subgroups.effect, np.isfinite(subgroups.effect.error)
    n_rows, n_events = arms.n_rows.astype(np.int64), arms.n_events.astype(np.int64)
    events = {"events_treated": n_events[:, 1], "events_control": n_events[:, 0]}
    estimate, lower, upper = _figures(effect, quantiles[EFFECT], measure, limit)
    differences = _figures(subgroups.difference, quantiles[DIFFERENCE], measure, 2 * limit)
    # One Newton step cannot show that a ratio of ratios has no bound on one side.
    is_endless = np.isinf(effect.effect) & (effect.effect * subgroups.difference.effect > 0)
    endless = estimate, np.fmin(differences[1], estimate), np.fmax(differences[2], estimate)
    differences = np.where(
        is_endless & np.isfinite(subgroups.difference.error), endless, differences
    )
    pointwise_lower, pointwise_upper = _ordinary_bounds(search, subgroups)
    columns = {
        "rule": [str(rule) for rule, _ in described],
        "tier": [TIERS[tier] for tier in subgroups.tier.tolist()],
        "n": n_rows.sum(axis=1),
        "n_treated": n_rows[:, 1],
        "n_control": n_rows[:, 0],
        "mean_treated": arms.means[:, 1],
        "mean_control": arms.means[:, 0],
        "effect": estimate,
        "standard_error": np.where(np.isinf(effect.effect), np.nan, effect.error),
        "lower": lower,
        "upper": upper,
        "p_value": p_values[EFFECT],
        **dict(zip(OF_DIFFERENCE, differences, strict=True)),
        "difference_p_value": p_values[DIFFERENCE],
        "pointwise_lower": pointwise_lower,
        "pointwise_upper": pointwise_upper,
        "df": np.where(is_tested, effect.df, np.nan),
        "raw_standard_error": np.where(is_tested, effect.raw_error, np.nan),
        **(events if search.estimand.shows_events else {}),
        "name": [name for _, name in described],
        "reason": [
            "" if has_test else search.describe(arms.take(row), effect.take(row)).reason
            for row, has_test in enumerate(is_tested.tolist())
        ],
    }
    return pd.DataFrame(columns)


def write_trends(search: Search, trends: Trends, t: Floats, p_values: Floats) -> pd.DataFrame:
    """Return a row for each slope, in the order of the columns. ``t`` confirms each."""
    figures = _figures(trends.slopes, t, search.estimand.measure, np.inf)
    columns = trends.names, *figures, trends.slopes.error, p_values
    return pd.DataFrame(dict(zip(OF_TRENDS, columns, strict=True)))


def fit_differences(search: Search, table: pd.DataFrame, rules: dict[int, Any]) -> None:
    """In these rows, put the exact ratio of ratios at equal risk in place of the one step.

    The interval grows to hold the one that the same test gives that estimate.
    """
    measure = search.estimand.measure
    for row, rule in rules.items():
        if search.compared.tabulation.scores is None or not isinstance(rule, Rule):
            continue
        steps = measure.rise(table.loc[row, OF_DIFFERENCE].to_numpy(float))
        exact = search.compared.exact_difference(rule)
        if (stretch := exact / steps[0]) > 0:
            ends = np.append(steps, stretch * steps)
            bounds = measure.show_bounds(ends.min(), ends.max())
            table.loc[row, OF_DIFFERENCE] = measure.show(exact), *bounds


def _figures(estimates: Estimates, t: Floats, measure: Measure, limit: float) -> Floats:
    """Return the estimates, and their lower and upper bounds at the quantile t."""
    is_known = True if estimates.slack is None else estimates.slack == 0
    estimate = np.where(is_known, estimates.effect.clip(-limit, limit), np.nan)
    rises = ((side * estimates.bound(side, t)).clip(-limit, limit) for side in (1, -1))
    return np.array([measure.show(estimate), *measure.show_bounds(*rises)])


def _ordinary_bounds(search: Search, subgroups: Subgroups) -> Floats:
    """Return the lower and the upper. Where a model's own error holds, they are the model's."""
    effect, estimand, alpha = subgroups.effect, search.estimand, search.criteria.alpha
    if (df := effect.model_df) is not None:
        rows = np.isfinite(effect.error + effect.effect) & ~np.isnan(df)
        effect = effect.put(rows, error=effect.raw_error[rows], df=df[rows])
    looks = search.criteria.looks
    t = t_quantile(-ndtri(alpha / 2 / looks.factor) * looks.stretch, effect.df)
    bounds = _figures(effect, t, estimand.measure, estimand.limit)[1:]
    everyone = search.overall._at_every_look(looks, alpha).interval(alpha)
    bounds[:, subgroups.tier == EVERYONE] = np.array(everyone)[:, None]
    return bounds
