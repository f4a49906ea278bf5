"""``ForestDisplay``."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._core.target import Measure
from .._core.text.measure_words import interval_text, shown
from .._core.text.wording import p_phrase, percent
from ..explore import SubgroupExplorer
from ._base import Display, arm_labels, effect_label, find
from ._style import BLUE, GREY, ORANGE, effect_axis, label, view_of

WIDTH, LINE, FRAME = 8.6, 0.19, 1.15  # inches: the figure, a line of text, and the margins
FONT, LABEL_WIDTH, MAX_LINES = 8.5, 36, 4
# Where each column of text ends, and where the plot lies, as shares of the width.
TREATED, CONTROL, PLOT, ORDINARY, SIMULTANEOUS = 0.365, 0.455, (0.47, 0.665), 0.86, 0.998


@dataclass(frozen=True)
class Line:
    """A subgroup; or, with no ``row``, a heading and its note."""

    text: str
    row: Any = None
    note: str = ""
    is_found: bool = False

    @property
    def wrapped(self) -> str:
        return label(self.text, LABEL_WIDTH + (14 if self.row is None else 0), MAX_LINES)

    @property
    def height(self) -> float:
        """The height that it takes, in lines of text."""
        return 0.8 * self.wrapped.count("\n") + (1.35 if self.row is None else 1.05)


@dataclass(eq=False, repr=False)
class ForestDisplay(Display):
    """A ``SubgroupExplorer``'s overall effect, planned subgroups, and what the search found.

    Thick lines are ordinary intervals, and thin ones simultaneous. Make it with
    :meth:`from_estimator`.
    """

    lines: list[Line]
    _: KW_ONLY
    measure: Measure = field(default_factory=Measure)
    alpha: float = 0.05
    arms: tuple[str, str] = ("treated", "control")
    xlabel: str = "Effect"
    limits: tuple[float, float] = (-1, 1)
    _caption = (
        "Thick lines are ordinary intervals, which hold for one subgroup chosen beforehand. Thin "
        "lines are simultaneous: they hold for all at once, also for those that the search found."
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
        rows = list(comparison.findings.subgroups.itertuples())
        lower, upper = comparison.overall.ci
        lines = [Line("Overall", rows[0]._replace(pointwise_lower=lower, pointwise_upper=upper))]
        tests = dict(comparison.findings.factors[["factor", "p_value"]].itertuples(index=False))
        planned = (rows[k] for k in comparison.planned)
        for factor, group in groupby(planned, lambda row: row.name if row.name in tests else None):
            p_value = tests.get(factor, math.nan)
            note = "" if math.isnan(p_value) else f"interaction {p_phrase(p_value, alpha)}"
            lines.append(Line("Planned" if factor is None else factor, note=note))
            lines += [Line(row.name if factor is None else _level(row), row) for row in group]
        if found := [k for k in comparison.notable(alpha) if k not in comparison.planned]:
            p_value = comparison.findings.least("difference_p_value")
            note = f"any difference: {p_phrase(p_value, alpha)}"
            lines.append(Line("Found by the search", note=note))
            lines += [Line(rows[k].rule, rows[k], is_found=True) for k in found]
        # One scale for all the arms.
        shown_rows = pd.concat(
            other.findings.subgroups.iloc[[0, *other.planned, *other.notable(alpha)]]
            for other in result.comparisons
            if other.outcome == comparison.outcome
        )
        ends = shown_rows.loc[shown_rows["reason"] == "", ["effect", "lower", "upper"]]
        ends = np.append(ends, comparison.overall.ci)
        return cls(
            lines,
            measure=comparison.counts.measure,
            alpha=alpha,
            arms=arm_labels(comparison.counts),
            xlabel=effect_label(comparison.counts),
            limits=view_of(ends, comparison.counts.measure),
        )

    @property
    def figure_size(self) -> tuple[float, float]:
        return WIDTH, FRAME + LINE * sum(line.height for line in self.lines)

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
        heights = np.array([line.height for line in self.lines])
        ax.set(ylim=(heights.sum(), 0), xticks=[], yticks=[], frame_on=False)
        plot = ax.inset_axes((PLOT[0], 0, PLOT[1] - PLOT[0], 1), sharey=ax)
        plot.spines[["top", "right", "left"]].set_visible(False)
        plot.patch.set_visible(False)
        plot.tick_params(labelsize=FONT)
        plot.set_xlabel(label(self.xlabel, 70, 2), fontsize=FONT)
        plot.locator_params(axis="x", nbins=4)
        effect_axis(plot, self.measure)
        plot.set_xlim(self.limits)

        def write(x: float, y: float, text: str, ha: str = "right", **style: Any) -> None:
            style.setdefault("va", "center")
            ax.text(x, y, text, ha=ha, fontsize=FONT, transform=ax.get_yaxis_transform(), **style)

        has_events = any(hasattr(line.row, "events_treated") for line in self.lines)
        unit = "events/n" if has_events else "n"
        level = percent(1 - self.alpha)
        headings = {
            TREATED: f"{label(self.arms[0], 11)}\n{unit}",
            CONTROL: f"{label(self.arms[1], 11)}\n{unit}",
            ORDINARY: f"{label(self.measure.kind.title.capitalize(), 24)}\n({level} interval)",
            SIMULTANEOUS: "Simultaneous\ninterval",
        }
        write(0, -0.2, "Subgroup", "left", va="bottom", weight="bold")
        for x, text in headings.items():
            write(x, -0.2, text, va="bottom", weight="bold")
        ax.axhline(0, color="black", linewidth=1.2)
        for line, y in zip(self.lines, np.cumsum(heights) - heights / 2, strict=True):
            if (row := line.row) is None:
                write(0, y + 0.15, line.wrapped, "left", weight="bold")
                write(SIMULTANEOUS, y + 0.15, line.note, style="italic", color=GREY)
                continue
            indent, weight = (0, "bold") if row.tier == "everyone" else (0.012, "normal")
            write(indent, y, line.wrapped, "left", weight=weight)
            for x, arm in ((TREATED, "treated"), (CONTROL, "control")):
                events = f"{int(getattr(row, f'events_{arm}')):,}/" if has_events else ""
                write(x, y, f"{events}{getattr(row, f'n_{arm}'):,}")
            if row.reason:
                write(ORDINARY, y, "no test", color=GREY)
                continue
            words = (self.measure, row.standard_error)
            ordinary = interval_text(row.pointwise_lower, row.pointwise_upper, *words)
            write(ORDINARY, y, f"{shown(row.effect, *words)} ({ordinary})")
            write(SIMULTANEOUS, y, interval_text(row.lower, row.upper, *words))
            self._draw_intervals(plot, y, line)

    def _draw_intervals(self, plot: Axes, y: float, line: Line) -> None:
        row = line.row
        colour = ORANGE if line.is_found else BLUE
        simultaneous = np.clip((row.lower, row.upper), *self.limits)
        ordinary = np.clip((row.pointwise_lower, row.pointwise_upper), *self.limits)
        plot.plot(simultaneous, [y, y], color=colour, lw=0.8, solid_capstyle="butt")
        plot.plot(ordinary, [y, y], color=colour, lw=2.4, solid_capstyle="butt")
        marker = "D" if row.tier == "everyone" else "o" if line.is_found else "s"
        face = "white" if line.is_found else "black"
        plot.plot(
            row.effect, y, marker, markersize=4.5, markerfacecolor=face, markeredgecolor="black"
        )


def _level(row: Any) -> str:
    """Return a subgroup's rule without the name of its column, to stand under that heading."""
    text = row.rule.removeprefix(f"{row.name} ").removeprefix("is ")
    is_quoted = len(text) > 2 and text[0] == text[-1] == "'"
    return text[1:-1] if is_quoted else text.replace("<=", "≤", 1).replace(">=", "≥", 1)
