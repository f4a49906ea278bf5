"""``TreeDisplay``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes

from .._core.text.wording import count
from ..tree import SignificanceTreeClassifier
from ..tree._drawing import Branch
from ._base import WIDTH, Display, find
from ._style import BLUE, GREY, LIGHT, label, title

MAX_ROWS = 63
LINE_HEIGHT = 0.19  # inches


@dataclass(eq=False, repr=False)
class TreeDisplay(Display):
    """A ``SignificanceTreeClassifier`` as an outline, which suits long names; the top levels."""

    branches: Sequence[Branch]
    _caption = "Each line narrows the group above it."

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> TreeDisplay:
        """Draw a fitted ``SignificanceTreeClassifier``."""
        return cls(find(estimator, SignificanceTreeClassifier, cls)._branches()).plot(ax)

    @property
    def figure_size(self) -> tuple[float, float]:
        return WIDTH, 0.5 + LINE_HEIGHT * sum(height for _, _, height in self._rows())

    def _rows(self) -> list[tuple[Branch, str, float]]:
        """Return each branch that fits, with its wrapped text and its height in lines."""
        depths = sorted(branch.depth for branch in self.branches)
        deepest = min(depths[MAX_ROWS] - 1 if len(depths) > MAX_ROWS else depths[-1], 8)
        rows = []
        for branch in self.branches:
            if branch.depth <= deepest:
                text = label(branch.condition, 44 - 3 * branch.depth, 4)
                if branch.depth == deepest and branch.label is None:
                    text += " …"
                rows.append((branch, text, text.count("\n") + 1.6))
        return rows

    def _draw(self, ax: Axes) -> None:
        top, parents = 0.0, {}
        for branch, text, height in self._rows():
            x, y = 0.035 * branch.depth, top + 0.8
            parents[branch.depth] = y + height - 1.1
            if branch.depth:
                elbow, parent_y = x - 0.025, parents[branch.depth - 1]
                ax.plot([elbow, elbow, x - 0.005], [parent_y, y, y], color=LIGHT)
            colour = BLUE if branch.is_in else "black"
            ax.text(x, y - 0.45, text, va="top", color=colour)
            ax.text(0.79, y - 0.45, count(branch.n_rows, "row"), va="top", ha="right", color=GREY)
            if branch.label is not None:
                box = {"boxstyle": "round,pad=0.2", "color": BLUE if branch.is_in else "#E6E6E6"}
                words = "white" if branch.is_in else "black"
                ax.text(0.82, y - 0.4, branch.label, va="top", size="small", color=words, bbox=box)
            top += height
        ax.set(xlim=(0, 1), ylim=(top, 0))
        ax.set_axis_off()
        title(ax, "The tree, with the rows that grew it")
