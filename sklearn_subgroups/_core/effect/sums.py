"""``Sums``: all that an estimate needs of some rows. They add across rows, and so across batches.

A row's *vector* is its weight times (the estimand's columns, 1). Its influence on an estimate is
that vector times a gradient, so every variance is a quadratic form in sums of vectors. Sums are
filled here by mask and by prefix, and in ``tabulation.py`` from cross-tables.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..typing import Floats, Ints
from ._sums import running_gram, sum_by_place, sum_moments
from .slots import Slots

# The cuts of a ranking are summed by cluster a few at a time, in arrays of about this size.
NUMBERS_AT_ONCE = 250_000

Self = TypeVar("Self", bound="BySubgroup")


def constant(value: float, size: int) -> Floats:
    """Return an array of this value that takes no memory."""
    return np.ndarray(size, buffer=np.array(value, dtype=np.float64), strides=(0,))


class BySubgroup:
    """A dataclass whose arrays have an entry for each subgroup. Its fields may be like it."""

    def map(self: Self, function: Callable[..., Any], *others: Self) -> Self:
        """Return ``function`` of each array and the others' like it; None where any lacks it."""
        fields = dict(vars(self))
        for name, field in vars(self).items():
            alike = [vars(other)[name] for other in others]
            if isinstance(field, BySubgroup):
                fields[name] = field.map(function, *alike)
            elif isinstance(field, np.ndarray):
                fields[name] = None if any(a is None for a in alike) else function(field, *alike)
        return type(self)(**fields)

    def take(self: Self, rows: Any) -> Self:
        return self.map(lambda values: values[rows])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        first, *others = parts
        return first.map(lambda *arrays: np.concatenate(arrays), *others) if others else first


class Rows(NamedTuple):
    """A batch of rows as the engine reads them. The last axis of each field is the row."""

    arm: Ints  # 1 if treated, 0 if control, and −1 in a stratum that has only one of them
    slot: Ints
    weight: Floats  # the sampling weight over the chance of the row's own arm
    propensity: Floats
    columns: Floats  # (width − 1, n_rows): the estimand's
    responses: list[Floats]  # what is averaged in each arm, before any adjustment
    mass: Floats | None  # how far a row can pull its arm's estimate, beside its weight
    events: Floats | None
    scores: Floats | None = None  # see `scores_at_equal_risk`

    def take(self, rows: Any) -> Rows:
        def taken(field: Any) -> Any:
            if isinstance(field, list):
                return [values[rows] for values in field]
            return None if field is None else field[..., rows]

        return Rows(*map(taken, self))

    @property
    def squared_mass(self) -> Floats:
        return np.square(self.weight if self.mass is None else self.weight * self.mass)


@dataclass(frozen=True, eq=False)
class Basis:
    """Columns are summed as (column − origin)/scale, so that their squares keep their digits."""

    origin: Floats  # broadcasts to (n_subgroups, 2, width − 1)
    scale: Floats | float = 1.0

    @classmethod
    def at_means(cls, totals: Floats) -> Basis:
        """Return the basis whose origin is each arm's mean."""
        return cls(totals[..., :-1] / np.where(totals[..., -1:], totals[..., -1:], 1))

    def restore(self, totals: Floats) -> Floats:
        """Return totals of vectors on this basis as totals of the columns themselves, and of 1."""
        restored = totals.copy(order="K")
        restored[..., :-1] *= self.scale
        restored[..., :-1] += self.origin * totals[..., -1:]
        return restored

    def loadings(self, gradient: Floats) -> Floats:
        """Return what to multiply a vector on this basis by, for this gradient's influence."""
        loadings = gradient.copy(order="K")
        loadings[..., -1] += np.sum(self.origin * gradient[..., :-1], axis=-1)
        loadings[..., :-1] *= self.scale
        return loadings


@dataclass(frozen=True, eq=False)
class Sums(BySubgroup):
    """Over the rows of each of S subgroups. An axis of length 2 is the arm, control first."""

    slots: Slots
    basis: Basis
    n_rows: Floats  # (S, 2)
    n_events: Floats  # (S, 2)
    squared_mass: Floats  # (S, 2)
    responses: Floats  # (S, 2, n_responses), weighted
    totals: Floats  # (S, 2, width): of the vectors
    products: Floats  # (S, 2, n_pairs): of their entries in pairs, times `Slots.neyman_factor`
    by_slot: Floats | None  # (S, width, n_slots); None if every total that matters is 0

    # What the guards of a subgroup that was fixed beforehand need. See `sum_moments`.
    n_weighed: Floats | None = None  # (S, 2): the rows of a weight above 0
    unweighted_totals: Floats | None = None
    squares: Floats | None = None
    randomisation_products: Floats | None = None
    cubes: Floats | None = None
    randomisation_cubes: Floats | None = None
    # Prefixes have too many subgroups for `by_slot`. In its place: Σ factor·V·Vᵀ over the groups'
    # totals V, for the variance's three parts and then the randomisation's strata.
    grams: Floats | None = None  # (S, 4, 2 × width, 2 × width)

    # What a search needs.
    tag: Floats | None = None  # (S,): equal where the members are
    by_bucket: Floats | None = None  # (S, width, n_buckets), for the draws
    histogram: Floats | None = None  # (S, n_values, n_bins)
    extras: Floats | None = None  # (S, 2, n_values): see `Tabulation._extras`

    def __add__(self, other: Sums) -> Sums:
        return self.map(np.add, other)

    def complement(self, everyone: Sums) -> Sums:
        """Return the sums of the other rows. The draws do without their buckets."""
        return everyone.map(np.subtract, replace(self, by_bucket=None))


def stack(*parts: Sums) -> Sums:
    """Return the subgroups of these sums, one after another."""
    origin = np.concatenate([part.basis.origin for part in parts])
    return replace(Sums.join(parts), basis=Basis(origin))


def sum_sides(rows: Rows, slots: Slots, mask: np.ndarray) -> Sums:
    """Return the sums inside the mask, outside it, and overall. It may hold weights in [0, 1]."""
    everyone = sum_segments(rows, slots)
    if mask.dtype == bool:
        return stack(sum_segments(rows, slots, ~mask, 2), everyone)
    sides = (sum_segments(weigh(rows, share), slots) for share in (mask, 1 - mask))
    return stack(*sides, everyone)


def weigh(rows: Rows, share: Floats) -> Rows:
    """Return the rows with each weight times its share. A row with none takes no part."""
    return rows._replace(weight=rows.weight * share, arm=np.where(share > 0, rows.arm, -1))


def sum_prefixes(rows: Rows, slots: Slots, ends: Ints) -> Iterator[Sums]:
    """Yield the sums of the rows before each of ``ends``, for a few ends at a time."""
    basis, is_loose = Basis.at_means(totals_of(rows)), slots.places.is_loose
    step = len(ends) if is_loose else math.ceil(NUMBERS_AT_ONCE / len(slots))
    start, before = 0, None
    for first in range(0, len(ends), step):
        lengths = np.diff(ends[first : first + step], prepend=start)
        segment = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
        new_rows = rows.take(slice(start, start + len(segment)))
        sums = sum_segments(new_rows, slots, segment, len(lengths), basis, has_slots=not is_loose)
        sums = sums.map(lambda values: values.cumsum(axis=0))
        sums = sums if before is None else sums + before
        yield replace(sums, grams=_sum_grams(rows, slots, basis, ends)) if is_loose else sums
        start, before = start + len(segment), sums.take([-1])


def totals_of(rows: Rows, place: Ints | None = None, n_segments: int = 1) -> Floats:
    """Return each arm's weighted totals of the columns and of 1: (n_segments, 2, width)."""
    place, ones = rows.arm if place is None else place, constant(1, len(rows.arm))[None]
    totals = [
        sum_by_place(part, rows.weight, place, 2 * n_segments) for part in (rows.columns, ones)
    ]
    return np.vstack(totals).T.reshape(n_segments, 2, -1)


def sum_segments(
    rows: Rows,
    slots: Slots,
    segment: np.ndarray | None = None,
    n_segments: int = 1,
    basis: Basis | None = None,
    has_slots: bool = True,
) -> Sums:
    """Return the sums of each segment of the rows; by default, of all of them as one."""
    place, width, ones = rows.arm, len(rows.columns) + 1, constant(1, len(rows.arm))
    if segment is not None:
        place = np.where(place < 0, place, place + np.int32(2) * segment)
    basis = basis or Basis.at_means(totals_of(rows, place, n_segments))

    def by_arm(values: Floats, weight: Floats = ones) -> Floats:
        return sum_by_place(values[None], weight, place, 2 * n_segments).reshape(n_segments, 2)

    origin = np.broadcast_to(basis.origin, (n_segments, 2, width - 1)).reshape(-1, width - 1)
    by_slot = np.zeros((n_segments, width, len(slots))) if has_slots else None
    moments = sum_moments(
        np.ascontiguousarray(rows.columns),
        rows.weight,
        rows.propensity,
        place,
        rows.slot,
        np.ascontiguousarray(origin),
        np.column_stack([slots.neyman_factor, slots.stratum_factor]),
        by_slot,
    ).reshape(n_segments, 2, -1)
    n_pairs, n_triples = math.comb(width + 1, 2), math.comb(width + 2, 3)
    sizes = [width, width, n_pairs, n_pairs, n_pairs, n_triples]
    totals, unweighted, products, squares, randomisation, cubes, randomisation_cubes = np.split(
        moments, np.cumsum(sizes), axis=-1
    )
    n_rows = by_arm(ones)
    return Sums(
        slots,
        basis,
        n_rows=n_rows,
        n_events=np.zeros_like(n_rows) if rows.events is None else by_arm(rows.events),
        squared_mass=squares[..., -1] if rows.mass is None else by_arm(rows.squared_mass),
        responses=np.stack([by_arm(values, rows.weight) for values in rows.responses], axis=-1),
        totals=totals,
        products=products,
        by_slot=by_slot,
        n_weighed=n_rows if rows.weight.all() else by_arm(np.sign(rows.weight)),
        unweighted_totals=unweighted,
        squares=squares,
        randomisation_products=randomisation,
        cubes=cubes,
        randomisation_cubes=randomisation_cubes,
    )


def _sum_grams(rows: Rows, slots: Slots, basis: Basis, ends: Ints) -> Floats:
    """Return ``Sums.grams``. Each row's vector stands in its arm's half of one twice as long."""
    n_rows, width = len(rows.arm), len(rows.columns) + 1
    vectors: Any = np.zeros((n_rows, 2, width))
    for arm, origin in enumerate(basis.origin[0]):
        vectors[:, arm, -1] = rows.weight * (rows.arm == arm)
        vectors[:, arm, :-1] = (rows.columns.T - origin) * vectors[:, arm, -1:]
    vectors, grams = vectors.reshape(n_rows, -1), np.zeros((len(ends), 4, 2 * width, 2 * width))
    for part in np.unique(slots.part):
        group = np.where(slots.part == part, slots.group, -1)[rows.slot]
        grams[:, part] = running_gram(vectors, group, slots.group_factors[:, 1].copy(), ends)
    if slots.places.is_stratified:
        vectors *= slots.randomisation_scale[rows.slot, None]
        grams[:, -1] = running_gram(
            vectors, slots.stratum[rows.slot], -1 / slots.stratum_size, ends
        )
    return grams
