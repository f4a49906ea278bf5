"""The displays' colours and text."""

import re
import textwrap

from matplotlib.axes import Axes

# From Okabe and Ito's palette for colour-blind readers. Shapes or words say the same as colours.
BLUE, ORANGE, GREY, LIGHT = "#0072B2", "#D55E00", "#595959", "#BFBFBF"


def label(text: str, width: int = 60, max_lines: int = 2) -> str:
    """The user's text, wrapped, and safe from being read as a formula."""
    lines = textwrap.wrap(re.sub(r"[\x00-\x1f]", " ", text), width, break_on_hyphens=False)
    if len(lines) > max_lines:  # the end holds the value or the threshold, so the middle goes
        lines = [*lines[: max_lines - 1], "… " + " ".join(lines)[2 - width :]]
    return "\n".join(lines).replace("$", r"\$")


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", wrap=True)


def legend(ax: Axes, n_columns: int = 2) -> None:
    """Above the plot, where it hides nothing."""
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=n_columns, frameon=False, borderaxespad=0.2
    )


def say_instead(ax: Axes, text: str) -> None:
    ax.text(
        0.5, 0.5, label(text, 60, 4), ha="center", va="center", color=GREY, transform=ax.transAxes
    )
    ax.set_axis_off()
