"""Each group's representatives, the sign test that makes it positive, and its screening score."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import bdtrc

from .._core.estimator.parameters import is_integer
from .._core.stopping import SLACK
from .._core.typing import Bools, Floats, Ints
from ._magnitudes import SelectionPlan, SignedMagnitudes


@dataclass(frozen=True, eq=False)
class SignThresholds:
    """Each group's sign test. It follows from the groups' sizes alone."""

    sign_bound: float  # Γ/(1 + Γ), the highest probability that a null set's sign is positive
    fewest: int  # sets that a group needs
    n_signs: Ints  # k, the signs that are tested; 0 for a group that is too small
    n_needed: Ints  # c, how many of those must be positive for the group to be
    odds: float  # κ, the highest odds that a null group is positive

    @property
    def is_eligible(self) -> Bools:
        return self.n_signs > 0

    def tail(self, n_positive: np.ndarray) -> Floats:
        """Return each group's P(Binomial(n_signs, sign_bound) ≥ n_positive)."""
        return bdtrc(np.minimum(n_positive - 1, self.n_signs), self.n_signs, self.sign_bound)


@dataclass(frozen=True, eq=False)
class Unmasked:
    """All that screening may know of each group beforehand: nothing of the tested signs."""

    sizes: Ints
    magnitude_sum: Floats  # ΣW, the magnitudes of the representatives
    signed_sum: Floats  # Σ L·W, sign times magnitude over the other sets
    centre: float  # μ, what a null set adds to those two on average, at most
    tie_direction: Ints  # the direction where `signed_sum` is 0
    tie_break: Floats  # orders the groups whose scores tie
    thresholds: SignThresholds
    plan: SelectionPlan

    @cached_property
    def order(self) -> Ints:
        """Return the eligible groups, from the lowest score up."""
        order = np.lexsort((self.tie_break, self.score(self.signed_sum)))
        return order[self.thresholds.is_eligible[order]]

    def direction(self, signed_sum: Floats, groups: slice | int = slice(None)) -> Ints:
        """Return the direction, ±1, in which groups with these signed sums are tested."""
        if not self.plan.learns_direction:
            return np.ones(np.shape(signed_sum), dtype=np.int8)
        is_tie = np.abs(signed_sum) < 1e-9
        return np.where(is_tie, self.tie_direction[groups], np.sign(signed_sum)).astype(np.int8)

    def score(self, signed_sum: Floats, groups: slice | int = slice(None)) -> Floats:
        """Return the screening score of groups of n sets. The lowest are removed first.

        It is (ΣW + direction·ΣL·W − nμ)/√n + size_power·log n.
        """
        sizes = np.maximum(self.sizes[groups], 1)
        excess = (
            self.magnitude_sum[groups]
            + self.direction(signed_sum, groups) * signed_sum
            - sizes * self.centre
        )
        # Rounded, so that the order of a sum breaks no tie.
        return np.round(excess / np.sqrt(sizes) + self.plan.size_power * np.log(sizes), 9)


def sign_thresholds(sizes: Ints, sign_bound: float, plan: SelectionPlan) -> SignThresholds:
    """Choose how many of each group's signs are tested, and how many must be positive."""
    level = sign_bound
    if plan.sign_level == "auto" and sizes.any():
        half = math.ceil(np.median(sizes[sizes > 0]) / 2)
        level = min(sign_bound, max(2 * plan.alpha, sign_bound**half))
    fewest = max(math.ceil(math.log(level) / math.log(sign_bound) / SLACK), 1)
    wanted = plan.n_representatives
    n_signs = wanted if is_integer(wanted) else np.ceil(wanted * sizes / SLACK).astype(np.int64)
    n_signs = np.where(sizes < fewest, 0, np.minimum(np.maximum(n_signs, fewest), sizes))
    n_needed, largest_tail = np.ones(len(sizes), dtype=np.int64), 0.0
    for k in np.unique(n_signs[n_signs > 0]).tolist():
        tails = bdtrc(np.arange(k), k, sign_bound)
        n_too_likely = min(int(np.count_nonzero(tails > level * SLACK)), k - 1)
        n_needed[n_signs == k] = n_too_likely + 1
        largest_tail = max(largest_tail, float(tails[n_too_likely]))
    return SignThresholds(sign_bound, fewest, n_signs, n_needed, largest_tail / (1 - largest_tail))


def unmask(
    signed: SignedMagnitudes,
    thresholds: SignThresholds,
    plan: SelectionPlan,
    direction_rng: np.random.Generator,
    tie_rng: np.random.Generator,
) -> Unmasked:
    """Return the sums that screening may see, with random directions and an order for ties."""
    representatives = is_representative(signed, thresholds)
    magnitude = signed.magnitude
    null_mean = np.where(representatives, 1, 2 * thresholds.sign_bound - 1) * magnitude
    return Unmasked(
        signed.sizes,
        signed.total(representatives * magnitude),
        signed.total(np.where(representatives, 0, signed.sign) * magnitude),
        float(null_mean.sum() / max(len(magnitude), 1)),
        direction_rng.choice([-1, 1], len(signed.sizes)),
        tie_rng.random(len(signed.sizes)),
        thresholds,
        plan,
    )


def count_signs(signed: SignedMagnitudes, thresholds: SignThresholds, direction: Ints) -> Ints:
    """Return, for each group, how many representatives have the sign of its direction."""
    agrees = signed.sign == direction[signed.group]
    return signed.total(is_representative(signed, thresholds) & agrees).astype(np.int64)


def is_representative(signed: SignedMagnitudes, thresholds: SignThresholds) -> Bools:
    """Return which sets test their group: the ``n_signs`` with the largest magnitudes."""
    return signed.place < thresholds.n_signs[signed.group]
