"""Critical values and p-values that hold for every tier at once (single-step max-t).

Plain draws would seldom reach the tail that matters, so most are made on the condition that one
subgroup, picked at random, is extreme. Weights undo that (Owen, Maximov and Chertkov 2019).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._core.effect.looks import Looks
from .._core.typing import Floats
from ._family import DIFFUSE, ONE, TREND, WEIGHTS
from ._squares import SumOfSquares
from ._tiers import Criteria

# Each kind of draw: how extreme the subgroup is, as its Bonferroni bound over the tier's level;
# and the kind's share of the draws. The last kind is the plain one.
BOUNDS = np.array([4, 15, 60, 300, np.inf])
SHARES = np.array([0.45, 0.25, 0.1, 0.05, 0.15])
# "auto" spends about this many multiplications on a tier. Its critical value then moves by about
# 0.015 with the seed.
AUTO_WORK, MIN_DRAWS, MAX_DRAWS = 300_000_000, 900, 6000
# A chance that rests on fewer draws gives way to Bonferroni's bound.
MIN_HITS = 30
CHUNK = 500_000


@dataclass(frozen=True, eq=False)
class Tail:
    """The chance that a tier's largest |z| exceeds a value."""

    n_tests: int
    maxima: Floats  # ascending; empty if it was not drawn
    log_chances: Floats

    def chance(self, z: Any) -> Floats:
        single = 2 * ndtr(-np.asarray(z))
        drawn = np.exp(np.interp(z, self.maxima, self.log_chances, 0)) if len(self.maxima) else 1
        return np.clip(drawn, single, np.minimum(self.n_tests * single, 1))


@dataclass(eq=False)
class MaxT:
    """One error rate for all the tiers, for one question."""

    alpha: float
    shares: dict[int, float]  # each tier's share of alpha
    tails: dict[int, Tail]
    drawn: dict[int, Floats]  # the terms of each tier that has them: (n_tests, n_buckets)
    # At level x, each tier errs with chance x·share. `log_errors` has the chance that any does.
    levels: Floats
    looks: Looks  # `alpha` and the tails are those of one look
    log_errors: Floats | None = None
    squares: Sequence[SumOfSquares] = ()  # the diffuse tier's, if the draws can give them

    @classmethod
    def draw(
        cls,
        tiers: Mapping[int, tuple[int, Floats | None]],
        criteria: Criteria,
        n_draws: int | str,
        rng: np.random.Generator,
        squares: Sequence[SumOfSquares] = (),
    ) -> MaxT:
        """``tiers`` has each one's number of tests, and their terms unless there are too many.

        Small tiers should come first, as each tier's draws are also read by those before it.
        """
        tiers = {tier: (n_tests, draws) for tier, (n_tests, draws) in tiers.items() if n_tests}
        shares, alpha = _share_out(list(tiers)), criteria.alpha / criteria.looks.factor
        levels = np.geomspace(alpha / 30, 1 / max(shares.values(), default=1), 80)
        tails = {tier: Tail(n, np.zeros(0), np.zeros(0)) for tier, (n, _) in tiers.items()}
        drawn = {tier: draws for tier, (_, draws) in tiers.items() if draws is not None}
        max_t = cls(alpha, shares, tails, drawn, levels, criteria.looks, squares=squares)
        # The diffuse tier's tail is known, and it counts as the first.
        share = shares[DIFFUSE] if squares else 0.0
        chances = np.minimum(share * levels, 1)
        normals: Any = np.zeros((0, 0))
        for tier, draws in drawn.items():
            n = _count_draws(*draws.shape) if isinstance(n_draws, str) else n_draws
            if len(normals) < n:
                normals = rng.standard_normal((n, draws.shape[1]), dtype=np.float32)
            chances += np.minimum(shares[tier] * levels, 1) * max_t._draw(tier, normals[:n], rng)
        share += sum(shares[tier] for tier in drawn)
        max_t.log_errors = np.log(np.maximum.accumulate(chances / share if share else levels))
        return max_t

    def p_values(self, tier: int, z: Any) -> Floats:
        """Return the least alpha that confirms a subgroup of this tier, whose normal score is z."""
        return self.looks.over_all(self._at_one_look(tier, z / self.looks.stretch))

    def _at_one_look(self, tier: int, z: Any) -> Floats:
        in_tier = self.tails[tier].chance(z)
        level = in_tier / self.shares[tier]
        if tier in self.drawn or (tier == DIFFUSE and self.squares):
            log_level = np.log(np.maximum(level, 1e-300))
            joint = np.exp(np.interp(log_level, np.log(self.levels), np.asarray(self.log_errors)))
            level = np.where(level > self.levels[-1], 1, np.clip(joint, in_tier, level))
        return np.minimum(level, 1)

    @cached_property
    def critical_values(self) -> Floats:
        """By tier; infinite for one that has no test."""
        values = np.full(len(WEIGHTS), np.inf)
        for tier in self.tails:
            values[tier] = brentq(self._excess, 0, 40, (tier,), xtol=1e-13)
        return values * self.looks.stretch

    def _excess(self, z: float, tier: int) -> Floats:
        return self._at_one_look(tier, z) - self.alpha

    def _draw(self, tier: int, normals: Floats, rng: np.random.Generator) -> Floats:
        """Learn the tier's tail. Returns, by level, how often it errs and no earlier tier does."""
        draws, n = self.drawn[tier], len(normals)
        singles = np.minimum(BOUNDS * self.alpha * self.shares[tier] / len(draws), 1)
        kind = np.cumsum(SHARES).searchsorted((np.arange(n) + 0.5) / n)
        picked = draws[rng.integers(len(draws), size=n)]
        along = np.einsum("nb,nb->n", picked, normals)
        extreme = -ndtri(singles[kind] / 2 * (1 - rng.random(n)))
        # On the side where it was, so that negating the outcome changes nothing.
        shift = (np.copysign(extreme, along) - along).astype(np.float32)
        multipliers = normals + shift[:, None] * picked

        thresholds = -ndtri(singles[singles < 1] / 2) - 1e-4  # less the draws' rounding
        maxima, n_above = _exceed(multipliers, draws, thresholds)
        shares = np.bincount(kind, minlength=len(SHARES)) / n
        density = n_above @ (shares / singles)[singles < 1] / len(draws)
        weight = 1 / (n * (density + shares[singles == 1].sum()))
        order = np.argsort(-maxima)
        tail = np.log(np.cumsum(weight[order]))[MIN_HITS:]
        self.tails[tier] = Tail(len(draws), maxima[order][MIN_HITS:][::-1], tail[::-1])

        def least_level(tier: int, maxima: Floats) -> Floats:
            return self.tails[tier].chance(maxima)[:, None] / self.shares[tier]

        errs = least_level(tier, maxima) <= self.levels
        is_first = errs.copy()
        for squares in self.squares:
            chance = len(self.squares) * squares.chance(squares.of_draws(multipliers))
            is_first &= chance[:, None] / self.shares[DIFFUSE] > self.levels
        for other in takewhile(lambda other: other != tier, self.drawn):
            of_other = _exceed(multipliers, self.drawn[other], thresholds[:0])[0]
            is_first &= least_level(other, of_other) > self.levels
        share = weight @ is_first / np.maximum(weight @ errs, 1e-300)
        return np.where(errs.sum(axis=0) < MIN_HITS, 1, share)


def _share_out(tiers: list[int]) -> dict[int, float]:
    """Return each tier's share of alpha. The smooth tiers take nothing from what was planned."""
    searched = [tier for tier in tiers if tier >= ONE]
    of_rules = sum(WEIGHTS[tier] for tier in searched if tier < TREND)
    scale = of_rules / sum(WEIGHTS[tier] for tier in searched) if of_rules else 1
    weights = {tier: WEIGHTS[tier] * (scale if tier >= ONE else 1) for tier in tiers}
    return {tier: weight / sum(weights.values()) for tier, weight in weights.items()}


def _count_draws(n_tests: int, n_buckets: int) -> int:
    work = (n_tests + 300) * (n_buckets + 50)  # with that of making and reading a draw
    return MIN_DRAWS if n_tests == 1 else min(max(AUTO_WORK // work, MIN_DRAWS), MAX_DRAWS)


def _exceed(multipliers: Floats, draws: Floats, thresholds: Floats) -> tuple[Floats, Floats]:
    """Return each draw's largest |z|, and how many exceed each of the descending thresholds."""
    n = len(multipliers)
    maxima, n_above = np.zeros(n), np.zeros((n, len(thresholds)))
    for start in range(0, len(draws), step := max(CHUNK // n, 1)):
        z = multipliers @ draws[start : start + step].T
        np.maximum(maxima, np.abs(z, out=z).max(axis=1), out=maxima)
        if len(thresholds):
            hits = np.flatnonzero(z > float(thresholds[-1]))
            draw, sizes = hits // z.shape[1], z.ravel()[hits]
            for k, threshold in enumerate(thresholds):
                n_above[:, k] += np.bincount(draw[sizes > threshold], minlength=n)
    return maxima, n_above
