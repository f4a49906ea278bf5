"""``NullDistributionDisplay`` and ``OutcomeDisplay``."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._core.estimator.composite import predict_group
from .._core.experiment import read_experiment
from .._core.target import ESTIMABLE
from .._core.text.wording import count
from .._core.typing import Floats
from ..scan import TESSScanner
from ._base import Display, arm_labels, find, outcome_label
from ._style import BLUE, GREY, LIGHT, ORANGE, label, legend, say_instead

N_STEPS = 300


@dataclass(eq=False, repr=False)
class NullDistributionDisplay(Display):
    """A ``TESSScanner``'s statistic, beside those of the same search with the arms shuffled."""

    null_distribution: Floats
    statistic: float
    critical_value: float
    _caption = "Shuffling the arms shows what the same search finds by chance."

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> NullDistributionDisplay:
        """Draw a fitted ``TESSScanner``."""
        scan = find(estimator, TESSScanner, cls)
        return cls(scan.null_distribution_, scan.statistic_, scan.critical_value_).plot(ax)

    def _draw(self, ax: Axes) -> None:
        if not len(self.null_distribution):
            return say_instead(ax, "The arms were not shuffled, so there is nothing to draw.")
        ax.hist(self.null_distribution, 30, color=LIGHT, label="With the arms shuffled")
        if math.isfinite(self.critical_value):
            ax.axvline(self.critical_value, color=GREY, ls="--", label="Needed to confirm")
        ax.axvline(self.statistic, color=ORANGE, linewidth=2, label="Observed")
        ax.set(xlabel="Strength of the best subgroup found", ylabel="Shuffles")
        legend(ax, 3)


@dataclass(eq=False, repr=False)
class OutcomeDisplay(Display):
    """The outcomes of the two arms inside a subgroup, as cumulative shares.

    The arms are not weighted, and the subgroup may have been chosen on these very rows.
    """

    treated: Floats
    control: Floats
    _: KW_ONLY
    xlabel: str = "Outcome"
    arms: tuple[str, str] = ("treated", "control")
    _caption = "Further right is higher. These rows chose the subgroup, so the gap is exaggerated."

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, ax: Axes | None = None
    ) -> OutcomeDisplay:
        """Draw the rows that a fitted estimator marks, such as a scan's rectangle."""
        experiment = read_experiment(X, y, {}, ESTIMABLE, cls.__name__)
        target, counts = experiment.everyone, experiment.counts()
        inside = predict_group(estimator, X) & target.included
        return cls(
            target.outcome[inside & target.treated],
            target.outcome[inside & ~target.treated],
            xlabel=f"{outcome_label(counts)}, inside the subgroup",
            arms=arm_labels(counts),
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        if not (len(self.treated) and len(self.control)):
            return say_instead(ax, "The subgroup does not hold both arms.")
        styles = ({"color": BLUE}, {"color": ORANGE, "ls": "--"})
        by_arm = (self.treated, self.control)
        for outcomes, arm, style in zip(by_arm, self.arms, styles, strict=True):
            rising = np.sort(outcomes)
            steps = np.unique(rising[np.linspace(0, len(rising) - 1, N_STEPS).astype(int)])
            shares = rising.searchsorted(steps, "right") / len(rising)
            name = label(f"Arm {arm}", 24) + f" ({count(len(rising), 'row')})"
            ax.step([steps[0], *steps], [0, *shares], where="post", label=name, **style)  # type: ignore[arg-type]
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.set(xlabel=label(self.xlabel), ylabel="Share at or below")
        legend(ax)
