"""A table too large for memory, as a source: its census, and a sample that is held at hand."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

from ..._core.design_checks import Failure, check_columns_alone, check_losses, check_unused
from ..._core.effect import sample_of
from ..._core.effect.equal_risk import EqualOdds, rows_and_risks
from ..._core.effect.multipliers import Keys
from ..._core.effect.slots import Places, Slots
from ..._core.effect.tabulation import Tabulation
from ..._core.errors import InputError, MissingDataWarning, warn
from ..._core.experiment import Experiment, SampleCounts, count_sample
from ..._core.features import Binned, recode
from ..._core.nuisance import Covariates, Learner, Training
from ..._core.rules import Rule
from ..._core.splitting import assign_folds
from ..._core.target import Target, make_target, per_group
from ..._core.text.wording import count
from ..._core.typing import Bools, Ints
from .._comparisons import Plan
from .._cross_tables import Batch
from .._family import Family, Scope
from .._planned import RiskGroups
from .._source import AUTO, Source
from .census import POSITION, Census, fits_in_sample, join, read_whole, take_census
from .layout import Layout
from .places import PlaceIndex
from .rows import N_FOLDS, FoldModel, RowReader, StreamedRows
from .tables import ExternalTable, FileBatch

NEEDS_MEMORY = "needs every row at hand. Read the table into memory and use fit, or leave it out."


def source_of(
    table: ExternalTable,
    layout: Layout,
    read: Callable[[pd.DataFrame, pd.DataFrame], Experiment],
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Source:
    """Read a small table whole; or take a large one's census. ``read`` checks ``X`` and ``y``."""
    layout = layout.among(table.schema.names)
    if fits_in_sample(table):
        return Source(read(*layout.split(read_whole(table, layout))), n_jobs)
    census = take_census(table, layout, rng)
    labels = pd.Series([label for label in census.arms if label is not None], dtype=object)
    make_target(np.zeros(len(labels)), labels, treated=layout.treated, control=layout.control)
    if not census.sizes:
        raise InputError(f"No row has all of {layout.roles}. Check these columns.")
    index = PlaceIndex.of(census)
    _check_clusters(table, layout, index)
    _warn_of_gaps(census, layout)

    rows = join([*census.sample, *census.examples])
    position, first = np.unique(rows[POSITION].to_numpy(), return_index=True)
    rows = rows.take(first)
    stream = Stream(
        experiment=read(*layout.split(rows)),
        n_jobs=n_jobs,
        table=table,
        layout=layout,
        census=census,
        index=index,
        position=position,
        is_sampled=first < sum(map(len, census.sample)),
        place=index.find(layout.read_design(FileBatch(rows, 0, "", 0))),
        watched=rows.select(layout.watched).to_pandas(ignore_metadata=True),
        salt=int(rng.integers(2**62)),
    )
    stream.experiment.inspection.enforce(stream.failed_checks())
    return stream


@dataclass(frozen=True, eq=False)
class Stream(Source):
    """``experiment`` holds a fair sample of the rows that take part, and a few examples."""

    table: ExternalTable
    layout: Layout
    census: Census
    index: PlaceIndex
    # For each row at hand:
    position: Ints  # in the table
    is_sampled: Bools  # if not, it is an example
    place: Ints  # in `index`
    watched: pd.DataFrame  # the columns that only the design checks read
    salt: int  # for the folds

    def in_order(self, rows: Covariates) -> tuple[Source, Covariates]:
        return self, rows

    def group_by_risk(self, rows: Covariates, n_groups: int) -> RiskGroups:
        raise InputError(f"{n_groups} {NEEDS_MEMORY}", parameter="risk_groups")

    def fix_family(self, rows: Covariates, scope: Scope) -> tuple[Family, Covariates]:
        min_size = int(scope.min_size * (len(self.position) / int(self._n_rows.sum())))
        family = Family.of(rows, scope._replace(min_size=min_size), is_sample=True)
        family, features = family.binned_by_cuts(rows.binned.features)
        return family, replace(rows, binned=Binned(features, recode(features, rows.table)))

    def count_rows(self, rule: Rule) -> None:
        return None

    def count_sample(self, everyone: Target, target: Target) -> SampleCounts:
        census, index, sampled = self.census, self.index, count_sample(everyone, target)
        arm_of_cell = per_group(everyone.arm[self._example], index.cell)
        strata = self._stratum_of_cell
        n_control, n_treated = (int(self._n_rows[arm_of_cell == arm].sum()) for arm in (0, 1))
        has_arm = [np.isin(strata, strata[arm_of_cell == arm]) for arm in (0, 1)]
        arm_of_label = dict(zip((cell[0] for cell in index.numbers), arm_of_cell, strict=True))
        lost = [
            sum(n for cell, n in census.no_outcome.items() if arm_of_label.get(cell[0]) == arm)
            for arm in (0, 1)
        ]
        n_no_outcome, n_unlabelled = census.no_outcome.total(), census.unlabelled.total()
        labels = replace(sampled.labels, n_unlabelled=n_unlabelled, n_no_outcome=(lost[0], lost[1]))
        n_units = int(index.n_units[everyone.included[self._example]].sum())
        return replace(
            sampled,
            labels=labels,
            n_treated=n_treated,
            n_control=n_control,
            n_other_arm=self.table.n_rows - n_treated - n_control - n_no_outcome - n_unlabelled,
            n_unlabelled=n_unlabelled,
            n_no_outcome=n_no_outcome,
            n_one_armed=int(self._n_rows[(arm_of_cell >= 0) & ~(has_arm[0] & has_arm[1])].sum()),
            n_clusters=n_units if sampled.n_clusters else 0,
        )

    def compare(
        self, plan: Plan, rows: Covariates, keys: Keys, rng: np.random.Generator
    ) -> StreamedRows:
        """Return one comparison's rows. The design is the census's, and the model the sample's."""
        if plan.is_conditional:
            raise InputError(f"True {NEEDS_MEMORY}", parameter="conditional")
        target, at_hand = plan.target, np.flatnonzero(plan.everyone.included)
        used = np.flatnonzero(plan.everyone.included[self._example])
        place_of_index = np.full(len(self.index) + 1, -1)
        place_of_index[used] = np.arange(len(used))
        of_places = plan.everyone.take(self._example[used])
        stratum, has_clusters = of_places.stratum, of_places.cluster is not None
        cell = of_places.treated + (0 if stratum is None else 2 * stratum)
        n_units = self.index.n_units[used]
        places = Places(cell, n_units, stratum is not None, not has_clusters, has_clusters)
        place = place_of_index[self.place[at_hand]]
        keys = keys.take(at_hand, used)
        slots = Slots.joined(places, keys.place, keys.stratum)

        fold_of_place = None
        if has_clusters:
            by_place = {**of_places.columns, "cluster": np.arange(len(used))}
            fold_of_place = assign_folds(replace(of_places, columns=by_place), N_FOLDS, rng)
        model = FoldModel(plan.adjusted_for, stratum, fold_of_place, self.salt)
        position = self.position[at_hand]
        fold = model.folds(position, place)
        # An extreme that is here as an example would mislead the model.
        fair = np.flatnonzero(self.is_sampled[at_hand] & (slots.of_place[place] >= 0))

        def learn(model: FoldModel, learner: Learner) -> FoldModel:
            if learner.model is None or len(np.unique(fold[fair])) < N_FOLDS:
                return model
            known = model.inputs(rows, place).take(fair)
            weight = places.inverse_propensity[place[fair]]
            training = Training(
                known, sample_of(target).levelled_outcome[fair], fold[fair], weight**2
            )
            return replace(model, predict_fold=learner.fit_folds(training, rng))

        unfitted = replace(model, columns=None)
        model = learn(
            model, plan.learner if plan.adjusted_for is None else Learner(LinearRegression())
        )
        sample = sample_of(target, model.predict(rows, position, place))
        # A file's sums give no model's estimate, so a stratified odds ratio stays marginal.
        estimand = replace(sample.estimand, model=sample.estimand.marginal_model)
        equal_odds, risk_model = None, None
        if not estimand.is_collapsible:
            if not plan.learns_risk:
                risk_model = learn(unfitted, AUTO)
                sample = replace(sample, risk=risk_model.predict(rows, position, place))
            equal_odds = EqualOdds.of(*rows_and_risks(sample))
        weight = target.columns.get("weight", np.ones(1))
        reader = RowReader(
            layout=self.layout,
            index=self.index,
            outcome=plan.outcome,
            features=rows.binned.features,
            place_of_index=place_of_index,
            slots=slots,
            estimand=estimand,
            model=model,
            mean_weight=float(weight.mean() or 1),
            equal_odds=equal_odds,
            risk_model=risk_model,
        )
        sampled = reader.rows(target, sample.centred_prediction, place, sample.risk)
        tabulation = Tabulation.of(estimand, slots, keys, sampled, self.table.n_rows, fair)
        return StreamedRows(
            tabulation,
            self.table,
            reader,
            self.census.checksum,
            sample=Batch(rows, sampled, position, tabulation.buckets.of_row),
            plan=plan,
            inspection=self.experiment.inspection,
        )

    def draw_keys(self, rng: np.random.Generator) -> Keys:
        """Return keys for the rows at hand and the table's places. Examples are not drawn."""
        n_drawn = int(self.is_sampled.sum())
        of_row = np.full(len(self.position), n_drawn, dtype=np.int32)
        of_row[self.is_sampled] = rng.permutation(n_drawn)
        of_place = rng.permutation(len(self.index)).astype(np.int32)
        stratum = self._stratum_of_cell[self.index.cell]
        n_units = int(self._n_rows.sum()) if self.layout.cluster is None else len(self.index)
        return Keys(of_row, of_place, per_group(of_place, stratum)[stratum], n_units, n_drawn)

    def failed_checks(self) -> Iterator[Failure]:
        """Yield what the usual checks would miss, as they see only the sample's features."""
        experiment, census = self.experiment, self.census
        # Few units recur in a sample, so all of it is read.
        target, rows = experiment.target, np.arange(len(self.position))
        features = [column for _, column in experiment.table.data.items()]
        yield from check_columns_alone(features, target, rows, True, are_features=True)
        yield from check_unused(self.watched, target, rows, True, experiment.inspection.waivers)
        if not census.no_outcome:
            return
        arm_of_cell = per_group(target.design.arm[self._example], self.index.cell).tolist()
        arms = {cell[0]: arm for cell, arm in zip(self.index.numbers, arm_of_cell, strict=True)}
        cells = [
            (arms[cell[0]], repr(cell[1:]), census.no_outcome[cell], n_assigned)
            for cell, n_assigned in (census.sizes + census.no_outcome).items()
            if cell[0] in arms
        ]
        losses = pd.DataFrame(cells, columns=["arm", "stratum", "lost", "assigned"])
        yield from check_losses(losses, target, self._n_rows.sum() / self.index.n_units.sum())

    @cached_property
    def _example(self) -> Ints:
        """For each place, a row at hand of the same arm and stratum."""
        cell = self.index.cell
        return per_group(np.arange(len(self.place)), cell[self.place])[cell]

    @cached_property
    def _n_rows(self) -> Ints:
        """For each cell of the table."""
        return np.array([self.census.sizes[cell] for cell in self.index.numbers])

    @cached_property
    def _stratum_of_cell(self) -> Ints:
        return pd.factorize(pd.Series([cell[1:] for cell in self.index.numbers]))[0]


def _warn_of_gaps(census: Census, layout: Layout) -> None:
    n_lost = sum(
        n
        for (label, *_), n in census.no_outcome.items()
        if layout.compared is None or label is None or label in layout.compared
    )
    if n_aside := n_lost + census.unlabelled.total():
        warn(
            f"Values are missing in {count(n_aside, 'row')}. Such rows take no part. Results are "
            "biased if the treatment affects who goes missing.",
            code="missing_values",
            category=MissingDataWarning,
        )


def _check_clusters(table: ExternalTable, layout: Layout, index: PlaceIndex) -> None:
    """Refuse a cluster that has rows in several cells."""
    if (shared := index.shared) is None or not len(shared):
        return
    label = table.reduce(partial(_labels_of, layout, shared[0]), operator.add, layout.columns)[0]
    raise InputError(
        f"Column {' or '.join(map(repr, layout.labelled))} varies inside "
        f"{count(len(np.unique(shared)), 'cluster')}, such as cluster {label!r}. A cluster is "
        "randomised as a whole. If its labels repeat in different places, make them unique."
    )


def _labels_of(layout: Layout, wanted: np.uint64, batches: Iterable[FileBatch]) -> list[Any]:
    """Return the label of the cluster with this hash, once for each batch that holds it."""
    labels = []
    for batch in batches:
        is_wanted = layout.read_design(batch).clusters == wanted
        labels += batch.table[layout.cluster].filter(is_wanted)[:1].to_pylist()
    return labels
