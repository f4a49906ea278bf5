"""From influences to variances, under a design. ``doc/effects.md`` has the formulas."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from ..target import sum_by
from ..typing import Floats, Ints
from ._sums import covariance_by_part, sum_by_place
from .slots import WHOLE, Slots
from .sums import Sums, constant

ARM_SIGNS = np.array([-1.0, 1.0])
# As the `blend` of the sides of a mask, this gives inside less outside.
INSIDE_LESS_OUTSIDE = (1.0, -1.0)


@dataclass(frozen=True, eq=False)
class Influence:
    """Each row's influence u on each of some estimates, known only through its sums.

    There is an estimate for each subgroup of ``sums``. With a ``blend`` (α, β) there is one more,
    whose influence is α times the first's plus β times the second's. Those two share no loose row.
    """

    sums: Sums
    loadings: Floats  # (n_subgroups, 2, width): times a row's vector, they give u
    by_slot: Floats | None  # (n_estimates, n_slots): the totals of u
    blend: tuple[float, float] | None = None

    @classmethod
    def of(
        cls,
        sums: Sums,
        gradient: Floats,
        leverage: Floats | None = None,
        blend: tuple[float, float] | None = None,
    ) -> Influence:
        """``gradient`` is the estimate's, by each arm's totals of the columns and of 1."""
        loadings, by_slot = sums.basis.loadings(gradient), None
        if sums.by_slot is not None:
            by_slot = project(sums.by_slot, loadings, sums.slots.n_control)
            if leverage is not None:
                by_slot /= unhidden_share(leverage)
            by_slot = with_blend(by_slot, blend)
        return cls(sums, loadings, by_slot, blend)

    @property
    def slots(self) -> Slots:
        return self.sums.slots

    def variance_parts(self) -> Floats:
        """Return Neyman's variance from the controls, the treated, and the whole strata.

        A cell of m units adds m/(m − 1)·Σ(u − ū)², and a whole stratum adds (Σu)². The shape is
        (n_estimates, 3).
        """
        parts = np.zeros((len(self.loadings) + bool(self.blend), 3), order="F")
        if self.slots.places.is_loose:
            parts[:, :WHOLE] = self._loose(self, self.sums.products)
        if self.by_slot is not None:
            parts += self._slot_parts(self)
        elif self.sums.grams is not None:
            parts += self._grams(self)[:, :3]
        return np.maximum(parts, 0)

    def covariance(self, other: Influence) -> Floats | float:
        """Return the covariance with subgroups that share no row, but maybe clusters or strata."""
        return 0.0 if self.by_slot is None else self._slot_parts(other).sum(axis=1)

    def covariance_matrix(self) -> Floats:
        """Return the same between these estimates. Its diagonal lacks the loose rows."""
        if self.by_slot is None:
            return np.zeros((len(self.loadings),) * 2)
        slots, (of_slots, of_groups) = self.slots, self.slots.group_factors.T
        by_group = sum_by_place(self.by_slot, constant(1, len(slots)), slots.group, len(of_groups))
        within = self.by_slot * of_slots[slots.group] @ self.by_slot.T
        return within + by_group * of_groups @ by_group.T

    def randomisation_covariance(self, other: Influence) -> Floats:
        """Return the covariance of the two Σ ±u over the randomisation, for each estimate.

        Each unit keeps r = u·p, where p is the chance of its arm. Then a stratum of m units adds
        m/(m − 1)·Σ(r − r̄)(r′ − r̄′)/(e(1 − e)).
        """
        slots, total = self.slots, np.zeros(len(self.loadings) + bool(self.blend))
        if slots.places.is_loose:
            total += self._loose(other, self.sums.randomisation_products).sum(axis=1)
        if self.by_slot is None or other.by_slot is None:
            return total + self._grams(other)[:, -1]
        if not slots.places.is_loose:
            scale = np.square(slots.randomisation_scale)
            total += np.einsum("eg,eg,g->e", self.by_slot, other.by_slot, scale)
        if slots.places.is_stratified:
            sizes = slots.stratum_size
            total -= np.einsum("es,es,s->e", self._by_stratum, other._by_stratum, 1 / sizes)
        return total

    def power_sum(self, power: int) -> Floats:
        """Return Σu² or Σu³ over the units, for each estimate."""
        if self.slots.places.is_loose:
            return self.row_power_sum(power, self.sums.squares if power == 2 else self.sums.cubes)
        assert self.by_slot is not None
        squares = np.square(self.by_slot)
        return (squares if power == 2 else squares * self.by_slot).sum(axis=1)

    def row_power_sum(self, power: int, moments: Any) -> Floats:
        """Return Σ factor·u^power over the rows, from ``moments``: the sums with that factor."""
        entries, n_orders = _products(self.loadings.shape[-1], power)
        total = (moments * self.loadings[..., entries].prod(axis=-1)) @ n_orders
        blend = self.blend and (self.blend[0] ** power, self.blend[1] ** power)
        return with_blend(total.sum(axis=1), blend)

    def _loose(self, other: Influence, products: Any) -> Floats:
        """Return Σ factor·u·u′ over each arm's loose rows, of shape (n_estimates, 2)."""
        left, right, total = self.loadings, other.loadings, 0.0
        for position, (i, j) in enumerate(combinations_with_replacement(range(left.shape[-1]), 2)):
            both = left[..., i] * right[..., j]
            if i != j:
                both += left[..., j] * right[..., i]
            total += both * products[..., position]
        if self.blend is None or other.blend is None:
            return np.asarray(total)
        return with_blend(np.asarray(total), tuple(np.multiply(self.blend, other.blend)))

    def _slot_parts(self, other: Influence) -> Floats:
        slots, left, right = self.slots, np.asarray(self.by_slot), np.asarray(other.by_slot)
        return covariance_by_part(left, right, slots.group, slots.group_factors, slots.group_part)

    def _grams(self, other: Influence) -> Floats:
        left, right = (side.loadings.reshape(len(self.loadings), -1) for side in (self, other))
        return np.einsum("si,spij,sj->sp", left, np.asarray(self.sums.grams), right)

    @cached_property
    def _by_stratum(self) -> Floats:
        slots = self.slots
        assert self.by_slot is not None
        scale, n_strata = slots.randomisation_scale, len(slots.stratum_size)
        return sum_by_place(self.by_slot, scale, slots.stratum, n_strata)


def parts_of_rows(slots: Slots, slot: Ints, weight: Floats, left: Floats, right: Floats) -> Floats:
    """Return the covariance's parts, from some rows' influences of shape (n_estimates, n_rows)."""
    ones, n_slots = constant(1, len(slot)), len(slots)
    first = sum_by_place(left, ones, slot, n_slots)
    second = first if right is left else sum_by_place(right, ones, slot, n_slots)
    if slots.places.has_clusters:
        mass = sum_by_place(weight[None], ones, slot, n_slots)[0]
        share = unhidden_share(mass / sum_by(slots.arm, mass)[slots.arm])
        first, second = first / share, second / share
    parts = covariance_by_part(first, second, slots.group, slots.group_factors, slots.group_part)
    if slots.places.is_loose:
        squares = sum_by_place(left * right, ones, slot, n_slots)
        parts += sum_by_place(squares, slots.neyman_factor, slots.part, 3)
    return parts


@cache
def _products(width: int, power: int) -> tuple[Ints, Ints]:
    """Return which entries each product of a vector's has, and in how many orders they can come."""
    every_order = np.sort(list(product(range(width), repeat=power)), axis=1)
    return np.unique(every_order, axis=0, return_counts=True)


def unhidden_share(leverage: Floats) -> Floats:
    """Return √(1 − h). A heavy cluster pulls the mean to itself, and so hides its error (CR2)."""
    share = 1 - leverage
    return np.sqrt(np.maximum(share, 1e-12, out=share), out=share)


def project(sums: Floats, loadings: Floats, n_control: int) -> Floats:
    """Return each slot's or bucket's total influence, from sums of shape (S, width, n_slots).

    The first ``n_control`` of them hold controls.
    """
    out = np.empty((len(sums), sums.shape[2]), dtype=sums.dtype)
    for arm, places in enumerate((slice(n_control), slice(n_control, None))):
        np.einsum("sdg,sd->sg", sums[..., places], loadings[:, arm], out=out[:, places])
    return out


def with_blend(values: Floats, blend: tuple[float, ...] | None) -> Floats:
    """Return the subgroups' values, and then α times the first's plus β times the second's."""
    if blend is None:
        return values
    return np.concatenate([values, blend[0] * values[:1] + blend[1] * values[1:2]])
