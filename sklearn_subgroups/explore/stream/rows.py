"""A pass that adds every row of one comparison to the tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._core.effect import Addends, Estimates, Keys, MeanContrast, Tabulation, mix
from ..._core.errors import InputError
from ..._core.features import Binned, Feature, Table, recode
from ..._core.nuisance import Covariates
from ..._core.target import Design, sum_by
from ..._core.typing import Floats, Ints
from .._cross_tables import CHUNK_ROWS, RowFilter, RowsInMemory, Tables, keep_rows
from .._family import Batch as Blocks
from .._family import Family
from .census import checksum
from .layout import Layout
from .places import Places
from .sources import Batch, Source

N_FOLDS = 3


class Rows(NamedTuple):
    """Those of a batch that are in the comparison."""

    covariates: Covariates
    like: Ints  # the stand-in's row that has the same part in the design
    position: Ints
    responses: list[Floats]
    weight: Floats
    prediction: Floats


@dataclass(frozen=True, eq=False)
class RowReader:
    layout: Layout
    places: Places
    outcome: int
    features: Sequence[Feature]
    model_columns: list[int] | None  # if it does not read them all
    row_of_place: Ints  # in the stand-in; −1 for a place that takes no part, and at the end
    design: Design  # of the stand-in's rows, with the counts of all
    fold_of_row: Ints | None  # for clusters
    salt: int
    model: Callable[[Covariates, int], Floats] | None = None  # by the fold that it has not seen

    def read(self, batch: Batch) -> tuple[Rows, int]:
        """And the batch's checksum."""
        layout, design = self.layout, self.layout.read_design(batch)
        like = self.row_of_place[self.places.find(design)]
        position = batch.start + np.flatnonzero(is_own := like >= 0)
        table, numbers = batch.table, design.numbers
        if not is_own.all():
            table, like = table.filter(is_own), like[is_own]
            numbers = {name: values[is_own] for name, values in numbers.items()}
        name, denominator = layout.outcomes[self.outcome], layout.denominator
        denominator = denominator.get(name) if isinstance(denominator, Mapping) else denominator
        X = Table(layout.read_features(table))
        binned = Binned(tuple(self.features), recode(self.features, X))
        covariates = Covariates(X, None, binned)
        prediction = np.zeros(len(like))
        if self.model is not None:
            prediction = self.predict(self.for_model(covariates, like), self.folds(position, like))
        weight = self.design.inverse_propensity[like]
        weight = weight if layout.weight is None else weight * numbers[layout.weight]
        responses = [numbers[own] for own in (name, denominator) if own is not None]
        rows = Rows(covariates, like, position, responses, weight, prediction)
        return rows, checksum(batch, design)

    def folds(self, position: Ints, like: Ints) -> Ints:
        if self.fold_of_row is not None:
            return self.fold_of_row[like]
        mixed = mix((position + self.salt).astype(np.uint64)) >> np.uint64(32)
        return (mixed * np.uint64(N_FOLDS) >> np.uint64(32)).astype(np.uint8)

    def for_model(self, rows: Covariates, like: Ints) -> Covariates:
        if self.model_columns is None:
            strata = self.design.stratum
            return replace(rows, stratum=None if strata is None else strata[like])
        return replace(rows.columns(self.model_columns), stratum=None)

    def predict(self, rows: Covariates, fold: Ints) -> Floats:
        assert self.model is not None
        prediction = np.empty(len(rows))
        for k in range(N_FOLDS):
            if len(own := np.flatnonzero(fold == k)):
                prediction[own] = self.model(rows.take(own), k)
        return prediction


class StreamTabulation(Tabulation):
    """Its estimand holds the stand-in's rows, and the design of all."""

    def __init__(self, estimand: MeanContrast, keys: Keys) -> None:
        super().__init__(estimand, estimand, keys)
        weight = estimand.target.columns.get("weight")
        self.mean_weight = 1.0 if weight is None else float(weight.mean() or 1)
        self.cubes = np.zeros((2, *[self.width] * 3))  # of all rows' vectors, by arm
        self.predicted = np.zeros((3, len(estimand.target)))  # see `sum_predictions`

    def addends(self, rows: slice) -> list[Addends | None]:
        """The sample serves for the draws alone."""
        return [None, None, super().addends(rows)[2]]

    def streamed(self, rows: Rows, some: slice, n_rows: int) -> tuple[list[Addends | None], Floats]:
        """What some rows add to the tables, and to ``cubes``."""
        like, weight = rows.like[some], rows.weight[some] / self.mean_weight
        responses = [own[some] for own in rows.responses]
        vectors = self.vectors_of(self.linear.columns_of(responses, rows.prediction[some]), weight)
        events = responses[0] if self.estimand.is_binary else None
        tags = self.tags_of(rows.position[some], n_rows)
        moments = self.moments(like, tags, events, responses, vectors)
        by_row, slot = np.array(vectors), self.terms.slot
        squares = (by_row[:, None] * by_row).reshape(-1, len(like))
        cubes = np.array([squares @ (by_row * (moments.place == arm)).T for arm in (0, 1)])
        slots = None if slot is None else Addends(slot[like], by_row.T.copy())
        return [moments, slots, None], cubes.reshape(self.cubes.shape)

    def sum_predictions(self, rows: Rows) -> Floats:
        """Return the rows' count, and their predictions' sum and sum of squares, by ``like``."""
        centred = rows.prediction - np.mean(self.estimand.prediction())
        return np.array([sum_by(rows.like, centred**k, self.predicted.shape[1]) for k in range(3)])

    def skewness(self, everyone: Estimates) -> Floats:
        """Of all the rows: a sample may have none of the rare values that make it."""
        if self.terms.has_clusters:
            assert everyone.by_slot is not None
            assert self.terms.slot is not None
            slot = self.estimand.target.design.per_unit(self.terms.slot)
            return self.skewness_of(np.append(everyone.by_slot[0], 0)[slot])
        variances, counts = everyone.parts[0, :2], self.estimand.units.counts.sum(axis=0)
        skewness = self.sum_cubes(everyone) * np.sqrt(counts) / variances**1.5
        return np.append(np.where(variances > 1e-24 * variances.sum(), skewness, 0), 0)

    def sum_cubes(self, everyone: Estimates) -> Floats:
        """Of each arm's influences."""
        loadings = everyone.loadings[0]
        return np.einsum("aijk,ai,aj,ak->a", self.cubes, loadings, loadings, loadings)


class Totals(NamedTuple):
    arrays: list[list[Floats | None]]  # for each of the tables
    cubes: Any
    predicted: Any
    checksum: int


@dataclass(frozen=True, eq=False)
class StreamedRows(RowsInMemory):
    """``covariates`` are the stand-in's."""

    tabulation: StreamTabulation
    source: Any = None
    reader: Any = None
    checksum: int = 0
    numbers_per_pass: ClassVar[int] = 20_000_000  # a pass costs more here than memory does

    def fill(self, family: Family, tables: list[Tables], among: RowFilter | None = None) -> None:
        source: Source = self.source
        blocks = [own.batch for own in tables]
        work = partial(
            _add_part, family, blocks, self.tabulation, self.reader, source.n_rows, among
        )
        totals = source.reduce(work, _add_totals, self.reader.layout.columns)
        if totals.checksum % 2**64 != self.checksum:
            raise InputError(
                "The table's rows, or their order, changed between two readings. Let its writer "
                "finish; or, for Dask, persist() it or write it to Parquet first."
            )
        self.tabulation.cubes, self.tabulation.predicted = totals.cubes, totals.predicted
        for own, arrays in zip(tables, totals.arrays, strict=True):
            own.joint, own.arrays[:2] = None, arrays[:2]
        if any(own.arrays[2] is not None for own in tables):
            super().fill(family, tables, among)


def _add_part(
    family: Family,
    blocks: list[Blocks],
    tabulation: StreamTabulation,
    reader: RowReader,
    n_rows: int,
    among: RowFilter | None,
    batches: Iterable[Batch],
) -> Totals:
    tables = [Tables(own, tabulation.shapes(False), n_rows) for own in blocks]
    sides = np.unique(np.concatenate([own.blocks.ravel() for own in blocks]))
    cubes, predicted, total = (
        np.zeros_like(tabulation.cubes),
        np.zeros_like(tabulation.predicted),
        0,
    )
    for batch in batches:
        rows, own_checksum = reader.read(batch)
        total += own_checksum
        predicted += tabulation.sum_predictions(rows)
        codes = family.code(lambda: rows.covariates.table, rows.covariates.binned.codes, sides)  # noqa: B023
        is_in = None if among is None else among(rows.covariates.table)
        for start in range(0, len(rows.like), CHUNK_ROWS):
            some = slice(start, start + CHUNK_ROWS)
            addends, own_cubes = tabulation.streamed(rows, some, n_rows)
            addends = addends if is_in is None else keep_rows(addends, is_in[some])
            chunk, cubes = np.ascontiguousarray(codes[:, some]), cubes + own_cubes
            for own in tables:
                own.add(chunk, addends, 0, 1)
    return Totals([own.separate() for own in tables], cubes, predicted, total)


def _add_totals(first: Totals, second: Totals) -> Totals:
    arrays = [
        [None if a is None or b is None else a + b for a, b in zip(*pair, strict=True)]
        for pair in zip(first.arrays, second.arrays, strict=True)
    ]
    return Totals(
        arrays,
        first.cubes + second.cubes,
        first.predicted + second.predicted,
        first.checksum + second.checksum,
    )
