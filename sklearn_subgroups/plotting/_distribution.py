"""``DistributionDisplay``."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._core.experiment import read_experiment
from .._core.rules import Rule
from .._core.target import ESTIMABLE, Target, sum_by
from .._core.text.wording import figure
from .._core.typing import Ints
from ._base import WIDTH, Display, arm_labels
from ._style import label, legend

MAX_LEVELS, N_RANGES, MIN_WRITTEN = 12, 6, 0.06


@dataclass(eq=False, repr=False)
class DistributionDisplay(Display):
    """Each arm's shares of the levels of an ordered outcome. Numbers are put in a few ranges.

    Parameters
    ----------
    shares : DataFrame
        A row for each arm, and a column for each level, from the lowest.
    title : str
    """

    shares: pd.DataFrame
    _: KW_ONLY
    title: str = ""
    _caption = "Darker is higher. A subgroup that these rows chose has an exaggerated gap."

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        subgroup: Rule | None = None,
        outcome: int = 0,
        ax: Axes | None = None,
    ) -> DistributionDisplay:
        """Draw everyone, or a rule's rows. ``outcome`` is a position, if there are several."""
        experiment = read_experiment(X, y, {}, (*ESTIMABLE, "arms", "outcomes"), cls.__name__)
        everyone, (treated, control) = experiment.everyone, arm_labels(experiment.counts())
        inside = np.ones(len(everyone), dtype=bool) if subgroup is None else subgroup.mask(X)
        level, names = _levels(everyone.comparison(None, outcome))
        totals: dict[str, Any] = {}
        codes: list[Any] = everyone.treated_arms or [None]
        for target in (everyone.comparison(code, outcome) for code in codes):
            compared, rows = target.participants(), target.included
            weight = compared.own_arm_weights * inside[rows]
            for arm, name in enumerate((control, target.labels.treated or treated)):
                totals.setdefault(
                    name, sum_by(level[rows], weight * (compared.treated == arm), len(names))
                )
        shares = pd.DataFrame(totals, index=names).T
        heading = "Everyone" if subgroup is None else f"Where {subgroup}"
        return cls(shares.div(shares.sum(axis=1), axis=0).fillna(0), title=heading).plot(ax)

    @property
    def figure_size(self) -> tuple[float, float]:
        return WIDTH, 1.5 + 0.45 * len(self.shares) + 0.06 * self.shares.shape[1]

    def _draw(self, ax: Axes) -> None:
        rows, ends = np.arange(len(self.shares)), self.shares.cumsum(axis=1).to_numpy()
        darkness = np.linspace(0.1, 0.95, self.shares.shape[1])
        for (name, shares), end, dark in zip(self.shares.items(), ends.T, darkness, strict=True):
            colour, text = matplotlib.colormaps["Blues"](dark), label(str(name), 22, 1)
            bars = ax.barh(rows, shares, left=end - shares, color=colour, ec="white", label=text)
            written = [f"{share:.0%}" * (share >= MIN_WRITTEN) for share in shares]
            ink = "white" if dark > 0.55 else "black"
            ax.bar_label(bars, written, label_type="center", color=ink, size="small")
        ax.set_yticks(rows, [label(str(name), 20) for name in self.shares.index])
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.set(xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5), xlabel=label(self.title, 60, 2))
        legend(ax, 4)


def _levels(target: Target) -> tuple[Ints, list[str]]:
    """Return each row's level, and the levels' names."""
    values = np.nan_to_num(target.outcome)
    if 0 < len(target.levels) <= MAX_LEVELS:
        return values.astype(np.intp), list(target.levels)
    known = values[target.included]
    tops = np.unique(known)
    is_cut = len(tops) > MAX_LEVELS
    if is_cut:
        tops = np.unique(np.quantile(known, np.arange(1, N_RANGES + 1) / N_RANGES, method="lower"))
    names = [target.levels[int(top)] if target.levels else figure(top) for top in tops]
    return tops.searchsorted(values).clip(max=len(tops) - 1), [
        f"up to {n}" if is_cut else n for n in names
    ]
