"""``BandDisplay``."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._core.text.measure_words import effect_name
from .._core.text.wording import percent, rough_percent
from ..bands import GATESBands
from ._base import Display, find, outcome_label
from ._style import BLUE, GREY, ORANGE, label, legend, say_instead


@dataclass(eq=False, repr=False)
class BandDisplay(Display):
    """The curve of a ``GATESBands``, its bands, and the certified cut.

    Parameters
    ----------
    curve : DataFrame
        A ``GATESBands.curve_``.
    alpha : float
    share : float
        The selected cut; 0 if there is none.
    ylabel : str
    """

    curve: pd.DataFrame
    _: KW_ONLY
    alpha: float
    share: float = 0
    ylabel: str = "Effect"
    _caption = "The average effect among the top-ranked rows, for every size of that group."

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> BandDisplay:
        """Draw a fitted ``GATESBands``."""
        bands = find(estimator, GATESBands, cls)
        result = bands._result
        ylabel = effect_name(bands._counts.measure, outcome_label(bands._counts))
        ylabel = ylabel[0].upper() + ylabel[1:] + (", net of cost" if result.has_cost else "")
        ylabel += ", beyond the average" if result.is_toc else ""
        return cls(bands.curve_, alpha=result.effect.alpha, share=bands.share_, ylabel=ylabel).plot(
            ax
        )

    def _draw(self, ax: Axes) -> None:
        curve = self.curve
        if not len(curve):
            return say_instead(ax, "There is too little data for a curve.")
        share = curve["share"]
        marker = "o" if len(curve) < 20 else None
        ax.plot(share, curve["effect"], color=BLUE, marker=marker, label="Estimate")
        for prefix, name, style in (
            ("", f"{percent(1 - self.alpha)} bound, all cuts at once", {"color": BLUE, "ls": "--"}),
            ("pointwise_", "Bound for one fixed cut", {"color": GREY, "ls": ":"}),
        ):
            for side in ("lower", "upper"):
                if np.isfinite(bound := curve[prefix + side]).any():
                    ax.plot(share, bound, linewidth=1.2, marker=marker and "_", label=name, **style)  # type: ignore[arg-type]
                    name = "_"  # which the legend skips, so that two sides have one entry
        # On a side with no bound, the shading ends at the estimate.
        bounds = (curve["lower"], curve["upper"])
        lower, upper = (bound.where(np.isfinite(bound), curve["effect"]) for bound in bounds)
        ax.fill_between(share, lower, upper, color=BLUE, alpha=0.12, linewidth=0)
        if self.share:
            ax.axvline(self.share, color=ORANGE, label=f"Cut: top {rough_percent(self.share)}")
        ax.axhline(0, color="black", linewidth=0.8)
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.set(
            xlim=(0, 1.01),
            xlabel="Share of rows, highest scores first",
            ylabel=label(self.ylabel, 32, 3),
        )
        legend(ax)
