"""Sums for many subgroups at once, from cross-tables to which each row adds a few numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..target import Measure
from ..typing import Floats, Ints
from ._sums import sum_by_place
from .estimands import Estimand, HistogramEstimand, MeanDifference
from .estimands.histogram import MAX_BINNED_TERMS, Bins, Fit, RowBins, RowFit
from .estimates import Linearisation, linearise
from .multipliers import Buckets, Keys
from .shrinkage import Spread
from .slots import Slots
from .sums import Basis, Rows, Sums, constant
from .variance import ARM_SIGNS, Influence, unhidden_share

# The tables, in the order of `Tabulation.shapes`.
# Those of its `scores` follow, in the same order.
N_KINDS = 4
BY_ARM, BY_SLOT, BY_BUCKET, BY_BIN = range(N_KINDS)


class Addends(NamedTuple):
    """What some rows add to one table."""

    place: Ints  # −1 for a row that adds nothing
    values: Floats  # (n_rows, n_values)


@dataclass(frozen=True, eq=False)
class Tabulation:
    """Says what each row adds to the tables, and reads estimates from their sums.

    The columns are standardised, so that the draws can be in single precision.
    """

    estimand: Estimand
    slots: Slots
    buckets: Buckets
    basis: Basis
    n_responses: int
    n_rows: int  # no row's position reaches this
    spread: Spread | None  # for a difference in means
    scores: ScoreTabulation | None  # for a measure that does not collapse

    @classmethod
    @np.errstate(divide="ignore", invalid="ignore")  # nothing may vary
    def of(
        cls,
        estimand: Estimand,
        slots: Slots,
        keys: Keys,
        rows: Rows,
        n_rows: int,
        fair: Any = slice(None),
    ) -> Tabulation:
        """``rows`` are those at hand: all of them, or a ``fair`` sample and some examples."""
        buckets, scores = Buckets.of(slots, keys, rows), None
        if rows.scores is not None:
            of_scores, basis = MeanDifference(Measure()), _standard_basis(_score_rows(rows))
            scores = ScoreTabulation(
                of_scores, slots, buckets, basis, len(rows.scores) - 2, n_rows, None, None
            )
        spread = Spread.of(estimand, rows.take(fair)) if estimand.is_shift else None
        basis = _standard_basis(rows)
        return cls(estimand, slots, buckets, basis, len(rows.responses), n_rows, spread, scores)

    @property
    def width(self) -> int:
        return len(self.basis.origin) + 1

    def shapes(self, has_draws: bool) -> list[tuple[int, int] | None]:
        """Return the number of places and of values in each table; None if it is not needed."""
        places, width = self.slots.places, self.width
        n_extras, by_bin = self._histogram_shape()
        # With one stratum of loose rows, each arm's influences add up to 0.
        has_slots = places.has_clusters or len(places.counts) > 1 or not places.is_split.all()
        has_buckets = has_draws and self.buckets.of_row is not None
        return [
            (2, 4 + self.n_responses + width + width * (width + 1) // 2 + n_extras),
            (len(self.slots), width) if has_slots else None,
            (self.buckets.n_buckets, width) if has_buckets else None,
            by_bin,
            *(() if self.scores is None else self.scores.shapes(has_draws)),
        ]

    def numbers_per_cell(self, has_draws: bool) -> int:
        return sum(math.prod(shape) for shape in self.shapes(has_draws) if shape is not None)

    def addends(self, rows: Rows, position: Ints, bucket: Ints | None) -> list[Addends | None]:
        """Return what the rows add to each table. ``bucket`` is None if none of them is drawn."""
        vectors = self._vectors(rows)
        factor = np.append(self.slots.neyman_factor, 0).take(rows.slot)
        by_arm = [
            np.ones(len(position)),
            self._tags(position),
            np.zeros(len(position)) if rows.events is None else rows.events,
            rows.squared_mass,
            *(rows.weight * response for response in rows.responses),
            *vectors,
            *(factor * i * j for i, j in combinations_with_replacement(vectors, 2)),
            *self._extras(rows, position, vectors),
        ]
        by_row = np.column_stack(vectors)
        drawn = None if bucket is None else Addends(bucket, by_row / self.buckets.drawn_share**0.5)
        by_bin = self._histogram(rows, position)
        return [
            Addends(rows.arm, np.column_stack(by_arm)),
            Addends(rows.slot, by_row),
            drawn,
            by_bin,
            *(
                ()
                if self.scores is None
                else self.scores.addends(_score_rows(rows), position, bucket)
            ),
        ]

    def all_sums(self, tables: list) -> list[Sums]:
        """Return the estimand's sums; and then those of the ``scores``, if there are any."""
        own = self.sums(tables)
        return [own] if self.scores is None else [own, self.scores.sums(tables[N_KINDS:])]

    def sums(self, tables: list) -> Sums:
        """Name the parts of some subgroups' tables, each of shape (n_subgroups, values, places)."""
        by_arm, width = np.asfortranarray(tables[BY_ARM]).transpose(0, 2, 1), self.width
        sizes = [4, self.n_responses, width, width * (width + 1) // 2]
        first, responses, totals, products, rest = np.split(by_arm, np.cumsum(sizes), axis=-1)
        n_rows, tags, n_events, squared_mass = first.transpose(2, 0, 1)
        return Sums(
            self.slots,
            self.basis,
            n_rows,
            n_events,
            squared_mass,
            responses,
            totals,
            products,
            tables[BY_SLOT],
            tag=tags[:, 0] + tags[:, 1],
            by_bucket=tables[BY_BUCKET],
            histogram=tables[BY_BIN],
            extras=rest if rest.size else None,
        )

    def linearise(self, sums: Sums) -> tuple[Linearisation, Influence]:
        """Return each subgroup's estimate; and second, the influences for the bootstrap."""
        linear = linearise(self.estimand, sums)
        if self.spread is not None and sums.extras is not None:
            distances = sums.extras[:, 0, 0] + sums.extras[:, 1, 0]
            linear = replace(linear, scale=self.spread.scale(linear, distances))
        return linear, linear.influence

    def _vectors(self, rows: Rows) -> list[Floats]:
        parts = zip(rows.columns, self.basis.origin, np.asarray(self.basis.scale), strict=True)
        return [*((x - origin) / scale * rows.weight for x, origin, scale in parts), rows.weight]

    def _tags(self, position: Ints) -> Floats:
        """Return a random integer for each row, so small that every sum of them is exact."""
        n_dropped_bits = np.uint64(11 + self.n_rows.bit_length())
        return (mix(position.astype(np.uint64)) >> n_dropped_bits).astype(float)

    def _histogram_shape(self) -> tuple[int, tuple[int, int] | None]:
        """Return the number of extras, and the shape of the table by bin."""
        return int(self.spread is not None), None

    def _histogram(self, rows: Rows, position: Ints) -> Addends | None:
        return None

    def _extras(self, rows: Rows, position: Ints, vectors: list[Floats]) -> list[Floats]:
        """Return any further values that the table by arm needs."""
        return [] if self.spread is None else [self.spread.distances(rows)]


class ScoreTabulation(Tabulation):
    """For the scores at equal risk: the column is L, and the responses are the parts of I."""

    def linearise(self, sums: Sums) -> tuple[Linearisation, Influence]:
        """A subgroup's effect is its step ΣL/ΣI away from the common ratio."""
        totals = sums.basis.restore(sums.totals)
        information = sums.responses.sum(axis=(1, 2))
        information = np.where(information > 1e-9, information, np.nan)
        gradient = np.zeros_like(totals)
        gradient[..., 0] = 1 / information[:, None]
        step = (totals[:, 0, 0] + totals[:, 1, 0]) / information
        linear = linearise(
            self.estimand, replace(sums, responses=sums.responses[..., :1]), (step, gradient)
        )
        mean_weight = sums.squared_mass.sum(axis=1) / totals[..., -1].sum(axis=1)
        return replace(
            linear, sums=sums, model_variance=mean_weight / information
        ), linear.influence


@dataclass(frozen=True, eq=False)
class RowTabulation(Tabulation):
    """For a histogram of few rows. Each is a bin, so a subgroup's table is its mask.

    As in ``BinnedTabulation``, the draws come from the working outcome.
    """

    estimand: HistogramEstimand
    bins: RowBins
    row_slots: Slots  # with no loose rows
    slot_of_bin: Ints

    def _histogram_shape(self) -> tuple[int, tuple[int, int]]:
        return 0, (len(self.bins), 1)

    def _histogram(self, rows: Rows, position: Ints) -> Addends:
        return Addends(self.bins.of_row[position], np.sign(rows.weight)[:, None])

    def linearise(self, sums: Sums) -> tuple[Linearisation, Influence]:
        working, slots = linearise(self.estimand, sums), self.row_slots
        assert sums.histogram is not None
        fit = self.estimand.fit_rows(self.bins, sums.histogram[:, 0])
        scale = constant(self.estimand.overfit**0.5, len(self.bins))
        by_slot = sum_by_place(fit.influences, scale, self.slot_of_bin, len(slots))
        if working.leverage is not None:
            by_slot /= unhidden_share(working.leverage)
        influence = Influence(replace(sums, slots=slots), working.influence.loadings, by_slot)
        return _of_histogram(working, fit, fit.shortfall, influence)


@dataclass(frozen=True, eq=False)
class BinnedTabulation(Tabulation):
    """For a histogram of many rows. A table by bin cannot also be by cluster or stratum.

    So those change each arm's variance by the factor that they change the working outcome's.
    """

    estimand: HistogramEstimand
    bins: Bins
    prediction: Floats  # for each row

    def _histogram_shape(self) -> tuple[int, tuple[int, int]]:
        return 4, (len(self.bins), 4)

    def _histogram(self, rows: Rows, position: Ints) -> Addends:
        weight, prediction = rows.weight, self.prediction[position]
        values = np.column_stack([weight > 0, weight, weight**2, weight**2 * prediction])
        return Addends(self.bins.of_row[position], values)

    def _extras(self, rows: Rows, position: Ints, vectors: list[Floats]) -> list[Floats]:
        (residual, weight), predicted = vectors, rows.weight * self.prediction[position]
        return [predicted, predicted**2, residual * weight, residual**2]

    def linearise(self, sums: Sums) -> tuple[Linearisation, Influence]:
        working, estimand, arms = linearise(self.estimand, sums), self.estimand, self.bins.arms
        assert sums.histogram is not None
        assert sums.extras is not None
        counts, weights, squares, products = sums.histogram.transpose(1, 0, 2)
        predicted, predicted2, residual, residual2 = sums.extras.transpose(2, 0, 1)
        total, squared = sums.totals[..., -1], sums.squared_mass
        fit = estimand.fit(self.bins, counts, weights, MAX_BINNED_TERMS)
        slope, mean = estimand.slope_on_prediction(fit.information, total), predicted / total
        effect = fit.effect - slope * (mean[:, 1] - mean[:, 0])

        # Each arm's Σu², where u is weight·(the bin's derivative + slope·(prediction − mean)).
        slope, weighted = -slope[:, None] * ARM_SIGNS / total, fit.derivatives * squares
        exact = (fit.derivatives * weighted) @ arms
        shortfall = fit.shortfall(squared.sum(axis=1) / total.sum(axis=1), exact.sum(axis=1))
        exact += 2 * slope * ((fit.derivatives * products) @ arms - mean * (weighted @ arms))
        exact += slope**2 * (predicted2 - 2 * mean * (products @ arms) + mean**2 * squared)
        # The same for the working outcome.
        slope, offset = working.influence.loadings.transpose(2, 0, 1)
        rough = slope**2 * residual2 + 2 * slope * offset * residual + offset**2 * squared
        ratio = np.where(rough > 0, np.maximum(exact, 0) * estimand.overfit / rough, 0)
        influence = working.influence_of(working.gradient * np.sqrt(ratio)[..., None])
        return _of_histogram(working, fit._replace(effect=effect), shortfall, influence)


def _of_histogram(
    working: Linearisation, fit: Fit | RowFit, shortfall: Floats, influence: Influence
) -> tuple[Linearisation, Influence]:
    linear = replace(
        working,
        arms=replace(working.arms, means=fit.means),
        effect=fit.effect,
        influence=influence,
        parts=influence.variance_parts(),
        shortfall=shortfall,
        model_variance=1 / fit.information if working.estimand.has_model_error else None,
        slack=np.broadcast_to(fit.slack, len(shortfall)),
    )
    return linear, working.influence


def _standard_basis(rows: Rows) -> Basis:
    spread = rows.columns.std(axis=1)
    return Basis(rows.columns.mean(axis=1), np.where(spread, spread, 1))


def _score_rows(rows: Rows) -> Rows:
    """Return the rows for a ``ScoreTabulation``."""
    assert rows.scores is not None
    weight, score, *information = rows.scores
    return rows._replace(weight=weight, columns=score[None], responses=information, mass=None)


def mix(numbers: np.ndarray) -> np.ndarray:
    """Return unsigned integers that look random in their upper bits: the steps of splitmix64."""
    mixed = numbers + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return mixed
