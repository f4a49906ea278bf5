"""``OverlapDisplay``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._core.cohort.overlap import MIN_PROPENSITY, Overlap
from .._core.errors import InputError
from .._core.estimator.composite import unwrap
from ._base import Display
from ._style import BLUE, ORANGE, legend


def overlap_of(estimator: Any) -> Overlap | None:
    last = unwrap(estimator)[1]
    return getattr(getattr(last, "_counts", getattr(last, "counts", None)), "overlap", None)


@dataclass(eq=False, repr=False)
class OverlapDisplay(Display):
    """How each arm of a cohort is spread over the estimated chance of treatment.

    Parameters
    ----------
    counts : DataFrame
        The ``treated`` and the ``control`` rows, by the ``lower`` end of each bin.
    """

    counts: pd.DataFrame
    _caption = (
        "An effect can be learned only where both arms have rows. Those in the grey are set aside."
    )

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> OverlapDisplay:
        """Draw an explorer, bands, a policy or an effect model with ``propensity_model``."""
        if (overlap := overlap_of(estimator)) is None:
            raise InputError(
                "OverlapDisplay draws a fit that weighted its rows by propensity_model."
            )
        return cls(overlap.counts).plot(ax)

    def _draw(self, ax: Axes) -> None:
        edges = [*self.counts["lower"], 1]
        for start in (0, 1 - MIN_PROPENSITY):
            ax.axvspan(start, start + MIN_PROPENSITY, color="#DDDDDD", linewidth=0)
        for arm, colour, dashes in (("treated", BLUE, "-"), ("control", ORANGE, "--")):
            shares = self.counts[arm] / self.counts[arm].sum()
            ax.stairs(shares, edges, color=colour, ls=dashes, linewidth=1.6, label=arm.capitalize())
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
        ax.set(xlim=(0, 1), xlabel="Estimated chance of treatment", ylabel="Share of the arm")
        legend(ax, 2)
