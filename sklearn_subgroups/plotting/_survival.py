"""``SurvivalDisplay``."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.special import ndtri

from .._core.effect import Curve, sample_of
from .._core.errors import InputError
from .._core.estimator.composite import predict_group, unwrap
from .._core.experiment import read_experiment
from .._core.rules import Rule
from .._core.target import ESTIMABLE, Target
from .._core.text.wording import percent
from .._core.typing import Floats
from ._base import WIDTH, Display, arm_labels, outcome_label
from ._style import BLUE, GREY, ORANGE, label, say_instead, title

COLOURS = (GREY, BLUE, ORANGE, "#009E73", "#CC79A7", "#56B4E9")
DASHES = ("--", "-", "-.", ":")
N_STEPS = 600


@dataclass(eq=False, repr=False)
class SurvivalDisplay(Display):
    """Each arm's Kaplan–Meier curve, with the numbers at risk.

    With a competing event it is the cumulative incidence; with recurrent events, their mean number.

    Parameters
    ----------
    arms : dict
        For each arm's name, control first: its rows' times, event flags and weights.
    xlabel, title : str
    alpha : float, optional
        If given, each median has an interval at this level. The rows must be independent.
    competing, starts : dict, optional
        For each arm: which rows ended by a competing event; and when each row started.
    is_recurrent : bool, default=False
    """

    arms: dict[str, tuple[Floats, Floats, Floats]]
    _: KW_ONLY
    xlabel: str = "Time"
    title: str = ""
    alpha: float | None = None
    competing: dict[str, Floats] = field(default_factory=dict)
    starts: dict[str, Floats] = field(default_factory=dict)
    is_recurrent: bool = False
    _caption = "A subgroup that these rows chose has an exaggerated gap."

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        subgroup: bool | Rule = False,
        ax: Axes | None = None,
    ) -> SurvivalDisplay:
        """Draw everyone; with ``subgroup=True`` the rows that the estimator marks; or a rule's."""
        experiment = read_experiment(X, y, {}, (*ESTIMABLE, "arms"), cls.__name__)
        everyone, counts, heading = experiment.everyone, experiment.counts(), "Everyone"
        inside = np.ones(len(everyone), dtype=bool)
        if isinstance(subgroup, Rule):
            inside, heading = subgroup.mask(X), f"Where {subgroup}"
        elif subgroup:
            inside, heading = predict_group(estimator, X), "Inside the subgroup"
        arms: dict[str, tuple[Floats, Floats, Floats]] = {}
        others: dict[str, dict[str, Floats]] = {"competing": {}, "start": {}}
        codes: list[Any] = everyone.treated_arms or [None]
        for code in codes:
            target = everyone.comparison(code, 0)
            if "event" not in target.columns:
                raise InputError("SurvivalDisplay needs a target with 'event'. See make_target.")
            compared, (treated, control) = target.participants(), arm_labels(counts)
            # As a trial's report draws them. Only unequal chances that were given need weights.
            sample = sample_of(compared)
            weight = sample.sampling_weight if sample.is_even else sample.weight
            columns = compared.outcome, compared.columns["event"], weight
            for arm, name in enumerate((control, target.labels.treated or treated)):
                rows = (compared.treated == arm) & inside[target.included]
                arms.setdefault(name, (columns[0][rows], columns[1][rows], columns[2][rows]))
                for role in others.keys() & compared.columns.keys():
                    others[role].setdefault(name, compared.columns[role][rows])
        fitted = unwrap(estimator, stops_at_test=True)[1]
        titles = getattr(fitted, "_counts", counts).labels.titles
        xlabel = outcome_label(replace(counts, labels=replace(counts.labels, titles=titles)))
        alpha = (getattr(fitted, "alpha", None) or 0.05) if sample.is_even else None
        is_recurrent = bool(others["start"]) and _has_repeats(experiment.target)
        return cls(
            arms,
            xlabel=xlabel,
            title=heading,
            alpha=alpha,
            competing=others["competing"],
            starts=others["start"],
            is_recurrent=is_recurrent,
        ).plot(ax)

    @property
    def figure_size(self) -> tuple[float, float]:
        return WIDTH, 3.6 + 0.2 * len(self.arms)

    def _line(self, name: str) -> tuple[Floats, Floats, str]:
        """Return an arm's times, the heights from time 0 on, and any words for its legend."""
        curve = Curve.of(*self.arms[name])
        if (competing := self.competing.get(name)) is not None:
            curve = replace(curve, event=curve.event + competing, competing=competing)
            return curve.times, np.append(0, curve.incidence), ""
        if (start := self.starts.get(name)) is not None:
            curve = replace(curve, first=curve.times.searchsorted(start, "right"))
        if self.is_recurrent:
            return curve.times, np.append(0, curve.hazard.cumsum()), ""
        return curve.times, np.append(1, curve.survival), f": {self._median(curve)}"

    def _median(self, curve: Curve) -> str:
        def text(time: float) -> str:
            return "not reached" if np.isinf(time) else f"{time:,.5g}"

        if self.alpha is None:
            return f"median {text(curve.median())}"
        lower, upper = curve.median_interval(-ndtri(self.alpha / 2))
        interval = f" ({percent(1 - self.alpha)} interval {text(lower)} to {text(upper)})"
        return f"median {text(curve.median())}{interval if np.isfinite(lower) else ''}"

    def _draw(self, ax: Axes) -> None:
        arms = {name: rows for name, rows in self.arms.items() if len(rows[0])}
        if not arms:
            return say_instead(ax, "The subgroup holds no rows.")
        last = max(times.max() for times, *_ in arms.values()) or 1.0
        ticks = [tick for tick in MaxNLocator(6).tick_values(0, last) if 0 <= tick <= last]

        def write(x: float, line: int, text: str, shift: float = 0, **style: Any) -> None:
            offset, place = (shift, -42 - 13 * line), ax.get_xaxis_transform()
            ax.annotate(
                text, (x, 0), offset, place, "offset points", fontsize="small", va="center", **style
            )

        write(0, 0, "At risk", -24, ha="right", weight="bold")
        for k, (name, (times, *_)) in enumerate(arms.items()):
            (x, y, words), colour = self._line(name), COLOURS[k % len(COLOURS)]
            steps = np.unique(np.linspace(0, len(x), N_STEPS).astype(int))
            ax.step(
                np.append(0, x)[steps],
                y[steps],
                where="post",
                color=colour,
                ls=DASHES[k % len(DASHES)],
                label=f"{label(name, 30, 1)}{words}",
            )
            write(0, k + 1, label(name, 16, 1), -24, ha="right", color=colour)
            for tick in ticks:
                at_risk = (times >= tick) & (self.starts.get(name, 0) < max(tick, 1e-300))
                write(tick, k + 1, f"{np.count_nonzero(at_risk):,}", ha="center")
        ax.set(xticks=ticks, xlim=(0, last), xlabel=label(self.xlabel, 60, 1))
        if self.is_recurrent:
            ax.set(ylim=(0, None), ylabel="Events so far, for each person")
        else:
            ax.yaxis.set_major_formatter(PercentFormatter(1))
            share = "who have had the event" if self.competing else "with no event yet"
            ax.set(ylim=(0, None if self.competing else 1.02), ylabel=f"Share {share}")
        ax.legend(loc="best", frameon=False, fontsize="small")
        title(ax, label(self.title, 60, 2))


def _has_repeats(target: Target) -> bool:
    return (
        target.cluster is not None
        and np.bincount(target.cluster, target.columns["event"]).max() > 1
    )
