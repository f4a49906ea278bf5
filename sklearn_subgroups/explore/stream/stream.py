"""A table after its census: an experiment in memory that stands in for it, and its surveys."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

from ..._core.design_checks import (
    Failure,
    check_columns_alone,
    check_losses,
    check_unused,
    is_clear_gap,
    predicts_a_gap,
)
from ..._core.effect import Keys, MeanContrast, estimand_of
from ..._core.errors import InputError, MissingDataWarning, warn
from ..._core.experiment import Experiment, SampleCounts
from ..._core.nuisance import Covariates, Learner, Training
from ..._core.splitting import assign_folds
from ..._core.target import Design, Target, make_target, per_group, renumber, sum_by
from ..._core.text.wording import count
from ..._core.typing import Ints
from .._comparisons import Plan
from .census import POSITION, join, take_census
from .layout import Layout
from .places import Places
from .rows import N_FOLDS, RowReader, StreamedRows, StreamTabulation
from .sources import Batch, Source
from .survey import StreamSurvey


class Stream:
    """``X`` and ``y`` hold a fair sample of the rows that take part, and a few examples."""

    survey = StreamSurvey

    def __init__(self, source: Source, layout: Layout, rng: np.random.Generator) -> None:
        self.source, self.layout = source, layout
        self.census = census = take_census(source, layout, rng)
        labels = pd.Series([label for label in census.arms if label is not None], dtype=object)
        make_target(np.zeros(len(labels)), labels, treated=layout.treated, control=layout.control)
        if not census.sizes:
            raise InputError(f"No row has all of {layout.roles}. Check these columns.")
        self.places = places = Places.of(census)
        self._check_clusters()

        table = join([*census.sample, *census.examples])
        self.position, first = np.unique(table[POSITION].to_numpy(), return_index=True)
        self.is_sampled, table = first < sum(map(len, census.sample)), table.take(first)
        self.X, self.y = layout.split(table)
        self.watched = table.select(layout.watched).to_pandas(ignore_metadata=True)
        self.place = places.find(layout.read_design(Batch(table, 0, "", 0)))
        self.example = per_group(np.arange(len(table)), places.cell[self.place])[places.cell]
        self.salt = int(rng.integers(2**62))
        self.stratum_of_cell = pd.factorize(pd.Series([cell[1:] for cell in places.numbers]))[0]
        self.keys = self._draw_keys(rng)
        self.n_rows = np.array([census.sizes[cell] for cell in places.numbers])  # by cell
        n_lost = sum(n for cell, n in census.no_outcome.items() if self._is_compared(cell[0]))
        if n_aside := n_lost + census.unlabelled.total():
            warn(
                f"Values are missing in {count(n_aside, 'row')}. Such rows take no part. Results "
                "are biased if the treatment affects who goes missing.",
                code="missing_values",
                category=MissingDataWarning,
            )

    @property
    def sampled_share(self) -> float:
        return len(self.X) / int(self.n_rows.sum())

    def rows(
        self,
        plan: Plan,
        rows: Covariates,
        learner: Learner,
        columns: list[int] | None,
        rng: np.random.Generator,
    ) -> StreamedRows:
        """Of one comparison. Least squares on ``columns``, if given, replace the ``learner``."""
        included = plan.experiment.everyone.included
        own, places = np.flatnonzero(included), np.flatnonzero(included[self.example])
        # One more row stands for each place, since the sample may have none there.
        target = plan.experiment.everyone.take(np.append(own, self.example[places]))
        row_of_place = np.full(len(self.places) + 1, -1)
        row_of_place[places] = len(own) + np.arange(len(places))
        like, design = row_of_place[self.place[own]], self._true_design(target, places)
        if target.cluster is None:
            vars(target)["design"], fold_of_row = design, None
        else:
            group = renumber(np.append(self.place[own], places))
            target = replace(target, columns={**target.columns, "cluster": group})
            fold_of_row = assign_folds(target, N_FOLDS, rng)
        reader = RowReader(
            *(self.layout, self.places, plan.outcome, rows.binned.features, columns),
            *(row_of_place, design, fold_of_row, self.salt),
        )
        fold, prediction = reader.folds(self.position[own], like), None
        # An extreme that is here as an example would mislead the model.
        fair = np.flatnonzero(self.is_sampled[own] & design.comparable[like])
        learner = learner if columns is None else Learner(LinearRegression())
        if learner.model is not None and len(np.unique(fold[fair])) == N_FOLDS:
            known, outcome = reader.for_model(rows, like), estimand_of(target).working_outcome
            weight = design.inverse_propensity[fair] ** 2
            training = Training(known.take(fair), outcome[fair], fold[fair], weight)
            reader = replace(reader, model=learner.fit_folds(training, rng))
            prediction = np.resize(reader.predict(known, fold), len(target))
        estimand = estimand_of(target, prediction)
        assert isinstance(estimand, MeanContrast)
        tabulation = StreamTabulation(estimand, self._keys_of(own, places))
        return StreamedRows(rows, tabulation, None, self.source, reader, self.census.checksum)

    def counts(self, plan: Plan | None, sampled: SampleCounts) -> SampleCounts:
        """Of all the rows. Without a ``plan``, the treated arms count as one."""
        census, places = self.census, self.places
        arm = self.y["treatment"].to_numpy() if plan is None else plan.experiment.everyone.arm
        arm_of_cell = per_group(arm[self.example], places.cell)
        n_control, n_treated = (int(self.n_rows[arm_of_cell == own].sum()) for own in (0, 1))
        strata = self.stratum_of_cell
        has_arm = [np.isin(strata, strata[arm_of_cell == own]) for own in (0, 1)]
        arm_of_label = dict(zip((cell[0] for cell in places.numbers), arm_of_cell, strict=True))
        lost = [
            sum(n for cell, n in census.no_outcome.items() if arm_of_label.get(cell[0]) == own)
            for own in (0, 1)
        ]
        n_no_outcome, n_unlabelled = census.no_outcome.total(), census.unlabelled.total()
        labels = replace(sampled.labels, n_unlabelled=n_unlabelled, n_no_outcome=(lost[0], lost[1]))
        return replace(
            sampled,
            labels=labels,
            n_treated=n_treated,
            n_control=n_control,
            n_other_arm=self.source.n_rows - n_treated - n_control - n_no_outcome - n_unlabelled,
            n_unlabelled=n_unlabelled,
            n_no_outcome=n_no_outcome,
            n_one_armed=int(self.n_rows[(arm_of_cell >= 0) & ~(has_arm[0] & has_arm[1])].sum()),
            n_clusters=sampled.n_clusters and int(places.n_units[arm[self.example] >= 0].sum()),
        )

    def check_design(self, experiment: Experiment) -> Iterator[Failure]:
        """Yield what the usual checks would miss, as they see only the sample's features."""
        target, rows = experiment.target, np.arange(len(self.X))
        # Few units recur in a sample, so all of it is read.
        features = [column for _, column in self.X.items()]
        yield from check_columns_alone(features, target, rows, True, are_features=True)
        yield from check_unused(self.watched, target, rows, True, experiment.inspection.waivers)
        if self.census.no_outcome:
            size = self.n_rows.sum() / self.places.n_units.sum()
            yield from check_losses(self._count_losses(target), target, size)

    @staticmethod
    def check_predictions(plans: list[Plan], surveys: list[Any]) -> Iterator[Failure]:
        """A gap too small for the sample to show can still be all of a large table's effect."""
        for plan, survey in zip(plans, surveys, strict=True):
            (gap, z), overall = survey.prediction_gap(), survey.effect_of_all.overall
            scale = abs(overall.mean_control) if overall.scale.is_ratio else 1  # the outcome's
            if is_clear_gap(z, len(plans)) and abs(gap) > scale * overall.standard_error:
                yield predicts_a_gap(plan.experiment.target, z)
                return

    def _count_losses(self, target: Target) -> pd.DataFrame:
        """Return the table that ``check_losses`` takes, of all the rows."""
        census = self.census
        arm_of_cell = per_group(target.design.arm[self.example], self.places.cell)
        arms = {cell[0]: arm for cell, arm in zip(self.places.numbers, arm_of_cell, strict=True)}
        cells = [
            (arms[cell[0]], repr(cell[1:]), census.no_outcome[cell], n_assigned)
            for cell, n_assigned in (census.sizes + census.no_outcome).items()
            if cell[0] in arms
        ]
        return pd.DataFrame(cells, columns=["arm", "stratum", "lost", "assigned"])

    def _is_compared(self, label: Any) -> bool:
        return self.layout.compared is None or label is None or label in self.layout.compared

    def _true_design(self, target: Target, places: Ints) -> Design:
        """With the counts of all the units. The last rows of ``target`` stand for ``places``."""
        design, last = Design(target.treated, None, target.stratum, None), slice(-len(places), None)
        cell = target.treated[last] + 2 * (0 if target.stratum is None else target.stratum[last])
        counts = sum_by(cell, self.places.n_units[places], design.unit_counts.size)
        design.unit_counts = counts.astype(np.int64).reshape(-1, 2)
        return design

    def _draw_keys(self, rng: np.random.Generator) -> tuple[Ints, Ints, Ints]:
        """For each sampled row, each place, and each place's stratum. Comparisons share them."""
        rows = np.full(len(self.X), self.is_sampled.sum(), dtype=np.int32)
        rows[self.is_sampled] = rng.permutation(self.is_sampled.sum())
        places = rng.permutation(len(self.places)).astype(np.int32)
        stratum = self.stratum_of_cell[self.places.cell]
        return rows, places, per_group(places, stratum)[stratum]

    def _keys_of(self, own: Ints, places: Ints) -> Keys:
        of_row, of_place, of_stratum = self.keys
        place, n_drawn = np.append(self.place[own], places), int(self.is_sampled.sum())
        if self.layout.cluster is not None:
            return Keys(of_place[place], of_stratum[place], len(self.places))
        unit = np.append(of_row[own], np.full(len(places), n_drawn, dtype=np.int32))
        return Keys(unit, of_stratum[place], int(self.n_rows.sum()), n_drawn)

    def _check_clusters(self) -> None:
        if (shared := self.places.shared) is None or not len(shared):
            return
        find, layout = partial(_labels_of, self.layout, shared[0]), self.layout
        label = self.source.reduce(find, operator.add, layout.columns)[0]
        raise InputError(
            f"Column {' or '.join(map(repr, layout.labelled))} varies inside "
            f"{count(len(np.unique(shared)), 'cluster')}, such as cluster {label!r}. A cluster is "
            "randomised as a whole. If its labels repeat in different places, make them unique."
        )


def _labels_of(layout: Layout, wanted: np.uint64, batches: Iterable[Batch]) -> list[Any]:
    return [
        label
        for batch in batches
        for is_it in [layout.read_design(batch).clusters == wanted]
        for label in batch.table[layout.cluster].filter(is_it)[:1].to_pylist()
    ]
