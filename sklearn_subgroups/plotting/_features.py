"""``FeatureEffectDisplay``."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from .._core.errors import InputError
from .._core.rules import DateRange, Levels
from .._core.target import Measure
from .._core.text.wording import listing
from ..explore import SubgroupExplorer
from ._base import Display, effect_label, find
from ._style import BLUE, GREEN, GREY, ORANGE, effect_axis, label, say_instead, view_of

N_FEATURES, N_COLUMNS, N_LEVELS = 9, 3, 8
STYLES = {"below": {"color": BLUE, "ls": "-"}, "above": {"color": ORANGE, "ls": "--"}}


@dataclass(eq=False, repr=False)
class FeatureEffectDisplay(Display):
    """A ``SubgroupExplorer``'s effect along each feature, with simultaneous intervals.

    For numbers and dates, it is the effect among the rows below each cut, and among those above.
    ``axes_`` holds the panels. Make it with :meth:`from_estimator`.
    """

    features: dict[str, pd.DataFrame]
    _: KW_ONLY
    overall: float
    measure: Measure = field(default_factory=Measure)
    title: str = "Effect"
    _caption = (
        "Solid: the rows below each cut. Dashed: those above it. Bands and bars are simultaneous "
        "intervals, and the dotted line is the overall effect. Green is the effect model's "
        "shrunken estimate of the same. The features that differ most come first, whether or not "
        "a difference is confirmed."
    )

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        features: Sequence[str] | str | None = None,
        *,
        arm: Any = None,
        outcome: str | None = None,
        ax: Axes | None = None,
    ) -> FeatureEffectDisplay:
        """Draw these features of a fitted explorer; by default, the nine that differ most."""
        comparison = find(estimator, SubgroupExplorer, cls)._result.find(arm, outcome)
        points = defaultdict(list)
        table = comparison.findings.subgroups
        table = table.assign(shrunken=table.get("shrunken", np.nan))  # older files have none
        for rule, row in zip(comparison.findings.rules, table.to_dict("records"), strict=True):
            is_tested = row["tier"] in ("planned", "one") and not row["reason"] and rule is not None
            if is_tested and len(rule.conditions) == 1 and not any(rule.exceptions):
                (condition,) = rule.conditions
                if place := _place(condition):
                    points[condition.column].append(row | place)
        frames = {name: _one_kind(pd.DataFrame(rows)) for name, rows in points.items()}
        if features is None:
            p_values = {name: rows["difference_p_value"].min() for name, rows in frames.items()}
            for trend in comparison.findings.trends.itertuples():
                p_values[trend.feature] = min(p_values.get(trend.feature, 1), trend.p_value)
            features = sorted(frames, key=p_values.__getitem__)
            features = features[:N_FEATURES]
        features = [features] if isinstance(features, str) else list(features)
        if unknown := [name for name in features if name not in frames]:
            raise InputError(
                f"No subgroup of {listing(unknown)} alone was tested. Use any of {listing(frames)}."
            )
        return cls(
            {name: frames[name] for name in features},
            overall=comparison.overall.effect,
            measure=comparison.counts.measure,
            title=effect_label(comparison.counts),
        ).plot(ax)

    @property
    def _shape(self) -> tuple[int, int]:
        """The rows and columns of the grid of panels."""
        n = max(len(self.features), 1)
        n_columns = 2 if n == 4 else min(n, N_COLUMNS)
        return math.ceil(n / n_columns), n_columns

    @property
    def figure_size(self) -> tuple[float, float]:
        return 7.2, 0.6 + 2.1 * self._shape[0]

    def _draw(self, ax: Axes) -> None:
        self.axes_ = [ax]
        if not self.features:
            return say_instead(ax, "No subgroup of one feature could be tested.")
        if len(self.features) > 1:
            place, figure = ax.get_subplotspec(), ax.figure
            assert place is not None
            assert figure is not None
            grid = place.subgridspec(*self._shape)
            ax.set_axis_off()
            ax.set_in_layout(False)
            self.axes_ = [figure.add_subplot(grid[k]) for k in range(len(self.features))]
        # The ends of a column hold few rows, and their intervals would flatten all the rest.
        whole = pd.concat(self.features.values())
        large = whole[whole["n"] >= whole["n"].quantile(0.2)]
        limits = view_of([*large["lower"], *large["upper"], *whole["effect"]], self.measure)
        for k, (name, rows) in enumerate(self.features.items()):
            panel = self.axes_[k]
            panel.spines[["top", "right"]].set_visible(False)
            effect_axis(panel, self.measure, "y")
            panel.axhline(self.overall, color=GREY, ls=":", linewidth=1)
            lower, upper = rows["lower"].clip(*limits), rows["upper"].clip(*limits)
            _draw_feature(panel, rows.assign(lower=lower, upper=upper))
            panel.set_ylim(limits)
            panel.set_xlabel(label(name, 30, 2), fontsize="small")
            panel.tick_params(labelsize="small", labelleft=k % self._shape[1] == 0)
            if k % self._shape[1] == 0:
                panel.set_ylabel(label(self.title, 28, 3), fontsize="small")


def _place(condition: Any) -> dict[str, Any] | None:
    """Return where along its column a condition is drawn, and which side of it is meant.

    Return None unless it is one level or one cut, with no missing values.
    """
    if isinstance(condition, Levels):
        is_one = len(condition.levels) == 1 and not condition.missing
        return {"side": "level", "place": str(condition.levels[0])} if is_one else None
    ends = {"below": condition.upper, "above": condition.lower}
    cuts = {side: cut for side, cut in ends.items() if math.isfinite(cut)}
    if len(cuts) != 1 or condition.missing:
        return None
    ((side, cut),) = cuts.items()
    is_date = isinstance(condition, DateRange)
    return {"side": side, "place": np.datetime64(int(cut), "us") if is_date else cut}


def _one_kind(points: pd.DataFrame) -> pd.DataFrame:
    """A planned number has levels beside the search's cuts. Keep the levels, which were planned."""
    levels = points[points["side"] == "level"]
    return levels.reset_index(drop=True) if len(levels) else points


def _draw_feature(panel: Axes, rows: pd.DataFrame) -> None:
    """Draw a bar for each level; or, for cuts, a curve for the rows below and for those above."""
    if rows["side"][0] != "level" and rows["place"].nunique() == 1:
        signs = rows["side"].map({"below": "below ", "above": "above "})
        rows = rows.assign(side="level", place=signs + rows["place"].astype(str))
    if rows["side"][0] == "level":
        rows = rows.nlargest(N_LEVELS, "n").sort_index()
        x = np.arange(len(rows))
        panel.vlines(x, rows["lower"], rows["upper"], color=BLUE, linewidth=1.2)
        panel.plot(x, rows["effect"], "s", color=BLUE, markersize=4)
        panel.plot(x, rows["shrunken"], "x", color=GREEN, markersize=5.5, mew=1.4)
        names = [label(name, 14, 1) for name in rows["place"]]
        is_crowded = len(names) * max(map(len, names)) > 22
        rotation, anchor = (35, "right") if is_crowded else (0, "center")
        panel.set_xticks(x, names, rotation=rotation, ha=anchor)
        panel.set_xlim(-0.6, len(x) - 0.4)
        return
    by_side = rows.sort_values("place").groupby("side")
    for side, cuts in by_side:
        panel.plot(cuts["place"], cuts["shrunken"], STYLES[side]["ls"], color=GREEN, lw=1, zorder=3)
    for side, cuts in by_side:
        style: Any = STYLES[side]
        panel.plot(cuts["place"], cuts["effect"], linewidth=1.4, **style)
        panel.fill_between(
            cuts["place"], cuts["lower"], cuts["upper"], color=style["color"], alpha=0.13, lw=0
        )
    if rows["place"].dtype.kind == "M":
        panel.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=4))
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        panel.locator_params(axis="x", nbins=4)
