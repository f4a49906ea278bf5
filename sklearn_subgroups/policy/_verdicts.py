"""Judge the forward policies: against today's, against each arm for all, and along the curve."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._core.effect import EffectEstimate
from .._core.policy.curve import SHARES, gain_curve, share_above
from .._core.policy.judging import Judge
from .._core.policy.terms import as_chances, net_gain
from .._core.typing import Floats, Ints
from ._prices import Limits

BASELINE, AT_RANDOM = "the baseline", "the same spending at random"
IS_THE_SAME = "the policy that was learned gives every row that same arm"


@dataclass(frozen=True, eq=False)
class Assigned:
    """The judge's rows, as the forward policies saw them."""

    judge: Judge
    batch: Ints
    arms: Ints
    effects: Floats
    costs: Floats
    final_arms: Ints  # by the policy that is returned
    limits: Limits
    alpha: float

    @property
    def chances(self) -> Floats:
        return as_chances(self.arms, self.costs.shape[1] + 1)

    def gain_over(self, comparator: Floats) -> EffectEstimate:
        """``comparator`` has the chance of each arm: for each row, or the same for all."""
        contrast = net_gain(self.chances, comparator, self.costs)
        gain = self.judge.estimate(*contrast, self.alpha, "greater")
        if (as_chances(self.final_arms, contrast[0].shape[1]) == comparator).all():
            # Whatever the earlier policies gained, the one that is returned cannot.
            counts = gain.n, gain.n_treated, gain.n_control
            return EffectEstimate(*counts, math.nan, math.nan, effect=0.0, reason=IS_THE_SAME)
        return gain

    def gains(self, baseline: Ints, names: list[str]) -> dict[str, EffectEstimate]:
        """Return the gain over each comparator, by its name. ``names`` are the arms'."""
        each = np.eye(len(names))
        comparators = {f"{name} for all": arm for name, arm in zip(names, each, strict=True)}
        comparators[BASELINE] = each[baseline]
        if self.limits.any:
            comparators[AT_RANDOM] = self._at_random()
        return {name: self.gain_over(comparator) for name, comparator in comparators.items()}

    def targeting_p_value(self) -> float:
        """Return the largest p over the untargeted policies (an intersection–union test)."""
        return max(self.gain_over(np.append(1 - q.sum(), q)).p_value for q in self._corners())

    def curve(self) -> pd.DataFrame:
        """Treat each batch's top share: by net effect, or under a budget by effect for cost.

        Once all are treated, more money buys dearer arms: past a share of 1, the price falls to 1.
        """
        by_cost, net = np.isfinite(self.limits.budget), self.effects - self.costs
        ratios = self.effects / self.costs.clip(1e-9 * self.costs.max() or 1)
        priority = (ratios if by_cost else net).max(axis=1)
        above, tied = share_above(priority, self.judge.weight, self.batch)

        def chances_at(share: float) -> Floats:
            treated, best = ((share - above) / tied).clip(0, 1), net
            if by_cost:  # the last row that is treated sets its batch's price
                price = np.full(self.batch.max() + 1, np.inf)
                np.minimum.at(price, self.batch[treated > 0], priority[treated > 0])
                price = price.clip(1, 1e300) ** min(2 - share, 1)
                best = self.effects - price[self.batch, None] * self.costs
            return treated[:, None] * as_chances(best.argmax(axis=1), net.shape[1])

        upgrades = 1 + SHARES[1::2] if by_cost and net.shape[1] > 1 else np.empty(0)
        curve = gain_curve(
            self.judge, chances_at, self.costs, self.alpha, np.append(SHARES, upgrades)
        )
        return curve.drop_duplicates(ignore_index=True)

    def _use(self) -> tuple[float, float]:
        """Return what the forward policies spend, and the share that they treat."""
        treated = self.chances[:, 1:]
        return self.judge.mean((treated * self.costs).sum(axis=1)), self.judge.mean(treated).sum()

    def _at_random(self) -> Floats:
        """Return the chances that give the same mix of arms; under a budget, at the same cost."""
        chances = self.judge.mean(self.chances)[1:]
        if np.isfinite(self.limits.budget) and (cost := chances @ self.judge.mean(self.costs)):
            chances *= min(self._use()[0] / cost, 1 / chances.sum())
        return np.append(1 - chances.sum(), chances)

    def _corners(self) -> list[Floats]:
        """Return the extremes of the chances of the treated arms that the limits allow for all.

        On fresh rows a policy may pass a limit a little, so its rivals may too.
        """
        spent, treated = self._use()
        budget, share = max(self.limits.budget, spent), min(max(self.limits.share, treated), 1)
        costs = self.judge.mean(self.costs)
        each: Any = np.eye(len(costs))
        corners = [0 * costs]
        corners += [
            arm * min(share, budget / c if c else 1) for arm, c in zip(each, costs, strict=True)
        ]
        for cheap, dear in combinations(np.argsort(costs), 2):
            if costs[cheap] * share < budget < costs[dear] * share:
                of_dear = (budget - costs[cheap] * share) / (costs[dear] - costs[cheap])
                corners.append(of_dear * each[dear] + (share - of_dear) * each[cheap])
        return corners
