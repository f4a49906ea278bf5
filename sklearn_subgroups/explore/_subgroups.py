"""Many subgroups' figures, as arrays; and the normal scores by which they are compared."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._core.effect import Arms, BySubgroup, Estimates
from .._core.effect.looks import MAX_Z
from .._core.typing import Floats, Ints

# The two questions about a subgroup: is there an effect in it, and does that differ from the
# rest's?
EFFECT, DIFFERENCE = range(2)


@dataclass(frozen=True, eq=False)
class Subgroups(BySubgroup):
    """Each field has one entry for each subgroup."""

    number: Ints  # in the family
    tier: Ints
    tag: Floats  # equal where the members are
    arms: Arms
    effect: Estimates
    difference: Estimates  # inside less outside
    draws: Floats | None  # (n_subgroups, 2, n_buckets): the bootstrap's terms for each question
    # The rest's own figures, unless differences are judged at equal risk and do not need them.
    outside_arms: Arms | None = None
    outside: Estimates | None = None

    def __len__(self) -> int:
        return len(self.number)

    @property
    def n(self) -> Floats:
        return self.arms.n_rows[:, 0] + self.arms.n_rows[:, 1]

    def estimates(self, question: int) -> Estimates:
        return self.effect if question == EFFECT else self.difference

    def without_draws(self) -> Subgroups:
        return replace(self, draws=None)


def normal_score(t: Floats, df: Floats) -> Floats:
    """Return the z with the same tail. Past a float's least tail, it goes on roughly."""
    z = -ndtri(stdtr(df, -np.abs(t)))
    return np.sign(t) * np.where(z < MAX_Z, z, np.maximum(rough_normal_score(np.abs(t), df), MAX_Z))


def t_quantile(z: Any, df: Floats) -> Floats:
    """Return the inverse of ``normal_score``."""
    exact = -stdtrit(df, ndtr(-np.minimum(z, MAX_Z)))
    return np.where(z < MAX_Z, exact, np.maximum(rough_t_quantile(z, df), exact))


def rough_normal_score(t: Floats, df: Floats) -> Floats:
    """Return Wallace's approximation: far quicker, and good to 1%. It only decides what to keep."""
    return np.sign(t) * np.sqrt(df * np.log1p(t * t / df)) * (8 * df + 1) / (8 * df + 3)


def rough_t_quantile(z: Any, df: Floats) -> Floats:
    """Return the inverse of ``rough_normal_score``."""
    return np.sqrt(df * np.expm1(np.square(z * (8 * df + 3) / (8 * df + 1)) / df))


def rough_scores(estimates: Estimates, margins: tuple[float, float] = (0, 0)) -> list[Floats]:
    """Return the rough normal scores for a rise beyond the first margin, and for a fall."""
    return [
        rough_normal_score(estimates.t(side, margin), estimates.df)
        for side, margin in zip((1, -1), margins, strict=True)
    ]


def rough_values(subgroups: Subgroups, critical: Any, margins: tuple[float, float]) -> list[Floats]:
    """Return rows × (nearer bound − margin), for a rise and for a fall."""
    t = rough_t_quantile(critical, subgroups.effect.df)
    return [
        subgroups.n * (subgroups.effect.bound(side, t) - margin)
        for side, margin in zip((1, -1), margins, strict=True)
    ]


def strongest(values: Floats, n: int) -> Ints:
    """Return the positions of the n largest that are not NaN, in no order."""
    chosen = np.arange(len(values)) if len(values) <= n else np.argpartition(-values, n)[:n]
    return chosen[~np.isnan(values[chosen])]
