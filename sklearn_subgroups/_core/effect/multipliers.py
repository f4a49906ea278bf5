"""The terms of a multiplier bootstrap, which gives each a normal draw.

Their squares add up to the variance, so the draws have the estimates' correlations. Units are
added together at random into a few hundred terms, so that a draw costs the same at any size.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..target import Design, per_group
from ..typing import Bools, Floats, Ints
from .slots import WHOLE, Places, Slots, whole_stratum_keys
from .sums import Rows, Sums
from .variance import Influence, project

# A search has this many buckets. They keep each correlation to about 0.06, which a critical value
# barely feels.
N_BUCKETS = 256
# Of more loose rows, a sample of about this many shows how the estimates correlate.
MAX_DRAWN_ROWS, MIN_DRAWN_ROWS = 65_536, 15
MAX_SPARSE_SHARE = 0.05
# A band has at most this many terms, which keep a covariance to about 3%.
MAX_BAND_TERMS = 1000


@dataclass(frozen=True, eq=False)
class Keys:
    """Random numbers from 0 for units and strata. Comparisons share them, and so their draws."""

    row: Ints  # of each row's unit, for the rows at hand
    place: Ints  # of each place's unit
    stratum: Ints  # of each place's stratum
    n_units: int  # in all the comparisons
    n_drawn: int  # the loose rows with lower keys are in the buckets

    @classmethod
    def draw(cls, design: Design, rng: np.random.Generator) -> Keys:
        """Return keys with a place for each row."""
        n_units = int(design.unit_counts.sum())
        unit = rng.permutation(np.arange(n_units, dtype=np.int32))
        unit = unit if design.cluster is None else unit[design.cluster]
        stratum = np.broadcast_to(unit[0], len(unit))
        if design.stratum is not None:
            stratum = per_group(unit, design.stratum)[design.stratum]
        return cls(unit, unit, stratum, n_units, MAX_DRAWN_ROWS)

    def take(self, rows: Ints | slice, places: Ints) -> Keys:
        """Return the keys of these rows and places."""
        return Keys(
            self.row[rows], self.place[places], self.stratum[places], self.n_units, self.n_drawn
        )


@dataclass(frozen=True, eq=False)
class Buckets:
    """How a search's units fall into the buckets that get a multiplier each."""

    n_buckets: int
    of_row: Ints | None  # for the loose rows at hand, or −1; controls have the lower half
    drawn_share: float  # of the loose rows
    of_slots: Any  # (n_slots, n_buckets): the slots' totals times this add to the buckets

    @classmethod
    def of(cls, slots: Slots, keys: Keys, rows: Rows) -> Buckets:
        places, is_split = slots.places, slots.part != WHOLE
        n_buckets = min(N_BUCKETS, keys.n_units) if places.has_clusters else N_BUCKETS
        key = np.where(is_split, keys.place[slots.member], 0)
        key[~is_split] = whole_stratum_keys(slots.is_split, keys.stratum[slots.member[~is_split]])
        of_slots = np.eye(n_buckets)[key % n_buckets]
        of_row, drawn_share = None, 1.0
        # A unit of a split stratum enters less its cell's mean, so each bucket takes its share.
        if places.has_clusters:
            in_cell = np.zeros((len(slots.group_part), n_buckets))
            np.add.at(in_cell, slots.group, of_slots)
            means = in_cell[slots.group] / slots.cell_size[:, None]
            centred = (of_slots - means) * np.sqrt(slots.neyman_factor)[:, None]
            of_slots[is_split] = centred[is_split]
        elif is_split.any():
            half, drawn_share = np.int32(N_BUCKETS // 2), min(keys.n_drawn / keys.n_units, 1)
            is_drawn = (keys.row < keys.n_drawn) & np.append(is_split, False)[rows.slot]
            of_row = np.where(is_drawn, keys.row % half + half * rows.arm, np.int32(-1))
            in_cell = np.zeros_like(of_slots)
            np.add.at(in_cell, (rows.slot[is_drawn], of_row[is_drawn]), 1.0)
            means = in_cell / (slots.cell_size[:, None] * drawn_share**0.5)
            of_slots[is_split] = -means[is_split]
        mixing: Any = of_slots.astype(np.float32)
        if len(mixing) > N_BUCKETS and np.count_nonzero(mixing) < MAX_SPARSE_SHARE * mixing.size:
            mixing = sparse.csr_array(mixing)
        return cls(n_buckets, of_row, drawn_share, mixing)

    def sees(self, n_rows: Floats, skewness: float) -> Bools:
        """Return whether enough of so many rows were drawn to show their correlations."""
        # If events are rare, this counts the events that were drawn.
        n_drawn = n_rows * self.drawn_share / (1 + skewness**2)
        return (n_drawn >= MIN_DRAWN_ROWS) | (self.drawn_share == 1)

    def terms(
        self, inside: Influence, outside: Influence | None, everyone: Sums, skewness: float
    ) -> Floats:
        """Return each subgroup's influences by bucket, less its complement's if that is given.

        The shape is (n_subgroups, n_buckets), and each row has length 1.
        """
        sums, half = inside.sums, self.n_buckets // 2
        scale = np.abs(inside.loadings).max(axis=(1, 2), keepdims=True)
        terms: Any = np.zeros((len(scale), self.n_buckets), dtype=np.float32)
        if sums.by_bucket is not None and everyone.by_bucket is not None:
            # The complement's buckets are everyone's less the subgroup's.
            loadings = inside.loadings if outside is None else inside.loadings + outside.loadings
            terms = project(sums.by_bucket, (loadings / scale).astype(np.float32), half)
            if outside is not None:
                by_arm = np.kron(np.eye(2), np.ones(half))[:, None] * everyone.by_bucket
                loadings = (outside.loadings / scale).astype(np.float32).reshape(len(terms), -1)
                terms -= loadings @ by_arm.reshape(-1, 2 * half).astype(np.float32)
        if inside.by_slot is not None:
            by_slot = (
                inside.by_slot if outside is None else inside.by_slot - np.asarray(outside.by_slot)
            )
            scaled = np.empty(by_slot.shape[::-1], np.float32)  # as a sparse product reads it
            terms += np.multiply(by_slot.T, 1 / scale[:, 0, 0], out=scaled).T @ self.of_slots

        # Where nothing varies, or few rows were drawn, a direction of its own is safe.
        lengths = np.sqrt(np.einsum("sb,sb->s", terms, terms))
        is_blind = ~(lengths > 1e-30)
        if self.drawn_share < 1:
            n = sums.n_rows.sum(axis=1)
            n = n if outside is None else np.minimum(n, everyone.n_rows.sum() - n)
            is_blind |= ~self.sees(n, skewness)
        if is_blind.any():
            tags = np.asarray(sums.tag)[is_blind, None] % 2**32
            phases = tags * np.sqrt(np.arange(2.5, self.n_buckets + 2))
            terms[is_blind], lengths[is_blind] = np.sign(np.sin(phases) + 1e-9), self.n_buckets**0.5
        terms /= lengths[:, None]
        return terms


def terms_of_prefixes(
    design: Design, rows: Rows, ends: Ints, gradient: Floats, rng: np.random.Generator
) -> Floats:
    """Return the terms of the rows before each of ``ends``: (n_terms, n_ends), columns of length 1.

    ``gradient`` has the shape (n_ends, 2, width). Every stratum must hold both arms.
    """
    places, unit_of_row = Places.of(design, by_row=True)
    cell, sizes, unit = places.cell, places.counts.ravel(), np.arange(len(places.cell))
    is_split = places.is_split[cell // 2]

    # A whole stratum is one term. Elsewhere a unit is, less its cell's mean.
    term = np.unique(np.where(is_split, unit, -1 - cell // 2), return_inverse=True)[1]
    n_terms = int(term.max()) + 1
    signs = rng.choice([-1.0, 1.0], n_terms)[term]
    signs *= np.where(is_split, np.sqrt(sizes / np.maximum(sizes - 1, 1))[cell], 1)
    to_terms = sparse.csr_array((signs, ((rng.permutation(n_terms) % MAX_BAND_TERMS)[term], unit)))
    to_cells = sparse.csr_array((1.0 * is_split, (cell, unit)), shape=(len(sizes), len(unit)))
    cell_means = to_terms @ to_cells.T @ sparse.diags_array(1 / sizes)

    segment = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    entries = unit_of_row, design.treated * len(ends) + segment
    terms = np.zeros((to_terms.shape[0], len(ends)))
    for column, by_arm in zip([*rows.columns, 1], gradient.T, strict=True):
        by_unit = sparse.csr_array((rows.weight * column, entries), (len(unit), 2 * len(ends)))
        steps, by_cell = (to_terms @ by_unit).toarray(), to_cells @ by_unit
        if by_cell.nnz and len(sizes) <= MAX_BAND_TERMS:  # few cells fill every entry
            steps -= cell_means @ by_cell.toarray()
        elif by_cell.nnz:
            steps -= (cell_means @ by_cell).toarray()
        steps = steps.reshape(-1, 2, len(ends))
        terms += np.einsum("tak,ak->tk", steps.cumsum(axis=2, out=steps), by_arm.copy())
    terms /= np.maximum(np.sqrt(np.einsum("tk,tk->k", terms, terms)), 1e-300)
    return terms
