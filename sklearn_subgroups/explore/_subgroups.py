"""Subgroups' figures, as columns of arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._core.effect import Figures
from .._core.typing import Floats, Ints, Rows


@dataclass(frozen=True, eq=False)
class Measured:
    """Each field has one entry for each subgroup."""

    number: Ints  # in the family
    tier: Ints
    tag: Floats  # equal where the members are
    counts: Floats  # rows by arm, controls first
    events: Floats
    means: Floats
    effect: Floats  # the fields of `Figures`
    difference: Floats
    outside: Floats  # its figures and its means, if they are kept
    draws: Floats  # (n, 2, buckets), for these two; with no buckets if they are not drawn

    def __len__(self) -> int:
        return len(self.number)

    def take(self, rows: Rows | slice, has_draws: bool = True) -> Measured:
        fields: dict[str, Any] = (
            vars(self) if has_draws else vars(self) | {"draws": self.draws[..., :0]}
        )
        return Measured(**{name: values[rows] for name, values in fields.items()})

    @classmethod
    def join(cls, parts: Sequence[Measured]) -> Measured:
        if len(parts) == 1:
            return parts[0]
        return cls(**{k: np.concatenate([vars(part)[k] for part in parts]) for k in vars(parts[0])})

    @property
    def n(self) -> Floats:
        return self.counts[:, 0] + self.counts[:, 1]

    def figures(self, question: int) -> Figures:
        return Figures(*(self.effect, self.difference)[question].T)


EFFECT, DIFFERENCE = range(2)


def normal_score(t: Floats, df: Floats) -> Floats:
    """The z with the same tail. Past the smallest tail that a float holds, it goes on roughly."""
    z = -ndtri(stdtr(df, -np.abs(t)))
    return np.sign(t) * np.where(z < 37, z, np.maximum(rough_normal_score(np.abs(t), df), 37))


def t_quantile(z: Any, df: Floats) -> Floats:
    """The inverse of ``normal_score``."""
    return -stdtrit(df, ndtr(-z))


def rough_normal_score(t: Floats, df: Floats) -> Floats:
    """Wallace's formula: far quicker, and good to 1%. It only decides what to keep."""
    return np.sign(t) * np.sqrt(df * np.log1p(t * t / df)) * (8 * df + 1) / (8 * df + 3)


def rough_t_quantile(z: Any, df: Floats) -> Floats:
    return np.sqrt(df * np.expm1(np.square(z * (8 * df + 3) / (8 * df + 1)) / df))
