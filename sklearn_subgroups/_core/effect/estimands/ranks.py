"""Estimands that need only the order of the outcomes."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import logit

from ...typing import Floats
from ._ranks import fit_ranks
from .base import Kind, measure
from .curves import Curve
from .histogram import Bins, Fit, HistogramEstimand

if TYPE_CHECKING:
    from ..results import EffectEstimate

# Of the log odds, if one pair were the other way round.
VARIANCE_IF_APART = 2.0


@measure("win_odds", Kind("win odds", "with win odds of {effect}", log_sign=1, is_of_ranks=True))
class WinOdds(HistogramEstimand):
    """p/(1 − p), where p is the chance that a treated outcome beats a control's, with ties as half.

    A row's influence is its placement among the other arm (DeLong).
    """

    marginal_model = "Mann and Whitney's statistic"

    @property
    def is_collapsible(self) -> bool:
        return False

    def scores(self, curve: Curve) -> Floats:
        return 4 * curve.centred_ranks()

    def fit(self, bins: Bins, counts: Floats, weights: Floats, max_terms: int) -> Fit:
        return self._fit(bins, counts, weights)[0]

    def _fit(self, bins: Bins, counts: Floats, weights: Floats) -> tuple[Fit, Floats]:
        """Also return how far ties leave the ranks' variance short: 1 if there are none."""
        figures, derivatives = fit_ranks(bins.value, bins.kind, counts, weights)
        chance, control, treated, cubes = figures.T
        untied = np.maximum(1 - cubes, 1e-12)
        variance = 4 / 3 * untied * (1 / control + 1 / treated)  # if the arms are alike
        # Arms that lie wholly apart get half a pair the other way, so that they have a test.
        is_apart, least = np.abs(chance - 0.5) > 0.5 - 1e-12, 0.5 / np.prod(counts @ bins.arms, 1)
        held = np.where(is_apart, chance.clip(least, 1 - least), chance)
        variance = np.where(is_apart, np.maximum(variance, VARIANCE_IF_APART), variance)
        derivatives *= (~is_apart / (held * (1 - held)))[:, None]
        means = np.column_stack([1 - chance, chance])
        return Fit(logit(held), means, 1 / variance, derivatives), untied

    def describe(self, estimate: EffectEstimate, rise: float, details: Any) -> EffectEstimate:
        return replace(estimate, events_treated=None, events_control=None)


@measure(
    "proportional_odds",
    Kind("common odds ratio", "with a common odds ratio of {effect}", log_sign=1, is_of_ranks=True),
)
class CommonOddsRatio(WinOdds):
    """That of being above any cut. A model gives it, and the win odds are only its screen."""

    marginal_model = "the proportional-odds model"

    def scores(self, curve: Curve) -> Floats:
        return 2 * curve.centred_ranks()

    def fit(self, bins: Bins, counts: Floats, weights: Floats, max_terms: int) -> Fit:
        fit, untied = self._fit(bins, counts, weights)
        scale = wins_per_odds(untied)
        derivatives = fit.derivatives / scale[:, None]
        return Fit(fit.effect / scale, fit.means, fit.information * scale**2, derivatives)

    def slope_on_prediction(self, information: Floats, weights: Floats) -> Floats:
        return weights[:, 0] * weights[:, 1] / (weights[:, 0] + weights[:, 1]) / information


def wins_per_odds(untied: Any) -> Any:
    """Return the log win odds that go with a small log common odds ratio of 1."""
    return 2 / 3 * untied
