"""The growing rows as the grower reads them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.features import Binned
from .._core.grower import Grower, grower_on
from .._core.holdout import SearchRows
from .._core.typing import Bools, Codes, Floats, Ints
from ._baseline import graft, with_baseline
from ._criteria import NEGLIGIBLE, Criterion, WeightedCriterion
from ._labels import label_nodes
from ._objectives import Differences

# Fewer rows than this say too little about a level to sort it.
MIN_LEVEL_SIZE = 10
# From this z down, greedy cuts may find no child with S > 0, and stall.
STALLING_Z = -1.0
# A small group stands out from the rest at a z that few searches of noise reach.
SMALLEST_LEAF, TELLING_Z = 10, 4.25


@dataclass(frozen=True)
class Limits:
    """How far a tree may grow."""

    min_samples_leaf: int
    min_gain: float
    max_features: int
    min_per_arm: int
    n_test_units: int | None  # expected in the smaller arm of the test; None if there is no test


@dataclass(frozen=True, eq=False)
class Scores:
    """The growing rows' effect scores ψ and their squares, with all else that a tree needs."""

    binned: Binned
    s: Floats  # ψ with mean square 1, turned so that positive is a gain
    q: Floats  # ψ²
    treated: Codes
    criterion: Criterion
    limits: Limits
    baseline: Bools | None = None
    direction: int = 1
    follows_differences: bool = False  # in place of the criterion, to choose the cuts

    @classmethod
    def of(
        cls, rows: SearchRows, criterion: Criterion, limits: Limits, baseline: Bools | None
    ) -> Scores:
        """Compute and scale the scores. Where the baseline treats, a gain is from stopping."""
        psi = rows.sample.effect_scores(criterion.is_centred)
        if baseline is not None:
            np.negative(psi, out=psi, where=baseline)
        if criterion.is_centred and len(psi):
            psi -= psi.mean()
        # Scaled in two steps, so that no square overflows or vanishes.
        if largest := max(psi.max(initial=0), -psi.min(initial=0)):
            psi /= largest
            psi /= math.sqrt(np.einsum("i,i->", psi, psi) / len(psi))
        treated = rows.target.treated.view(np.uint8)
        return cls(rows.binned, psi, np.square(psi), treated, criterion, limits, baseline)

    def signed(self, direction: int) -> Scores:
        """Return the scores for a search for a raised (+1) or a lowered (−1) outcome."""
        return self if direction > 0 else replace(self, s=-self.s, direction=-1)

    def ways_to_grow(self) -> list[Scores]:
        """Return these scores, and a copy that follows differences if greedy cuts may stall.

        They may where the average effect points the other way.
        """
        sides = [slice(None)] if self.baseline is None else [self.baseline, ~self.baseline]
        sums = [(self.s[rows].sum(), self.q[rows].sum()) for rows in sides]
        stalls = any(s < STALLING_Z * math.sqrt(q) for s, q in sums)
        if self.criterion.is_centred or not stalls:
            return [self]
        return [self, replace(self, follows_differences=True)]

    def hidden_group(self) -> int | None:
        """Return the size of a group that gains clearly more, but is too small for a leaf.

        Return None if a shallow probe finds no such group.
        """
        floor = self.limits.min_samples_leaf
        if not SMALLEST_LEAF < floor < len(self.s):
            return None
        limits = replace(
            self.limits, min_samples_leaf=SMALLEST_LEAF, max_features=len(self.binned.features)
        )
        excess = self.s - max(self.s.mean(), 0)
        probe = Scores(self.binned, excess, excess**2, self.treated, WeightedCriterion(), limits)
        nodes = probe.grow_greedily(probe.make_grower(2), np.arange(len(excess)), 0)
        z = nodes["s"] / np.sqrt(nodes["q"] + NEGLIGIBLE)
        # A part of a larger group that gains is not hidden.
        best = int(np.argmax(z))
        size = int(nodes["n"][best])
        return size if z[best] > TELLING_Z and size < 1.5 * floor else None

    @cached_property
    def all_codes(self) -> Codes:
        """Return the codes that a grown tree reads: the features', then any baseline's."""
        return with_baseline(self.binned, self.baseline).codes

    def grow(self, grow_part: Callable[[Ints], np.ndarray], rows: Ints) -> np.ndarray:
        """Return the nodes of one tree. Against a baseline, each side has its own branch."""
        if self.baseline is None:
            return grow_part(rows)
        treats = self.baseline[rows]
        return graft(grow_part(rows[~treats]), grow_part(rows[treats]), len(self.binned.features))

    def grow_greedily(self, grower: Grower, rows: Ints, seed: int) -> np.ndarray:
        return self.grow(lambda part: grower.grow(part, self.s, self.q, self.treated, seed), rows)

    def label(self, nodes: np.ndarray, depth: int) -> tuple[Floats, Floats]:
        """Return each node's margin and value at ``depth``, not counting a baseline's cut."""
        return label_nodes(nodes, depth + (self.baseline is not None), self.criterion)

    def make_grower(self, depth: int) -> Grower:
        limits = self.limits
        return grower_on(
            self.binned,
            Differences() if self.follows_differences else self.criterion.kernel(),
            max_depth=depth,
            min_samples_leaf=limits.min_samples_leaf,
            min_per_arm=limits.min_per_arm,
            min_gain=limits.min_gain,
            max_features=limits.max_features,
            min_level_size=min(MIN_LEVEL_SIZE, limits.min_samples_leaf),
        )
