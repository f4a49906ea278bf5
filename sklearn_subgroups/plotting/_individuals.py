"""``PathDisplay`` and ``SelectionDisplay``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._core.text.wording import percent
from .._core.typing import Bools, Floats
from ..interactive import CrossfitI3
from ._base import Display, find, outcome_label
from ._style import BLUE, GREY, LIGHT, ORANGE, label, legend, say_instead

N_POINTS, N_BINS = 500, 40


@dataclass(eq=False, repr=False)
class PathDisplay(Display):
    """How each fold's estimated false discovery rate fell as I³ dropped candidates."""

    paths: Sequence[Any]
    level: float
    _caption = "A fold selects only if it reaches the dashed line."

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> PathDisplay:
        """Draw a fitted ``CrossfitI3``, or the result of a ``MaskedExperiment``."""
        i3 = find(estimator, CrossfitI3, cls, or_with="path_")
        return cls(i3.path_, i3._result.settings.fold_alpha).plot(ax)

    def _draw(self, ax: Axes) -> None:
        for fold, path in enumerate(self.paths):
            drops = np.unique(np.linspace(0, len(path.fdr_estimate) - 1, N_POINTS).astype(int))
            ax.plot(
                drops,
                np.minimum(path.fdr_estimate[drops], 1),
                color=(BLUE, ORANGE)[fold % 2],
                ls=("-", "-.")[fold % 2],
                marker="o",
                markevery=[-1],
                label=f"Fold {fold + 1}" if len(self.paths) <= 2 else "_",
            )
        ax.axhline(
            self.level, color=GREY, ls="--", label=f"Stop at {percent(round(self.level, 4))}"
        )
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.set(ylim=(0, 1.05), xlabel="Candidates dropped", ylabel="Estimated false share")
        legend(ax, 3)


@dataclass(eq=False, repr=False)
class SelectionDisplay(Display):
    """Whom a ``CrossfitI3`` selected, by each row's effect as predicted without it."""

    scores: Floats
    selected: Bools
    _: KW_ONLY
    xlabel: str = "Predicted effect"
    _caption = "To be selected, a row's own outcome must also point to a gain."

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> SelectionDisplay:
        """Draw a fitted ``CrossfitI3``."""
        i3 = find(estimator, CrossfitI3, cls)
        xlabel = f"Effect on {outcome_label(i3._counts)}, predicted from other rows"
        return cls(i3.effect_scores_, i3.selected_, xlabel=xlabel).plot(ax)

    def _draw(self, ax: Axes) -> None:
        if not (known := np.isfinite(self.scores)).any():
            return say_instead(ax, "No row has a predicted effect.")
        parts = [self.scores[known & side] for side in (self.selected, ~self.selected)]
        names = [f"Selected ({len(parts[0]):,})", f"Not selected ({len(parts[1]):,})"]
        ax.hist(parts, N_BINS, stacked=True, color=[BLUE, LIGHT], label=names)
        ax.set(xlabel=label(self.xlabel), ylabel="Rows")
        legend(ax)
