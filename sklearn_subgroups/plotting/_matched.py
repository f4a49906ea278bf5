"""``BalanceDisplay`` and ``SensitivityDisplay``."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._core.cohort.balance import MAX_IMBALANCE
from .._core.errors import InputError
from ..matched import MatchedSubgroupSelector
from ..matched._selector import DEFAULT_GAMMAS
from ._base import WIDTH, Display, find
from ._overlap import overlap_of
from ._style import BLUE, LIGHT, ORANGE, label, legend, say_instead, title

MAX_FEATURES, MAX_GROUPS = 25, 15


@dataclass(eq=False, repr=False)
class BalanceDisplay(Display):
    """The arms' standardised differences before and after matching or weighting."""

    balance: pd.DataFrame
    _caption = "Matching or weighting should bring each feature into the grey."

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> BalanceDisplay:
        """Draw a matched selector, a ``PropensityMatcher``, or a fit with ``propensity_model``."""
        if (overlap := overlap_of(estimator)) is not None:
            return cls(overlap.balance).plot(ax)
        matcher = find(estimator, MatchedSubgroupSelector, cls, or_with="balance_")
        return cls(matcher.balance_).plot(ax)

    @property
    def figure_size(self) -> tuple[float, float]:
        return WIDTH, 1.2 + _row_height(self._names(), 0.22) * len(self._shown())

    def _shown(self) -> pd.DataFrame:
        # What is still unbalanced comes first, so that it is never cut off.
        sizes = self.balance.abs()
        keys = sizes.max(axis=1) + 1000 * (sizes["after"] > MAX_IMBALANCE)
        return self.balance.iloc[np.argsort(-keys.to_numpy(), kind="stable")[:MAX_FEATURES]]

    def _names(self) -> list[str]:
        return [label(str(name), 34) for name in self._shown().index]

    def _draw(self, ax: Axes) -> None:
        shown = self._shown()
        if not len(shown):
            return say_instead(ax, "No feature varies, so there is no balance to check.")
        rows = np.arange(len(shown))
        ax.axvspan(-MAX_IMBALANCE, MAX_IMBALANCE, color="#EEEEEE", label=f"Within {MAX_IMBALANCE}")
        ax.axvline(0, color="black", linewidth=0.8)
        ax.hlines(rows, shown["before"], shown["after"], color=LIGHT)
        ax.plot(shown["before"], rows, "x", color=ORANGE, label="Before")
        ax.plot(shown["after"], rows, "o", color=BLUE, label="After")
        ax.set_yticks(rows, self._names(), size="small")
        xlabel = "Treated less control, in standard deviations"
        if len(shown) < len(self.balance):
            xlabel += f"\nThe {len(shown)} largest of {len(self.balance):,}"
        ax.set(ylim=(len(shown) - 0.5, -0.5), xlabel=xlabel)
        legend(ax, 3)


@dataclass(eq=False, repr=False)
class SensitivityDisplay(Display):
    """Which groups are selected under each amount of hidden bias Γ, the sturdiest first.

    Parameters
    ----------
    table : DataFrame
        From ``MatchedSubgroupSelector.sensitivity``.
    names : sequence of str, optional
        For each of its rows.
    """

    table: pd.DataFrame
    _: KW_ONLY
    names: Sequence[str] | None = None
    _caption = (
        "At Γ = 2, one of two people who look alike may have had twice the odds of treatment. "
        "The guarantee holds for each column alone."
    )

    @classmethod
    def from_estimator(
        cls, estimator: Any, gammas: Any = None, *, ax: Axes | None = None
    ) -> SensitivityDisplay:
        """Draw a fitted ``MatchedSubgroupSelector``, by default from Γ = 1 to 3 and at its own."""
        selector = find(estimator, MatchedSubgroupSelector, cls)
        fitted_gamma = selector._result.gamma
        names = selector.groups_["rule"].tolist()
        if gammas is None:
            with suppress(InputError):  # a full calibration may be out of reach at a higher Γ
                return cls(selector.sensitivity([*DEFAULT_GAMMAS, fitted_gamma]), names=names).plot(
                    ax
                )
            gammas = [*(gamma for gamma in DEFAULT_GAMMAS if gamma < fitted_gamma), fitted_gamma]
        return cls(selector.sensitivity(gammas), names=names).plot(ax)

    @property
    def figure_size(self) -> tuple[float, float]:
        rows, names = self._shown()
        return WIDTH, 1.1 + _row_height(names, 0.28) * len(rows)

    def _shown(self) -> tuple[np.ndarray, list[str]]:
        """Return the sturdiest groups' selections, of shape (n_groups, n_gammas), and names."""
        passes = self.table.drop(columns="gamma_max").to_numpy()
        rows = np.argsort(-passes.sum(axis=1), kind="stable")[:MAX_GROUPS]
        names = self.table.index if self.names is None else self.names
        return passes[rows], [label(str(names[row]), 54, 4) for row in rows.tolist()]

    def _draw(self, ax: Axes) -> None:
        passes, names = self._shown()
        ax.plot(*np.nonzero(passes)[::-1], "s", color=BLUE, markersize=11)
        ax.plot(*np.nonzero(~passes)[::-1], ".", color=LIGHT)
        ax.set_xticks(range(passes.shape[1]), [f"{gamma:g}" for gamma in self.table.columns[:-1]])
        ax.set_yticks(range(len(names)), names, size="small")
        xlabel = "Hidden bias Γ"
        if len(names) < len(self.table):
            xlabel += f"\n{len(names)} of {len(self.table):,} groups"
        ax.set(xlim=(-0.5, passes.shape[1] - 0.5), ylim=(len(names) - 0.5, -0.5), xlabel=xlabel)
        title(ax, "■ Selected")


def _row_height(names: Sequence[str], least: float) -> float:
    """Return the inches that a row needs for the tallest of these wrapped names."""
    return max([least, *(0.05 + 0.14 * (name.count("\n") + 1) for name in names)])
