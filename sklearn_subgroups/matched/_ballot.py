"""Each group's representatives, the vote that makes it positive, and its screening score."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from .._core.parameters import is_integer
from .._core.stopping import SLACK
from .._core.typing import Bools, Floats, Ints
from ._evidence import Evidence, SelectionPlan


@dataclass(frozen=True, eq=False)
class Ballot:
    """How each group votes. It follows from the groups' sizes alone."""

    chance: float  # the most that a null set has of a positive sign
    fewest: int  # sets that a group needs
    n_votes: Ints  # k; 0 for a group that is too small
    n_needed: Ints  # c
    odds: float  # κ: the most that a null group has of being positive

    @property
    def is_eligible(self) -> Bools:
        return self.n_votes > 0

    def tail(self, n_positive: np.ndarray) -> Floats:
        """The largest chance that a null group has at least this many positive votes."""
        return bdtrc(np.minimum(n_positive - 1, self.n_votes), self.n_votes, self.chance)


@dataclass(frozen=True, eq=False)
class Unmasked:
    """All that screening may know of each group beforehand: nothing of its votes."""

    sizes: Ints
    voting: Floats  # ΣW over the representatives
    lean: Floats  # Σ L·W over the other sets
    centre: float  # μ
    coin: Ints  # the direction where `lean` is 0
    plan: SelectionPlan

    def direction(self, lean: Floats, groups: slice | int = slice(None)) -> Ints:
        if not self.plan.learns_direction:
            return np.ones(np.shape(lean), dtype=np.int8)
        return np.where(np.abs(lean) < 1e-9, self.coin[groups], np.sign(lean)).astype(np.int8)

    def score(self, lean: Floats, groups: slice | int = slice(None)) -> Floats:
        sizes = np.maximum(self.sizes[groups], 1)
        excess = self.voting[groups] + self.direction(lean, groups) * lean - sizes * self.centre
        # Rounded, so that the order of a sum breaks no tie.
        return np.round(excess / np.sqrt(sizes) + self.plan.size_power * np.log(sizes), 9)


def draw_up_ballot(sizes: Ints, chance: float, plan: SelectionPlan) -> Ballot:
    level = chance
    if plan.sign_level == "auto" and sizes.any():
        half = math.ceil(np.median(sizes[sizes > 0]) / 2)
        level = min(chance, max(2 * plan.alpha, chance**half))
    fewest = max(math.ceil(math.log(level) / math.log(chance) / SLACK), 1)
    wanted = plan.n_representatives
    n_votes = wanted if is_integer(wanted) else np.ceil(wanted * sizes / SLACK).astype(np.int64)
    n_votes = np.where(sizes < fewest, 0, np.minimum(np.maximum(n_votes, fewest), sizes))
    n_needed, largest_tail = np.ones(len(sizes), dtype=np.int64), 0.0
    for k in np.unique(n_votes[n_votes > 0]).tolist():
        tails = bdtrc(np.arange(k), k, chance)
        n_too_likely = min(int(np.count_nonzero(tails > level * SLACK)), k - 1)
        n_needed[n_votes == k] = n_too_likely + 1
        largest_tail = max(largest_tail, float(tails[n_too_likely]))
    return Ballot(chance, fewest, n_votes, n_needed, largest_tail / (1 - largest_tail))


def unmask(
    evidence: Evidence, ballot: Ballot, plan: SelectionPlan, rng: np.random.Generator
) -> Unmasked:
    votes = is_vote(evidence, ballot)
    magnitude = evidence.magnitude
    null_mean = np.where(votes, 1, 2 * ballot.chance - 1) * magnitude
    return Unmasked(
        evidence.sizes,
        evidence.total(votes * magnitude),
        evidence.total(np.where(votes, 0, evidence.sign) * magnitude),
        float(null_mean.sum() / max(len(magnitude), 1)),
        rng.choice([-1, 1], len(evidence.sizes)),
        plan,
    )


def count_votes(evidence: Evidence, ballot: Ballot, direction: Ints) -> Ints:
    """B: the representatives whose sign is their group's direction."""
    agrees = evidence.sign == direction[evidence.group]
    return evidence.total(is_vote(evidence, ballot) & agrees).astype(np.int64)


def is_vote(evidence: Evidence, ballot: Ballot) -> Bools:
    return evidence.place < ballot.n_votes[evidence.group]
