"""The sets' signs and magnitudes, group by group, and what a selection is asked to do."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.persistence import record
from .._core.target import sum_by
from .._core.typing import Floats, Ints
from ._differences import SetDifferences


@record()
@dataclass(frozen=True)
class SelectionPlan:
    """The settings that ``sensitivity`` repeats at another Γ."""

    alpha: float
    learns_direction: bool
    n_representatives: float | int
    sign_level: str
    method: str
    screening_model: Any
    split: float
    size_power: float
    calibration: str | None
    seed: int


@record("Evidence")
@dataclass(frozen=True, eq=False)
class SignedMagnitudes:
    """The sets that say something, by group, and in each from the largest magnitude down."""

    sign: Ints
    magnitude: Floats  # with a root mean square of 1
    sizes: Ints  # for each group
    covariates: Floats | None = None  # (n_groups, n), for a screening model
    differences: SetDifferences | None = None  # with built-in matching, these give the p-values

    @classmethod
    def of(
        cls, sign: Ints, magnitude: Floats, group: Ints, rng: np.random.Generator
    ) -> SignedMagnitudes:
        """Drop the sets of sign 0, then scale and sort the others. ``rng`` breaks ties."""
        order = rng.permutation(len(sign))
        order = order[sign[order] != 0]
        scaled = magnitude / (magnitude.max() or 1)
        # Rounded, so that magnitudes which tie still do in another unit.
        scaled = scaled.astype(np.float32).astype(np.float64)
        order = order[np.lexsort((-scaled[order], group[order]))]
        scale = np.sqrt(np.sum(scaled[order] ** 2) / max(len(order), 1)) or 1
        sizes = np.bincount(group[order], minlength=group.max() + 1)
        return cls(sign[order], scaled[order] / scale, sizes)

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def group(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def place(self) -> Ints:
        """Return each set's place in its group; 0 has the largest magnitude."""
        return np.arange(len(self.sign)) - self.starts[self.group]

    @cached_property
    def doubled_rank(self) -> Ints:
        """Return twice each magnitude's rank in its group, rising. Ties share the mean."""
        is_new = (self.place == 0) | (self.magnitude != np.roll(self.magnitude, 1))
        run = np.cumsum(is_new) - 1
        first, length = self.place[is_new][run], np.bincount(run)[run]
        return 2 * (self.sizes[self.group] - first) - length + 1

    def total(self, values: np.ndarray) -> Floats:
        """Return each group's sum of ``values``, which has one entry for each set."""
        return sum_by(self.group, values, len(self.sizes))
