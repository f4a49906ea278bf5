"""From predicted effects to arms, within a budget and a largest share.

Each row gets the arm whose effect is furthest above its price, or control. A limit raises the
prices just far enough to hold. A row's lot takes a hair off its effects, and so parts the rows that
tie.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.effect.tabulation import mix
from .._core.features import Table
from .._core.persistence import record
from .._core.typing import Floats, Ints

# It is far below any difference that matters, and far above rounding.
HAIR = 1e-7
N_HALVINGS = 60


@record()
@dataclass(frozen=True)
class Limits:
    """On the means over the rows."""

    budget: float = math.inf
    share: float = math.inf

    @property
    def any(self) -> bool:
        return math.isfinite(self.budget) or self.share < 1


class Offers(NamedTuple):
    """What there is to choose from. The first two have a column for each treated arm."""

    effects: Floats  # as gains
    costs: Floats
    lots: Floats
    weight: Floats  # adds up to 1

    def spending(self, arms: Ints) -> float:
        own = np.take_along_axis(self.costs, np.maximum(arms - 1, 0)[:, None], axis=1)[:, 0]
        return float(np.sum(self.weight * own * (arms > 0)))


@record()
@dataclass(frozen=True)
class Prices:
    """An arm's price is ``multiplier`` × its cost + ``charge``."""

    multiplier: float = 1.0
    charge: float = 0.0

    @classmethod
    def within(cls, limits: Limits, offers: Offers) -> Prices:
        """Return the lowest prices that keep these rows within the limits."""

        def at(multiplier: float) -> tuple[Prices, bool]:
            prices = cls(multiplier, _least_charge(multiplier, limits.share, offers))
            return prices, offers.spending(prices.arms(offers)) <= limits.budget

        prices, fits = at(1.0)
        if fits:
            return prices
        is_paid = offers.costs > 0
        low, high = 1.0, 2 * float(np.max(offers.effects[is_paid] / offers.costs[is_paid]))
        prices = at(high)[0]
        for _ in range(N_HALVINGS):
            tried, fits = at(middle := math.sqrt(low) * math.sqrt(high))
            low, high, prices = (low, middle, tried) if fits else (middle, high, prices)
        return prices

    @property
    def binds(self) -> bool:
        return self != Prices()

    def of(self, costs: Floats) -> Floats:
        return self.multiplier * costs + self.charge

    def arms(self, offers: Offers) -> Ints:
        """Return each row's arm, with 0 for control."""
        net = _net(self.multiplier, offers, HAIR * self.binds)
        return np.where(net.max(axis=1) > self.charge, 1 + net.argmax(axis=1), 0)

    def chances(self, offers: Offers) -> Floats:
        """Return each row's chance of each arm, before its lot is drawn."""
        rows = np.arange(len(offers.lots))
        lucky, unlucky = (
            self.arms(offers._replace(lots=np.full(len(rows), lot))) for lot in (0, 1)
        )
        chances = np.eye(offers.costs.shape[1] + 1)[unlucky]
        tied = rows[lucky != unlucky]
        effects, prices = (
            np.pad(values[tied], ((0, 0), (1, 0)))
            for values in (offers.effects, self.of(offers.costs))
        )
        step = chances[tied] - np.eye(chances.shape[1])[lucky[tied]]
        # The lot at which the two arms are worth the same.
        lot = ((step * effects).sum(axis=1) / (step * prices).sum(axis=1) - 1) / HAIR
        chances[tied] -= step * lot.clip(0, 1)[:, None]
        return chances


def draw_lots(table: Table, seed: int) -> Floats:
    """Return a number in [0, 1) for each row, from its label and the seed alone."""
    index = pd.RangeIndex(table.n_rows) if table.index is None else table.index
    labels = pd.util.hash_pandas_object(index).to_numpy()
    if not index.is_unique:  # each repeat of a label gets a lot of its own
        labels = labels + pd.Series(labels).groupby(labels).cumcount().to_numpy(np.uint64)
    salt = mix(np.array([seed % 2**64], dtype=np.uint64))
    return (mix(labels ^ salt) >> np.uint64(11)) / 2.0**53


def _net(multiplier: float, offers: Offers, hair: float) -> Floats:
    return offers.effects / (1 + hair * offers.lots[:, None]) - multiplier * offers.costs


def _least_charge(multiplier: float, share: float, offers: Offers) -> float:
    if share >= 1:
        return 0.0
    worth = _net(multiplier, offers, HAIR).max(axis=1)
    order = np.argsort(-worth)
    n_fitting = offers.weight[order].cumsum().searchsorted(share * (1 + 1e-10), "right")
    return max(float(worth[order[n_fitting]]), 0.0) if n_fitting < len(order) else 0.0
