"""``GainDisplay`` and ``GroupsDisplay``."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._core.errors import InputError
from .._core.policy.evaluation_words import gain_name
from .._core.text.wording import figure, percent
from ..metrics import ScoreEvaluation
from ..policy import PolicyLearner
from ._base import Display, find
from ._style import BLUE, GREY, ORANGE, label, legend


@dataclass(eq=False, repr=False)
class GainDisplay(Display):
    """What treating more and more rows gains, beside treating as many at random (the Qini curve).

    Parameters
    ----------
    curve : DataFrame
        A ``PolicyLearner.curve_``, or a ``ScoreEvaluation.curve``.
    alpha : float
    along : {"share", "spending"}
    chosen : float, optional
        Where the policy is, along that axis.
    ylabel : str
    """

    curve: pd.DataFrame
    _: KW_ONLY
    alpha: float
    along: str = "share"
    chosen: float | None = None
    ylabel: str = "Gain"
    _caption = (
        "The gain over treating nobody, averaged over all rows, as more are treated in order of "
        "their rank. Targeting pays where the curve is above the dashed line. The band holds at "
        "every point at once, and is for the curve, not for that gap."
    )

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> GainDisplay:
        """Draw a fitted ``PolicyLearner``, or what ``evaluate_score`` returned."""
        if isinstance(estimator, ScoreEvaluation):
            name = gain_name(estimator.counts, estimator.direction)
            ylabel = name[0].upper() + name[1:]
            return cls(estimator.curve, alpha=estimator.alpha, ylabel=ylabel).plot(ax)
        learner = find(estimator, PolicyLearner, cls)
        result = learner._result
        has_budget = np.isfinite(result.limits.budget)
        return cls(
            learner.curve_,
            alpha=result.alpha,
            along="spending" if has_budget else "share",
            chosen=result.spending if has_budget else 1 - result.shares[0],
            ylabel=f"Net {gain_name(learner._counts, result.policy.direction)}",
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        names = [self.along, "gain", "lower", "upper", "at_random"]
        x, gain, lower, upper, at_random = np.pad(
            self.curve[names].to_numpy(float), ((1, 0), (0, 0))
        ).T
        ax.plot(x, gain, color=BLUE, label="By rank")
        ax.plot(x, at_random, color=GREY, ls="--", linewidth=1.2, label="At random")
        band = f"{percent(1 - self.alpha)} band"
        ax.fill_between(x, lower, upper, color=BLUE, alpha=0.12, linewidth=0, label=band)
        if self.chosen is not None:
            ax.axvline(self.chosen, color=ORANGE, label="The policy", clip_on=False)
        ax.axhline(0, color="black", linewidth=0.8)
        if self.along == "share":
            ax.xaxis.set_major_formatter(PercentFormatter(1))
        xlabel = "Share treated" if self.along == "share" else "Cost for each row"
        ax.set(xlabel=xlabel, ylabel=label(self.ylabel, 32, 3))
        ax.set_xlim(left=0)
        legend(ax, 4)


@dataclass(eq=False, repr=False)
class GroupsDisplay(Display):
    """The effect in each group of scores (the GATES).

    Parameters
    ----------
    groups : DataFrame
        A ``ScoreEvaluation.groups``.
    overall : float
    ylabel : str
    """

    groups: pd.DataFrame
    _: KW_ONLY
    overall: float
    ylabel: str = "Effect"
    _caption = (
        "The effect in each group of scores, before any cost, with ordinary intervals. A good "
        "score's effects rise from left to right. The dotted line is the overall effect."
    )

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> GroupsDisplay:
        """Draw a ``PolicyLearner`` of one treated arm, or what ``evaluate_score`` returned."""
        is_given = isinstance(estimator, ScoreEvaluation)
        found = estimator if is_given else find(estimator, PolicyLearner, cls).evaluation_
        if found is None:
            raise InputError("Groups need one treated arm, and no denominator. Use GainDisplay.")
        name = gain_name(found.counts, found.direction)
        ylabel = name[0].upper() + name[1:]
        return cls(found.groups, overall=found.overall.effect, ylabel=ylabel).plot(ax)

    def _draw(self, ax: Axes) -> None:
        groups = self.groups
        ax.axhline(0, color="black", linewidth=0.8)
        ax.axhline(self.overall, color=GREY, ls=":", linewidth=1)
        ax.vlines(groups["group"], groups["lower"], groups["upper"], color=BLUE, linewidth=1.6)
        ax.plot(groups["group"], groups["effect"], "s", color=BLUE)
        shown = groups.iloc[:: len(groups) // 11 + 1]
        spread = groups["score"].std() / 3
        ax.set_xticks(shown["group"], [figure(score, spread) for score in shown["score"]])
        ax.set(
            xlim=(0.5, len(groups) + 0.5),
            xlabel="Groups, by their mean score",
            ylabel=label(self.ylabel, 32, 3),
        )
