"""From influences to variances, under a design.

An influence is a row's vector in ``RowSums`` times some loadings, so every variance is a quadratic
form in sums that add across rows. One pass serves a subgroup with its complement, or every cut of
a ranking. The first axis of loadings, and of each result, is the estimate.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..target import Design, sum_by
from ..typing import Floats, Ints
from ._sums import RowSums

# Sums of squares lose half the digits, so a variance below this share of them is rounding error.
NEGLIGIBLE = 1e-13
ARM_SIGNS = np.array([[-1.0], [1.0]])
# The loadings of one estimate whose terms are the values themselves.
AS_GIVEN = np.array([[[[1.0, 0]], [[1, 0]]]])
# The sides of a mask that are inside, outside and overall; and the one side there is with no mask.
SIDES = {2: np.array([[1.0, 0], [0, 1], [1, 1]]), 1: np.ones((1, 1))}


class Spread(NamedTuple):
    parts: Floats  # of the variance: the controls', the treated units', and the single strata's
    squares: Floats  # Σu²
    cubes: Floats  # Σu³; for cuts, only the last one's is sure to be there


def constant(value: float, size: int) -> Floats:
    """An array that takes no memory."""
    return np.ndarray(size, buffer=np.array(value, dtype=np.float64), strides=(0,))


def totals_of(sums: RowSums) -> Floats:
    """Each estimate's totals by arm."""
    totals = np.einsum("kasd,es->kead", sums.totals, SIDES[sums.totals.shape[2]])
    return totals.reshape(-1, 2, totals.shape[-1])


def on_sides(sums: RowSums, loadings: Floats) -> Floats:
    """Each estimate's loadings by arm, on the sides that it covers."""
    return loadings[:, :, None, :] * SIDES[sums.totals.shape[2]][:, None, :, None]


class Units:
    """What a design randomised: clusters if there are any, else rows.

    Attributes
    ----------
    counts : array of shape (n_strata, 2)
        Units, controls first.
    is_single : boolean array
        The strata in which an arm has one unit. They enter the variance whole.
    factors : array of shape (n_strata, 2)
        m/(m − 1) elsewhere, and 0 there.
    """

    def __init__(self, design: Design) -> None:
        self.design, self.counts = design, design.unit_counts
        self.row_arm = design.treated.view(np.uint8)
        self.arm = design.per_unit(self.row_arm)
        self.cluster = (
            None if design.cluster is None else design.cluster.astype(np.int64, copy=False)
        )
        self.is_single = self.counts.min(axis=1) == 1
        self.factors = ~self.is_single[:, None] * self.counts / np.maximum(self.counts - 1, 1)

    def __len__(self) -> int:
        return len(self.arm)

    @cached_property
    def cell(self) -> Ints:
        """Each unit's place in ``counts.ravel()``."""
        stratum = 0 if self.design.stratum is None else self.design.per_unit(self.design.stratum)
        return self.arm.astype(np.int64) + 2 * np.asarray(stratum, dtype=np.int64)

    def sum(self, values: np.ndarray) -> Floats:
        return values if self.cluster is None else sum_by(self.cluster, values)

    def squares(self, sums: RowSums, loadings: Floats) -> Floats:
        """Σ over units of their terms' squares, by arm."""
        gram = sums.gram(self.cluster, constant(1, len(self)))
        return np.einsum("kaa->ka", _forms(gram, _flat(sums, loadings)))

    def effective_sizes(self, sums: RowSums, mass: int = -1) -> Floats:
        """1/Σh² over each arm's units, where h is a unit's share of the arm's value ``mass``."""
        return 1 / self.squares(sums, _shares(sums, mass))

    def spread(self, sums: RowSums, loadings: Floats, mass: int | None = None) -> Spread:
        """Of the units' influences. A mask's fourth estimate is inside less outside.

        A cluster's share of the value ``mass``, if one is given, is its leverage.
        """
        if self.cluster is None:
            return self._spread(sums, _flat(sums, loadings))
        # Leverage is not quadratic, so each estimate visits every cluster.
        ones = constant(1, len(self))
        each = (RowSums(u[None], ones, self.arm) for u in self._by_cluster(sums, loadings, mass))
        spreads = [self._spread(own, _flat(own, AS_GIVEN)) for own in each]
        return Spread(*map(np.concatenate, zip(*spreads, strict=True)))

    def score_statistic(self, sums: RowSums, weighted: RowSums, loadings: Floats) -> Floats:
        """The score test, if each effect is x less than its estimate.

        The rows' residuals are then ``loadings[0]`` + x·``loadings[1]``; ``weighted`` has the same
        values as ``sums``, over the propensities. Returns x₀, a, b and c along the last axis, for
        z = x′/√(a + 2bx′ + cx′²) with x′ = x + x₀.
        """
        at_estimate, scale = np.sum(
            loadings * weighted.totals * ARM_SIGNS[..., None], axis=(2, 3, 4)
        )
        offset = at_estimate / scale
        gram = self._randomisation_gram(sums)
        residual, slope = (_flat(sums, part) / scale[:, None, None] for part in loadings)
        residual -= offset[:, None, None] * slope
        pairs = ((residual, residual), (residual, slope), (slope, slope))
        return np.column_stack([offset, *(_forms(gram, *pair).sum(axis=(1, 2)) for pair in pairs)])

    def randomisation_variance(self, sums: RowSums, loadings: Floats) -> Floats:
        """Of Σ term·(arm − e)/(e(1 − e)), if the terms stay as they are."""
        return _forms(self._randomisation_gram(sums), _flat(sums, loadings)).sum(axis=(1, 2))

    def _randomisation_gram(self, sums: RowSums) -> Floats:
        gram = sums.gram(self.cluster, self._bernoulli_factors)
        if (stratum := self.design.stratum) is not None:
            size = self.counts.sum(axis=1)
            factor = size**2 * _reciprocal((size - 1.0) * self.counts.prod(axis=1))
            gram -= sums.gram(stratum.astype(np.int64, copy=False), factor)
        return gram

    def _spread(self, sums: RowSums, loadings: Floats) -> Spread:
        """Each of the rows of ``sums`` is a unit."""
        factors, is_single = self.factors, self.is_single
        parts = np.zeros((len(loadings), 3))
        gram = sums.gram(None, constant(1, len(self)))
        squares = np.einsum("kaa->ka", _forms(gram, loadings))
        if len(factors) == 1:  # the arms' means are at hand
            totals = sums.totals - sums.means * sums.totals[..., -1:]
            totals = np.sum(totals.reshape(-1, *loadings.shape[1:]) * loadings, axis=-1)
            parts[:, :2] = factors * (squares - totals**2 / np.maximum(self.counts, 1))
        elif factors.any():
            within = sums.gram(None, factors.ravel().take(self.cell))
            within -= sums.gram(self.cell, (factors / np.maximum(self.counts, 1)).ravel())
            parts[:, :2] = np.einsum("kaa->ka", _forms(within, loadings))
        if is_single.any():
            whole = sums.gram(self.cell // 2, is_single.astype(np.float64))
            parts[:, 2] = _forms(whole, loadings).sum(axis=(1, 2))
        magnitude = _forms(np.abs(gram), np.abs(loadings)).sum(axis=(1, 2))
        parts = np.maximum(parts, 0) * (parts.sum(axis=1) > NEGLIGIBLE * magnitude)[:, None]
        cubes, last = np.full(len(loadings), np.nan), slice(len(sums.ends) - 1, None)
        cubes[last] = sums.cubes(loadings[last])
        return Spread(parts, squares.sum(axis=1), cubes)

    def _by_cluster(self, sums: RowSums, loadings: Floats, mass: int | None) -> Iterator[Floats]:
        """Each estimate's influences."""
        assert self.cluster is not None
        table, centred = np.zeros((len(self), *loadings.shape[2:])), sums.centre(loadings)
        n_sides = len(SIDES[loadings.shape[2]])
        shares = None if mass is None else sums.centre(_shares(sums, mass))
        for cut, (start, end) in enumerate(pairwise([0, *sums.ends])):
            sums.add_by_group(table.reshape(len(self), -1), self.cluster, start, end)
            own = centred if len(sums.ends) == 1 else centred[cut : cut + 1]
            influences = np.einsum("usd,eusd->eu", table, own.take(self.arm, axis=1))
            if shares is not None:
                # A heavy cluster pulls its arm's mean towards itself, and hides its error (CR2).
                own = shares[cut * n_sides : (cut + 1) * n_sides]
                leverage = np.einsum("usd,eusd->eu", table, own.take(self.arm, axis=1))
                influences[:n_sides] /= np.sqrt(np.maximum(1 - leverage, 1e-12))
                if len(influences) > n_sides:
                    influences[3] = influences[0] - influences[1]
            yield from influences

    @cached_property
    def _bernoulli_factors(self) -> Floats:
        """m/(m − 1) over e(1 − e), for each unit of a stratum of m."""
        if (given := self.design.given_propensity) is not None:
            return self.design.per_unit(1 / (given * (1 - given)))
        size = self.counts.sum(axis=1)
        factors = size**3.0 * _reciprocal((size - 1.0) * self.counts.prod(axis=1))
        return constant(factors[0], len(self)) if len(size) == 1 else factors.take(self.cell // 2)


def _shares(sums: RowSums, mass: int) -> Floats:
    """The loadings that give a row's share of its arm's total of one value."""
    totals = totals_of(sums)
    loadings = np.zeros_like(totals)
    loadings[..., mass] = 1 / totals[..., mass]
    return on_sides(sums, loadings)


def _flat(sums: RowSums, loadings: Floats) -> Floats:
    return sums.centre(loadings).reshape(len(loadings), 2, -1)


def _forms(gram: Floats, left: Floats, right: Floats | None = None) -> Floats:
    """For each estimate and pair of arms. One gram may serve all the estimates."""
    return np.einsum("...ai,...aibj,...bj->...ab", left, gram, left if right is None else right)


def _reciprocal(values: Floats) -> Floats:
    """0 for a stratum with one arm, which takes no part."""
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)
