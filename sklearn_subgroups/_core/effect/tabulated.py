"""Estimates for many subgroups at once, from sums that add across rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..target import sum_by
from ..typing import Bools, Floats, Ints
from .arms import ArmContrast
from .estimand import MIN_UNITS_PER_ARM
from .means import MeanContrast
from .terms import WHOLE, Keys, Terms

# The first of the moments. A row's tag is a random integer, so a set's total tells it from others.
COUNT, TAG, EVENTS, SQUARED_WEIGHT, RESPONSES = range(5)
MIN_DRAWN_ROWS = 15


class Sums(NamedTuple):
    """Over each subgroup's rows: (subgroups, values, places). None where it is not wanted."""

    moments: Floats  # by arm
    slots: Floats | None
    buckets: Floats | None
    times: Floats | None = None

    def complement(self, everyone: Sums) -> Sums:
        """The buckets are left out: ``Tabulation.draws`` does without them."""
        slots, times = (
            None if own is None or total is None else total - own
            for own, total in ((self.slots, everyone.slots), (self.times, everyone.times))
        )
        return Sums(everyone.moments - self.moments, slots, None, times)


class Addends(NamedTuple):
    """What some rows add to one table of ``Sums``."""

    place: Ints  # −1 for a row that adds nothing
    values: Floats  # (rows, values)
    chosen: Ints | None = None  # which of the rows these are, if not all


@dataclass(frozen=True, eq=False)
class Estimates:
    """One entry for each subgroup."""

    effect: Floats
    loadings: Floats  # of a row's vector, by arm
    parts: Floats  # of the variance, as in `Spread`
    sizes: Floats  # the arms' effective units
    has_units: Bools
    by_slot: Floats | None  # the influences' totals
    by_term: Floats | None
    means: Floats  # the arms' values, before any adjustment
    prior_scale: Floats | float = 1.0  # of everyone's variance, to bring it to this one's scale
    floor: Floats | None = None  # of the variance, from a model
    fieller: Floats | None = None  # see `ComplierEffect.fieller_terms`


class Tabulation:
    """Says what each row adds to the tables, and reads estimates from their sums.

    A row's vector is its weight times (the estimand's columns, 1). The columns are standardised,
    so that squares keep their digits and the draws can be in single precision.
    """

    def __init__(self, estimand: ArmContrast, linear: MeanContrast, keys: Keys) -> None:
        """``linear`` is the estimand if it is one of means, and else its working outcome's."""
        self.estimand, self.linear = estimand, linear
        self.terms = Terms(estimand.units, keys)
        self.columns, self.responses = linear.columns(), linear.responses()
        self.origin = np.array([column.mean() for column in self.columns])
        self.scale = np.array([column.std() or 1.0 for column in self.columns])
        self.width = len(self.columns) + 1
        self.pairs = np.triu_indices(self.width)
        self.vector = slice(start := RESPONSES + len(self.responses), start + self.width)

    def shapes(self, has_draws: bool) -> list[tuple[int, int] | None]:
        """The places and values of each table of ``Sums``."""
        terms = self.terms
        return [
            (2, self.vector.stop + len(self.pairs[0])),
            None if terms.slot is None else (terms.n_slots, self.width),
            None if terms.bucket is None or not has_draws else (terms.n_buckets, self.width),
        ]

    def addends(self, rows: slice) -> list[Addends | None]:
        """For each table of ``Sums``."""
        terms, vectors, events = self.terms, self.vectors(rows), self.estimand.events
        n_rows = len(self.estimand.target)
        moments = self.moments(
            rows,
            self.tags_of(np.arange(*rows.indices(n_rows)), n_rows),
            None if events is None else events[rows],
            [response[rows] for response in self.responses],
            vectors,
        )
        by_row = np.column_stack(vectors)
        slots = None if terms.slot is None else Addends(terms.slot[rows], by_row)
        buckets = None if terms.bucket is None else Addends(terms.bucket[rows], by_row)
        if buckets is not None and terms.drawn_share < 1:
            chosen = np.flatnonzero(buckets.place >= 0)
            buckets = Addends(
                buckets.place[chosen], by_row[chosen] / terms.drawn_share**0.5, chosen
            )
        return [moments, slots, buckets]

    def moments(
        self,
        rows: Any,
        tags: Floats,
        events: Floats | None,
        responses: list[Floats],
        vectors: list[Floats],
    ) -> Addends:
        """Of values that have the design of these ``rows``."""
        terms, units, weight = self.terms, self.estimand.units, vectors[-1]
        arm = units.row_arm[rows].astype(np.int32)
        factor = np.zeros(len(arm))
        if terms.bucket is not None:
            factor = terms.factor[arm if len(terms.factor) == 2 else units.cell[rows]]
        moments = np.column_stack(
            [
                np.ones(len(arm)),
                tags,
                np.zeros(len(arm)) if events is None else events,
                self._mass(vectors) ** 2,
                *(weight * response for response in responses),
                *vectors,
                *(factor * vectors[i] * vectors[j] for i, j in zip(*self.pairs, strict=True)),
                *self._more_moments(rows, vectors),
            ]
        )
        arm[~units.design.comparable[rows]] = -1
        return Addends(arm, moments)

    def _more_moments(self, rows: slice, vectors: list[Floats]) -> list[Floats]:
        return []

    def vectors(self, rows: slice) -> list[Floats]:
        return self.vectors_of([own[rows] for own in self.columns], self.estimand.weight[rows])

    def vectors_of(self, columns: list[Floats], weight: Floats) -> list[Floats]:
        parts = zip(columns, self.origin, self.scale, strict=True)
        return [*((column - mean) / scale * weight for column, mean, scale in parts), weight]

    @staticmethod
    def counts(sums: Sums) -> Floats:
        return sums.moments[:, COUNT]

    @staticmethod
    def events(sums: Sums) -> Floats:
        return sums.moments[:, EVENTS]

    @staticmethod
    def tags(sums: Sums) -> Floats:
        return sums.moments[:, TAG, 0] + sums.moments[:, TAG, 1]

    def estimate(self, sums: Sums) -> Estimates:
        """As the estimand's own ``estimate`` would, but for rounding."""
        moments, terms = sums.moments, self.terms
        effect, loadings = self.linear.contrast(totals := self.totals(sums))
        loadings, weight = self.standardise(loadings), totals[..., -1]
        sizes = totals[..., self.linear.mass] ** 2 / moments[:, SQUARED_WEIGHT]
        n_units = moments[:, COUNT]
        if terms.has_clusters:
            shares, arms = self._shares(sums), np.eye(2)[terms.slot_arm]
            sizes, n_units = 1 / (np.square(shares) @ arms), (shares > 1e-12) @ arms
        has_units = np.minimum(*n_units.T) >= MIN_UNITS_PER_ARM
        has_units &= np.minimum(*sizes.T) > 1 + 1e-6
        parts, by_slot, by_term = self.spread(sums, loadings)
        means = moments[:, RESPONSES : self.vector.start].transpose(0, 2, 1) / weight[..., None]
        means = self.linear.arm_value(means)[0]
        return Estimates(effect, loadings, parts, sizes, has_units, by_slot, by_term, means)

    def totals(self, sums: Sums) -> Floats:
        """Each arm's, of the estimand's columns and of 1."""
        standard = sums.moments[:, self.vector].transpose(0, 2, 1)
        totals = standard * np.append(self.scale, 1)
        totals[..., :-1] += self.origin * standard[..., -1:]
        return totals

    def standardise(self, loadings: Floats) -> Floats:
        """From those of ``totals`` to those of a row's vector, in place."""
        for j, (origin, scale) in enumerate(zip(self.origin, self.scale, strict=True)):
            loadings[..., -1] += origin * loadings[..., j]
            loadings[..., j] *= scale
        loadings *= np.sqrt(self.estimand.overfit)
        return loadings

    def spread(self, sums: Sums, loadings: Floats) -> tuple[Floats, Floats | None, Floats | None]:
        """The variance's parts, and the influences' totals by slot and by term."""
        squares: Any = sum(
            (1 + (i != j)) * loadings[..., i] * loadings[..., j] * sums.moments[:, k]
            for k, (i, j) in enumerate(zip(*self.pairs, strict=True), self.vector.stop)
        )
        by_slot = None
        if sums.slots is not None:
            by_slot = _by_arm(sums.slots, loadings, self.terms.n_control_slots)
        return self._add_slots(sums, squares, by_slot)

    def _add_slots(
        self, sums: Sums, squares: Floats, by_slot: Floats | None
    ) -> tuple[Floats, Floats | None, Floats | None]:
        """``squares`` are the loose rows', by arm."""
        parts, by_term = np.zeros((len(squares), 3), order="F"), None
        parts[:, :WHOLE] = squares
        if by_slot is not None:
            if self.terms.has_clusters:  # CR2, as in `Units`
                by_slot /= np.sqrt(np.maximum(1 - self._shares(sums), 1e-12))
            by_term = self.terms.totals(by_slot)
            parts += np.square(by_term) @ self.terms.coefficients
        return np.maximum(parts, 0), by_slot, by_term

    def _shares(self, sums: Sums) -> Floats:
        """Each slot's, of its arm's mass."""
        assert sums.slots is not None
        by_arm = self._mass(sums.moments[:, self.vector].swapaxes(0, 1))
        return self._mass(sums.slots.swapaxes(0, 1)) / by_arm[:, self.terms.slot_arm]

    def _mass(self, vectors: Any) -> Floats:
        """Of vectors, or their sums, whose values lie along the first axis."""
        if (k := self.linear.mass) == -1:
            return vectors[-1]
        return vectors[k] * self.scale[k] + self.origin[k] * vectors[-1]

    def most_units(self, everyone: Sums, estimates: Estimates) -> Floats:
        """By arm: what any variance is worth, for its degrees of freedom.

        A cluster's ratio does not steady as its denominator grows, so the largest carry the
        variance. Satterthwaite's count for that is (Σh²)²/Σh⁴.
        """
        if self.linear.mass == -1 or not self.terms.has_clusters:
            return estimates.sizes
        squares, arms = np.square(self._shares(everyone)), np.eye(2)[self.terms.slot_arm]
        return np.square(squares @ arms) / (np.square(squares) @ arms)

    def covariance(self, first: Estimates, second: Estimates) -> Floats | float:
        """Of subgroups that share no row, though they may share clusters and strata."""
        if first.by_term is None or second.by_term is None:
            return 0.0
        return (first.by_term * second.by_term) @ self.terms.coefficients.sum(axis=1)

    def draws(
        self,
        sums: Sums,
        inside: Estimates,
        outside: Estimates | None,
        everyone: Sums,
        skewness: float,
    ) -> Floats:
        """Each subgroup's influences by bucket, at length 1; less its complement's, if given."""
        terms, loadings, by_slot = self.terms, inside.loadings, inside.by_slot
        scale = np.abs(loadings).max(axis=(1, 2), keepdims=True)
        draws: Any = 0
        if sums.buckets is not None and everyone.buckets is not None:
            half, theirs = terms.n_buckets // 2, 0 if outside is None else outside.loadings
            draws = _by_arm(sums.buckets, ((loadings + theirs) / scale).astype(np.float32), half)
            if outside is not None:
                spread = np.kron(np.eye(2), np.ones(half))[:, None] * everyone.buckets
                theirs = (outside.loadings / scale).astype(np.float32).reshape(len(draws), -1)
                draws -= theirs @ spread.reshape(-1, 2 * half).astype(np.float32)
        if by_slot is not None:
            if outside is not None:
                by_slot = by_slot - np.asarray(outside.by_slot)
            draws += (by_slot / scale[:, 0]).astype(np.float32) @ terms.to_buckets.astype(
                np.float32
            )
        # Where nothing varies, or few rows were drawn, a direction of its own is safe.
        lengths = np.sqrt(np.einsum("sb,sb->s", draws, draws))
        is_blind = ~(lengths > 1e-30)
        if terms.drawn_share < 1:
            n = self.counts(sums).sum(axis=1)
            n = n if outside is None else np.minimum(n, self.counts(everyone).sum() - n)
            # If events are rare, this counts the events that were drawn.
            is_blind |= n * terms.drawn_share / (1 + skewness**2) < MIN_DRAWN_ROWS
        if is_blind.any():
            tags = self.tags(sums)[is_blind, None] % 2**32
            draws[is_blind] = np.sign(
                np.sin(tags * np.sqrt(np.arange(2.5, terms.n_buckets + 2))) + 1e-9
            )
            lengths[is_blind] = np.sqrt(terms.n_buckets)
        draws /= lengths[:, None]
        return draws

    def skewness(self, everyone: Estimates) -> Floats:
        """Of the units' influences, for each part of the variance."""
        units, loadings = self.estimand.units, everyone.loadings[0]
        influences = np.zeros(len(units.row_arm))
        for vector, by_arm in zip(self.vectors(slice(None)), loadings.T, strict=True):
            influences += vector * by_arm[units.row_arm]
        return self.skewness_of(units.sum(influences))

    def skewness_of(self, influences: Floats) -> Floats:
        units, influences = self.estimand.units, influences / (np.abs(influences).max() or 1)
        if len(units.counts) == 1:
            return np.array([*(_skewness(influences[units.arm == arm]) for arm in (0, 1)), 0])
        totals = sum_by(units.cell, influences, units.counts.size)
        influences -= (totals / np.maximum(units.counts.ravel(), 1))[units.cell]
        is_split = self.terms.is_split
        arms = [influences[is_split[units.cell // 2] & (units.arm == arm)] for arm in (0, 1)]
        whole = totals.reshape(-1, 2).sum(axis=1)[~is_split & (units.counts.min(axis=1) > 0)]
        return np.array(list(map(_skewness, [*arms, whole])))

    @staticmethod
    def tags_of(positions: Ints, n_rows: int) -> Floats:
        """Small enough that every sum is exact."""
        return (mix(positions.astype(np.uint64)) >> np.uint64(11 + n_rows.bit_length())).astype(
            float
        )


def mix(numbers: np.ndarray) -> np.ndarray:
    """Unsigned integers that look random in their upper bits: the steps of splitmix64."""
    mixed = numbers + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return mixed


def _by_arm(sums: Floats, loadings: Floats, n_controls: int) -> Floats:
    """Each place's total influence. The first places hold controls."""
    out = np.empty((len(sums), sums.shape[2]), dtype=sums.dtype)
    for arm, places in enumerate((slice(n_controls), slice(n_controls, None))):
        np.einsum("sdg,sd->sg", sums[..., places], loadings[:, arm], out=out[:, places])
    return out


def _skewness(values: Floats) -> float:
    if not len(values) or not (spread := values.std()) > 1e-12:
        return 0.0
    standard = (values - values.mean()) / spread
    return float(np.mean(standard * standard * standard))
