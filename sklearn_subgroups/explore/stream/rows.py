"""The rows of one comparison, read from a table batch by batch."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._core.design_checks import Inspection, is_clear_gap, predicts_a_gap
from ..._core.effect import EffectEstimate, Estimand
from ..._core.effect.equal_risk import EqualOdds
from ..._core.effect.sample import estimate_everyone, make_rows
from ..._core.effect.shrinkage import (
    InfluenceShape,
    cluster_shape,
    skewness_by_part,
    sum_influence_powers,
)
from ..._core.effect.slots import Slots
from ..._core.effect.sums import Basis, Rows, Sums, sum_segments, totals_of
from ..._core.effect.tabulation import BY_ARM, BY_BUCKET, BY_SLOT, Tabulation, mix
from ..._core.errors import InputError
from ..._core.features import Binned, Feature, Table, recode
from ..._core.nuisance import Covariates
from ..._core.target import Target, sum_by
from ..._core.typing import Floats, Ints
from .._comparisons import Plan
from .._cross_tables import Batch, Pass, RowFilter, Tables, merge_tables
from .._source import ComparedRows, Overall
from .census import checksum
from .layout import Layout
from .places import PlaceIndex
from .tables import ExternalTable, FileBatch

N_FOLDS = 3


@dataclass(frozen=True, eq=False)
class FoldModel:
    """Predicts each row's outcome by a model that saw neither it nor its cluster."""

    columns: list[int] | None  # the features that it reads, if not all
    stratum: Ints | None  # for each place
    fold_of_place: Ints | None  # for clusters
    salt: int
    predict_fold: Callable[[Covariates, int], Floats] | None = None  # by the fold that it left out

    def folds(self, position: Ints, place: Ints) -> Ints:
        """Return each row's fold, from its position in the table, or its cluster's place."""
        if self.fold_of_place is not None:
            return self.fold_of_place[place]
        mixed = mix((position + self.salt).astype(np.uint64)) >> np.uint64(32)
        return (mixed * np.uint64(N_FOLDS) >> np.uint64(32)).astype(np.uint8)

    def inputs(self, rows: Covariates, place: Ints) -> Covariates:
        if self.columns is not None:
            return replace(rows.columns(self.columns), stratum=None)
        return replace(rows, stratum=None if self.stratum is None else self.stratum[place])

    def predict(self, rows: Covariates, position: Ints, place: Ints) -> Floats | None:
        if self.predict_fold is None:
            return None
        rows, fold = self.inputs(rows, place), self.folds(position, place)
        prediction = np.empty(len(rows))
        for k in range(N_FOLDS):
            if len(in_fold := np.flatnonzero(fold == k)):
                prediction[in_fold] = self.predict_fold(rows.take(in_fold), k)
        return prediction


@dataclass(frozen=True, eq=False)
class RowReader:
    """Turns a table's batches into the engine's. It holds no row, and travels to the workers."""

    layout: Layout
    index: PlaceIndex
    outcome: int  # its position
    features: Sequence[Feature]
    place_of_index: Ints  # the comparison's place for each of the table's, or −1; then one more −1
    slots: Slots
    estimand: Estimand
    model: FoldModel
    mean_weight: float
    equal_odds: EqualOdds | None  # for an odds ratio
    risk_model: FoldModel | None  # for that, if `model` does not predict the risk
    among: RowFilter | None = None  # if given, only the rows that it selects are read

    def read(self, batch: FileBatch) -> tuple[Batch, Floats | float, int]:
        """Return the rows that are compared, their centred predictions, and the checksum."""
        layout, design = self.layout, self.layout.read_design(batch)
        place = self.place_of_index[self.index.find(design)]
        if self.among is not None:
            place[~self.among(Table(layout.read_features(batch.table)))] = -1
        position = batch.start + np.flatnonzero(is_compared := place >= 0)
        table, numbers = batch.table, design.numbers
        if not is_compared.all():
            table, place = table.filter(is_compared), place[is_compared]
            numbers = {name: values[is_compared] for name, values in numbers.items()}
        X = Table(layout.read_features(table))
        covariates = Covariates(X, None, Binned(tuple(self.features), recode(self.features, X)))
        name, denominator = layout.outcomes[self.outcome], layout.denominator
        denominator = denominator.get(name) if isinstance(denominator, Mapping) else denominator
        roles = {"denominator": denominator, "weight": layout.weight}
        columns = {role: numbers[name] for role, name in roles.items() if name is not None}
        target = Target(numbers[name][:, None], self.slots.places.cell[place] & 1, columns)
        prediction = self.model.predict(covariates, position, place)
        centred = 0.0 if prediction is None else prediction - self.estimand.origin[1]
        risk = self.risk_model and self.risk_model.predict(covariates, position, place)
        rows = self.rows(target, centred, place, risk)
        return Batch(covariates, rows, position, None), centred, checksum(batch, design)

    def rows(
        self, target: Target, centred_prediction: Floats | float, place: Ints, risk: Any
    ) -> Rows:
        """Return rows as the engine reads them, weighted by the design of the whole table."""
        places = self.slots.places
        weight = places.inverse_propensity[place]
        if "weight" in target.columns:
            weight *= target.columns["weight"] / self.mean_weight
        propensity, slot = places.propensity[place], self.slots.of_place[place]
        rows = make_rows(self.estimand, target, centred_prediction, weight, propensity, slot)
        if self.equal_odds is None:
            return rows
        risk = centred_prediction + self.estimand.origin[1] if risk is None else risk
        risk, share = np.broadcast_to(risk, len(target)), self.estimand.treated_share
        scores = self.equal_odds.scores(
            target.outcome, target.treated, risk, places.cell[place] >> 1
        )
        return rows._replace(
            scores=np.vstack([weight * np.where(target.treated, share, 1 - share), scores])
        )


class EveryoneSums(NamedTuple):
    """What the first pass adds up beside the tables."""

    sums: Sums
    influence_powers: Floats  # see `sum_influence_powers`
    predictions: Floats  # (3, n_slots): each slot's rows, and their predictions' sum and squares


class Totals(NamedTuple):
    """What some batches add up to."""

    tables: list[Tables]
    checksum: int
    everyone: EveryoneSums | None


@dataclass(frozen=True, eq=False)
class StreamedRows(ComparedRows):
    tabulation: Tabulation
    table: ExternalTable
    reader: RowReader
    checksum: int
    sample: Batch  # it gives the draws
    plan: Plan
    inspection: Inspection

    numbers_per_pass: ClassVar[int] = 10_000_000  # a pass costs more here than memory does

    def run(self, job: Pass, among: RowFilter | None = None) -> list[Tables]:
        return replace(self, reader=replace(self.reader, among=among))._run(job, None).tables

    @np.errstate(divide="ignore", invalid="ignore")
    def run_first(self, job: Pass, alpha: float) -> tuple[list[Tables], Overall]:
        # The true gradient is not known until the end. Skewness barely feels which is used.
        totals = totals_of(self.sample.rows)
        pooled = totals.sum(axis=1, keepdims=True).repeat(2, axis=1)
        estimand, slots = self.tabulation.estimand, self.tabulation.slots
        gradient = estimand.contrast(pooled)[1][0]
        tables, _, everyone = self._run(job, (Basis.at_means(totals), gradient))
        assert everyone is not None
        # The sample holds each response's extremes.
        varies = np.ptp(estimand.working_outcome(self.sample.rows.responses)) > 0
        overall = estimate_everyone(estimand, everyone.sums, alpha, bool(varies))
        self._check_predictions(everyone.predictions, overall)
        if slots.places.has_clusters:
            return tables, Overall(overall, cluster_shape(estimand, everyone.sums, slots.is_split))
        skewness = skewness_by_part(everyone.influence_powers, slots, slots.is_split)
        return tables, Overall(overall, InfluenceShape(skewness))

    def _run(self, job: Pass, of_everyone: tuple[Basis, Floats] | None) -> Totals:
        work = partial(_add_batches, job.only(BY_ARM, BY_SLOT), self.reader, of_everyone)
        totals = self.table.reduce(work, _merge, self.reader.layout.columns)
        if totals.checksum % 2**64 != self.checksum:
            raise InputError(
                "The table's rows, or their order, changed between two readings. Let its writer "
                "finish; or, for Dask, persist() it or write it to Parquet first."
            )
        drawn = job.only(BY_BUCKET).add([self.sample])
        return totals._replace(tables=merge_tables(totals.tables, drawn))

    def _check_predictions(self, sums: Floats, overall: EffectEstimate) -> None:
        """A gap too small for the sample to show can still be all of a large table's effect."""
        slots, (n, total, squares) = self.tabulation.slots, sums
        by_stratum = sum_by(slots.stratum, total) / np.maximum(sum_by(slots.stratum, n), 1)
        mean = by_stratum[slots.stratum]
        excess, centred = slots.arm - slots.places.propensity[slots.member], total - n * mean
        spread = squares - 2 * mean * total + n * mean**2 if slots.places.is_loose else centred**2
        gap, variance = float(centred @ excess), float(spread @ excess**2)
        z = abs(gap) / variance**0.5 if variance > 0 else 0.0
        scale = abs(overall.mean_control) if overall.scale.is_ratio else 1
        error = overall.standard_error * scale
        if is_clear_gap(z, self.plan.n_plans) and abs(gap) > error * float(n @ excess**2):
            self.inspection.enforce([predicts_a_gap(self.plan.target, z)])


def _add_batches(
    job: Pass,
    reader: RowReader,
    of_everyone: tuple[Basis, Floats] | None,
    file_batches: Iterable[FileBatch],
) -> Totals:
    """Add up one part of a table. ``of_everyone`` has the basis and the gradient for its sums."""
    beside, slots = Totals([], 0, None), reader.slots

    def batches() -> Iterator[Batch]:
        nonlocal beside
        for file_batch in file_batches:
            batch, prediction, batch_checksum = reader.read(file_batch)
            rows, everyone = batch.rows, None
            if of_everyone is not None:
                slot, prediction = rows.slot + 1, np.broadcast_to(prediction, len(rows.slot))
                everyone = EveryoneSums(
                    sum_segments(rows, slots, basis=of_everyone[0]),
                    sum_influence_powers(rows, of_everyone[1], len(slots)),
                    np.array([sum_by(slot, prediction**k, len(slots) + 1)[1:] for k in range(3)]),
                )
            beside = _merge(beside, Totals([], batch_checksum, everyone))
            yield batch

    tables = job.add(batches())
    return beside._replace(tables=tables)


def _merge(first: Totals, second: Totals) -> Totals:
    everyone = first.everyone or second.everyone
    if first.everyone and second.everyone:
        everyone = EveryoneSums(*map(operator.add, first.everyone, second.everyone))
    tables = merge_tables(first.tables, second.tables)
    return Totals(tables, first.checksum + second.checksum, everyone)
