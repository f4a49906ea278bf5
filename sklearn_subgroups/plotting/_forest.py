"""``ForestDisplay``."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._core.target import Measure
from .._core.text.measure_words import column_error
from .._core.text.wording import percent
from ..explore import SubgroupExplorer
from ._base import Display, arm_labels, effect_label, find
from ._forest_lines import Line, forest_lines
from ._style import BLUE, GREEN, GREY, ORANGE, effect_axis, label, view_of

# In inches: a line of text, the margins, a character, the room between columns, the least plot.
LINE, FRAME, CHARACTER, GAP, LEAST_PLOT = 0.19, 1.45, 0.068, 0.16, 3.6
FONT, PLOT_SHARE = 8.5, 0.41
# The axis takes in what is confirmed, and the rows whose error is at most this many times the
# median one.
WELL_MEASURED = 1.6
LARGEST_MARKER, SMALLEST_MARKER = 9.5, 2.5


@dataclass(eq=False, repr=False)
class ForestDisplay(Display):
    """A ``SubgroupExplorer``'s overall effect, planned subgroups, and what the search found.

    Thick lines are ordinary intervals, and thin ones simultaneous. Make it with
    :meth:`from_estimator`.
    """

    lines: list[Line]
    _: KW_ONLY
    headings: tuple[str, ...]
    widths: list[float]  # in inches: of the labels, and of each column of text
    overall: Any  # its row
    measure: Measure = field(default_factory=Measure)
    xlabel: str = "Effect"
    sides: tuple[str, str] = ("", "")  # what lies left of no effect, and right of it
    limits: tuple[float, float] = (-1, 1)
    margin: float | None = None  # of non-inferiority
    _caption = (
        "Thick lines are ordinary intervals, which hold for one subgroup chosen beforehand. Thin "
        "lines are simultaneous: they hold for all at once, also for those that the search found. "
        "A marker's area is its information, and the dotted line is the overall effect. A green "
        "cross is the effect model's shrunken estimate, which has no interval."
    )

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, arm: Any = None, outcome: str | None = None, ax: Axes | None = None
    ) -> ForestDisplay:
        """Draw a fitted explorer. Of several arms and outcomes, by default the best arm's first."""
        return cls._of(estimator, arm, outcome).plot(ax)

    @classmethod
    def _of(cls, estimator: Any, arm: Any = None, outcome: str | None = None) -> ForestDisplay:
        """Return the display, not yet drawn, so that a report can cut it into pages."""
        result = find(estimator, SubgroupExplorer, cls)._result
        comparison, alpha = result.find(arm, outcome), result.alpha
        counts, model = comparison.counts, comparison.model
        # One scale for all the arms.
        shown = pd.concat(
            other.findings.subgroups.iloc[[0, *other.planned, *other.notable(alpha)]]
            for other in result.comparisons
            if other.outcome == comparison.outcome
        )
        lines = forest_lines(comparison, alpha, column_error(shown, "effect", counts.measure))
        treated, control = arm_labels(counts)
        unit = "events/n" if "events_treated" in shown else "n"
        headings = (
            f"{label(treated, 15)}\n{unit}",
            f"{label(control, 15)}\n{unit}",
            f"{label(counts.measure.kind.title.capitalize(), 18)}\n({percent(1 - alpha)} interval)",
            "Simultaneous\ninterval",
        )
        texts = [
            ("Subgroup", *headings),
            *((line.wrapped, *line.cells) for line in lines if line.cells),
        ]
        errors = shown["standard_error"]
        ends = shown.loc[errors <= WELL_MEASURED * errors.median(), ["effect", "lower", "upper"]]
        is_finding = (shown["p_value"] <= alpha) | (shown["difference_p_value"] <= alpha)
        ends = np.append(ends, shown.loc[is_finding, "effect"])
        margin = float(counts.measure.show(-comparison.gain * comparison.tolerated))
        return cls(
            lines,
            margin=margin if comparison.tolerated else None,
            headings=headings,
            widths=[
                GAP + CHARACTER * max(map(_longest_line, column))
                for column in zip(*texts, strict=True)
            ],
            overall=lines[0].row,
            measure=counts.measure,
            xlabel=label(effect_label(counts), 70, 2) + (f"\nby {model}" if model else ""),
            sides=_name_sides(treated, control, comparison.gain * counts.measure.sign),
            limits=view_of(np.append(ends, [*comparison.overall.ci, margin]), counts.measure),
        )

    @property
    def figure_size(self) -> tuple[float, float]:
        width = sum(self.widths) + max(LEAST_PLOT, sum(self.widths) * PLOT_SHARE / (1 - PLOT_SHARE))
        return width, FRAME + LINE * sum(line.height for line in self.lines)

    def _in_pages(self, max_height: float) -> list[ForestDisplay]:
        """Return the plot cut into pages of ``max_height`` lines, all on one scale.

        A factor stays whole unless it would not fit on a page.
        """
        pages: list[list[Line]] = [[]]
        starts = [k for k, line in enumerate(self.lines) if k == 0 or line.row is None]
        for start, end in zip(starts, [*starts[1:], len(self.lines)], strict=True):
            group = self.lines[start:end]
            for k, line in enumerate(group):
                coming = [line] if k else group
                room = max_height * (0.75 if len(pages) == 1 else 1)  # the answers come first
                if len(pages[-1]) > 1 and sum(x.height for x in pages[-1] + coming) > room:
                    pages.append(group[:1] if k else [])
                pages[-1].append(line)
        return [replace(self, lines=page) for page in pages]

    def _draw(self, ax: Axes) -> None:
        heights, width = np.array([line.height for line in self.lines]), self.figure_size[0]
        ax.set(ylim=(heights.sum(), 0), xticks=[], yticks=[], frame_on=False)
        # Where each column of text ends, as a share of the width. The plot comes after the counts.
        plot_share = 1 - sum(self.widths) / width
        ends = np.cumsum(self.widths)[1:] / width + plot_share * np.array([0, 0, 1, 1])
        plot = ax.inset_axes((ends[1] + GAP / width / 2, 0, plot_share, 1), sharey=ax)
        self._draw_axis(plot)

        def write(x: float, y: float, text: str, ha: str = "right", **style: Any) -> None:
            style.setdefault("va", "center")
            ax.text(x, y, text, ha=ha, fontsize=FONT, transform=ax.get_yaxis_transform(), **style)

        write(0, -0.2, "Subgroup", "left", va="bottom", weight="bold")
        for x, text in zip(ends, self.headings, strict=True):
            write(x, -0.2, text, va="bottom", weight="bold")
        ax.axhline(0, color="black", linewidth=1.2)
        for line, y in zip(self.lines, np.cumsum(heights) - heights / 2, strict=True):
            if line.row is None:
                write(0, y + 0.15, line.wrapped, "left", weight="bold")
                write(1, y + 0.15, line.note, style="italic", color=GREY)
                continue
            indent, weight = (0, "bold") if line.row.tier == "everyone" else (0.012, "normal")
            write(indent, y, line.wrapped, "left", weight=weight)
            for x, text in zip(ends, line.cells, strict=True):
                write(x, y, text, color=GREY if line.row.reason else "black")
            self._draw_estimate(plot, y, line)

    def _draw_axis(self, plot: Axes) -> None:
        plot.spines[["top", "right", "left"]].set_visible(False)
        plot.patch.set_visible(False)
        plot.tick_params(labelsize=FONT)
        plot.set_xlabel(self.xlabel, fontsize=FONT, labelpad=17)
        plot.locator_params(axis="x", nbins=6)
        effect_axis(plot, self.measure)
        plot.set_xlim(self.limits)
        if math.isfinite(self.measure.rise(self.overall.effect)):
            plot.axvline(self.overall.effect, color=GREY, ls=":", linewidth=1)
        if self.margin is not None:
            plot.axvline(self.margin, color=ORANGE, ls="--", linewidth=1)
            plot.text(
                self.margin, -0.2, "margin", ha="center", va="bottom", fontsize=FONT, color=ORANGE
            )
        for text, shift, side in zip(self.sides, (-5, 5), ("right", "left"), strict=True):
            place = (
                (self.measure.null, 0),
                (shift, -24),
                plot.get_xaxis_transform(),
                "offset points",
            )
            plot.annotate(text, *place, ha=side, va="center", fontsize=FONT, color=GREY)

    def _draw_estimate(self, plot: Axes, y: float, line: Line) -> None:
        row, (left, right) = line.row, self.limits
        colour = ORANGE if line.is_found else BLUE
        for ends, thickness in (
            ((row.lower, row.upper), 0.8),
            ((row.pointwise_lower, row.pointwise_upper), 2.4),
        ):
            plot.plot(
                np.clip(ends, left, right),
                [y, y],
                color=colour,
                lw=thickness,
                solid_capstyle="butt",
            )
        for end, runs_off, arrow in (
            (left, row.lower < left, "<"),
            (right, row.upper > right, ">"),
        ):
            if runs_off:
                plot.plot(end, y, arrow, color=colour, markersize=5, clip_on=False)
        if row.tier != "everyone" and left <= getattr(row, "shrunken", math.nan) <= right:
            plot.plot(row.shrunken, y, "x", color=GREEN, markersize=5.5, mew=1.4, zorder=3)
        if left <= row.effect <= right:
            size = LARGEST_MARKER * self.overall.standard_error / row.standard_error
            plot.plot(
                row.effect,
                y,
                "D" if row.tier == "everyone" else "o" if line.is_found else "s",
                markersize=np.fmin(np.fmax(size, SMALLEST_MARKER), LARGEST_MARKER)
                * (0.8 if row.tier == "everyone" else 1),
                markerfacecolor="white" if line.is_found or row.reason else "black",
                markeredgecolor="black",
            )


def _name_sides(treated: str, control: str, good_side: int) -> tuple[str, str]:
    """``good_side`` is +1 if the treatment's gains lie on the right, and 0 if that is unknown."""
    treated, control = label(treated, 20, 1), label(control, 20, 1)
    if not good_side:
        return f"← Lower with {treated}", f"Higher with {treated} →"
    left, right = (control, treated)[::good_side]
    return f"← Favours {left}", f"Favours {right} →"


def _longest_line(text: str) -> int:
    return max(map(len, text.split("\n")))
