"""The displays' colours and text."""

import re
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullLocator

from .._core.target import Measure

# From Okabe and Ito's palette for colour-blind readers. Shapes or words say the same as colours.
BLUE, ORANGE, GREEN, GREY, LIGHT = "#0072B2", "#D55E00", "#009E73", "#595959", "#BFBFBF"


def label(text: str, width: int = 60, max_lines: int = 2) -> str:
    """Return the user's text, wrapped, and safe from being read as a formula."""
    lines = textwrap.wrap(re.sub(r"[\x00-\x1f]", " ", text), width, break_on_hyphens=False)
    if len(lines) > max_lines:  # the end holds the value or the threshold, so the middle goes
        lines = [*lines[: max_lines - 1], "… " + " ".join(lines)[2 - width :]]
    return "\n".join(lines).replace("$", r"\$")


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", wrap=True)


def legend(ax: Axes, n_columns: int = 2) -> None:
    """Put the legend above the plot, where it hides nothing."""
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=n_columns, frameon=False, borderaxespad=0.2
    )


def say_instead(ax: Axes, text: str) -> None:
    """Write ``text`` in place of a plot that cannot be drawn."""
    ax.text(
        0.5, 0.5, label(text, 60, 4), ha="center", va="center", color=GREY, transform=ax.transAxes
    )
    ax.set_axis_off()


def effect_axis(ax: Axes, measure: Measure, axis: str = "x") -> None:
    """Draw a line at no effect, and give ratios a log scale, on which they are symmetric."""
    (ax.axvline if axis == "x" else ax.axhline)(measure.null, color="black", linewidth=0.8)
    if measure.is_ratio:
        ax.set(**{f"{axis}scale": "log"})
        ticked = ax.xaxis if axis == "x" else ax.yaxis
        ticked.set_major_locator(RatioLocator())
        ticked.set_major_formatter("{x:g}")
        ticked.set_minor_locator(NullLocator())


class RatioLocator(Locator):
    """Round ratios, however narrow or wide the range."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = self.axis.get_view_interval()
        if high < 2 * low:
            return MaxNLocator(4).tick_values(low, high)
        if high < 5 * low:
            return np.array([0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5])
        steps = (1, 2, 5) if high < 60 * low else (1,)
        return LogLocator(subs=steps, numticks=6).tick_values(low, high)


def view_of(values: Any, measure: Measure) -> tuple[float, float]:
    """Return axis limits that take in the null effect and every finite one of ``values``."""
    rises = measure.rise(np.asarray(values, dtype=np.float64))
    rises = np.append(rises[np.isfinite(rises)], 0)
    room = 0.06 * (np.ptp(rises) or 1)
    low, high = measure.show_bounds(rises.min() - room, rises.max() + room)
    return float(low), float(high)
