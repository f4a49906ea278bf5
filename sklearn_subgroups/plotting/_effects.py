"""``EffectDisplay``."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from .._core.effect import SubgroupEffect
from .._core.errors import InputTypeError
from .._core.estimator.composite import unwrap
from .._core.text.wording import count, percent
from ..policy import PolicyLearner
from ._base import WIDTH, Display, effect_label, outcome_label
from ._style import BLUE, GREY, effect_axis, label, title, view_of

PARTS = {"inside": "Inside the subgroup", "outside": "Outside it", "overall": "Overall"}


@dataclass(eq=False, repr=False)
class EffectDisplay(Display):
    """The effects inside a subgroup, outside it and overall, with two-sided intervals.

    It draws any estimator of this library, and marks the figures as held-out or in-sample.

    Parameters
    ----------
    effect : SubgroupEffect
        From :func:`~sklearn_subgroups.metrics.subgroup_effect`, for example.
    xlabel, note : str
        What the effect is on, and which rows measured it.
    """

    effect: SubgroupEffect
    _: KW_ONLY
    xlabel: str = "Effect"
    note: str = ""
    _caption = "An interval that crosses the line allows for no effect."

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> EffectDisplay:
        """Draw any fitted estimator of this library that finds a subgroup."""
        last = unwrap(estimator, stops_at_test=True)[1]
        if isinstance(last, PolicyLearner):
            raise InputTypeError("A policy has a gain, and no one subgroup. Use GainDisplay.")
        check_is_fitted(last)
        if not hasattr(last, "_result"):
            raise InputTypeError(f"{type(last).__name__} is not an estimator of this library.")
        result = last._result
        xlabel = effect_label(result.primary.counts if hasattr(result, "primary") else last._counts)
        if getattr(result, "has_baseline", False):
            xlabel = f"Effect on {outcome_label(last._counts)} of departing from the baseline"
        note = "measured on held-out rows" if getattr(result, "is_held_out", False) else ""
        if not note and _is_split(result.effect):
            note = "in-sample, so the gap is exaggerated"
        effect = result.effect
        is_net = getattr(result, "cost", 0) != 0
        # The overall line shows the estimate on all rows, unless that measures something else.
        keeps_overall = any(getattr(result, name, False) for name in ("has_baseline", "is_several"))
        if is_net and hasattr(result, "holdout_test"):
            xlabel += ", net of cost"
        elif last.overall_ is not None and not keeps_overall:
            effect = replace(effect, overall=last.overall_)
            if getattr(result, "is_held_out", False):
                note = "inside and outside from held-out rows" if _is_split(effect) else ""
        return cls(effect, xlabel=xlabel, note=note).plot(ax)

    @property
    def figure_size(self) -> tuple[float, float]:
        return WIDTH, 1.3 + 0.45 * len(self._parts())

    def _parts(self) -> list[str]:
        return list(PARTS) if _is_split(self.effect) else ["overall"]

    def _draw(self, ax: Axes) -> None:
        measure, alpha = self.effect.overall.scale, self.effect.alpha
        estimates = {part: getattr(self.effect, part) for part in self._parts()}
        tested = [estimate for estimate in estimates.values() if not estimate.reason]
        limits = view_of([(e.effect, *e.interval(alpha)) for e in tested], measure)
        names = []
        for row, (part, estimate) in enumerate(estimates.items()):
            names.append(f"{PARTS[part]}\n{count(estimate.n, 'row')}")
            colour = BLUE if part == "inside" else GREY
            if estimate.reason is not None:
                at_left = ax.get_yaxis_transform()
                ax.text(0.02, row, "too little to estimate", va="center", transform=at_left)
                continue
            ends = np.clip(estimate.interval(alpha), *limits)
            ax.plot(ends, [row, row], color=colour, linewidth=2)
            ax.plot(estimate.effect, row, "D" if part == "overall" else "o", color=colour)
        effect_axis(ax, measure)
        ax.set_yticks(range(len(names)), names)
        ax.set(xlim=limits, ylim=(len(names) - 0.5, -0.5), xlabel=label(self.xlabel, 52, 3))
        title(ax, f"{percent(1 - alpha)} intervals" + (f", {self.note}" if self.note else ""))


def _is_split(effect: SubgroupEffect) -> bool:
    return bool(effect.inside.n and effect.outside.n)
