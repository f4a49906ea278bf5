"""Where the explorer's rows come from. Memory is the source that has one batch."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._core.effect import EffectEstimate, Sample
from .._core.effect.equal_risk import fit_difference
from .._core.effect.models import Cox, NoEstimate
from .._core.effect.multipliers import Keys
from .._core.effect.protocol import Protocol
from .._core.effect.shrinkage import InfluenceShape
from .._core.effect.tabulation import (
    BY_ARM,
    BY_BIN,
    BY_BUCKET,
    BY_SLOT,
    BinnedTabulation,
    Tabulation,
)
from .._core.experiment import Experiment, SampleCounts, count_sample
from .._core.holdout import SampleSplitter
from .._core.nuisance import Covariates, Learner
from .._core.rules import Rule
from .._core.seeds import make_generator
from .._core.target import Target
from .._core.typing import Bools
from ._companions import Companions, find_companions
from ._comparisons import Plan
from ._cross_tables import Batch, Pass, RowFilter, Tables, merge_tables
from ._family import Family, Scope
from ._order import in_canonical_order, with_columns_in_order
from ._planned import RiskGroups
from ._refit import Refitter
from ._shrunken import MAX_MODEL_ROWS, ModelledRows
from ._tiers import Criteria

MAX_LEARNING_ROWS = 50_000
AUTO = Learner("auto", max_rows=MAX_LEARNING_ROWS)
ROWS_TO_REPEAT, MAX_REPEATS = 1600, 16


class Overall(NamedTuple):
    """What the guards of a search need of all the rows of a comparison."""

    estimate: EffectEstimate
    shape: InfluenceShape


class ComparedRows(ABC):
    """The rows of one treated arm and control, with one outcome. They can be summed many times."""

    tabulation: Tabulation
    # The size of the tables that one pass over the rows may fill.
    numbers_per_pass: ClassVar[int] = 2_000_000

    @abstractmethod
    def run(self, job: Pass, among: RowFilter | None = None) -> list[Tables]:
        """Add every row to the tables of a pass; or only those that ``among`` selects."""

    @abstractmethod
    def run_first(self, job: Pass, alpha: float) -> tuple[list[Tables], Overall]:
        """Do the same, and estimate the overall effect."""

    @property
    def refitter(self) -> Refitter | None:
        """What fits the protocol's model to single subgroups, if there is one."""
        return None

    def fit_model(self) -> ModelledRows | None:
        """Return the effect model's predictions, if the rows are at hand and not too many."""
        return None

    def details(self, rule: Rule, alpha: float) -> list[dict[str, Any]]:
        """Return what only the rows can say of those inside a rule, and of those outside it."""
        return [{}, {}]

    def exact_difference(self, rule: Rule) -> float:
        """Return the fitted ratio of ratios at equal risk, as a rise; NaN if there is none."""
        return math.nan

    def companions(self, differences: list[Any], family: Family, criteria: Criteria) -> Companions:
        """``differences`` are the rules that are listed as such, or risk groups' labels."""
        return Companions()


@dataclass(frozen=True, eq=False)
class Source:
    """An experiment's rows. Here all are at hand; a ``Stream`` has only a fair sample at hand."""

    experiment: Experiment
    n_jobs: int | None

    def in_order(self, rows: Covariates) -> tuple[Source, Covariates]:
        """Return the source and its coded rows, in an order that does not depend on the file's."""
        experiment, rows = in_canonical_order(self.experiment, rows)
        return replace(self, experiment=experiment), rows

    def group_by_risk(self, rows: Covariates, n_groups: int) -> RiskGroups:
        """Return groups by the prediction of the first outcome, from all the arms together."""
        target = self.experiment.target.comparison(None, 0)
        sample = _cross_fit(rows, target, AUTO, make_generator(0))
        risk = np.broadcast_to(sample.prediction, len(rows))
        name = "predicted risk" if sample.estimand.has_events else "predicted outcome"
        return RiskGroups.of(
            -risk if target.measure.kind.is_of_times else risk, rows, n_groups, name
        )

    def fix_family(self, rows: Covariates, scope: Scope) -> tuple[Family, Covariates]:
        """Return the subgroups to test, and the rows at hand as they are coded for them."""
        return Family.of(rows, scope), rows

    def draw_keys(self, rng: np.random.Generator) -> Keys:
        return Keys.draw(self.experiment.target.design, rng)

    def compare(
        self, plan: Plan, rows: Covariates, keys: Keys, rng: np.random.Generator
    ) -> ComparedRows:
        """Return a plan's rows, with their outcome model. ``rows`` are its own."""
        if plan.adjusted_for is None:
            sample = _cross_fit(rows, plan.target, plan.learner, rng)
        else:
            splitter = SampleSplitter(rows.columns(plan.adjusted_for), plan.target, plan.learner)
            sample = splitter.adjust_by_least_squares(plan.is_conditional)
        if not plan.learns_risk and not sample.estimand.is_collapsible:
            sample = replace(sample, risk=_cross_fit(rows, plan.target, AUTO, rng).prediction)
        among = slice(None) if plan.among is None else plan.among
        tabulation, summed = sample.tabulate(keys, among)
        batch = Batch(rows, summed, np.arange(len(rows)), tabulation.buckets.of_row)
        return RowsInMemory(tabulation, sample, batch, self.n_jobs)

    def count_sample(self, everyone: Target, target: Target) -> SampleCounts:
        """Count all the rows, of which these are at hand. ``target`` holds those that take part."""
        return count_sample(everyone, target)

    def count_rows(self, rule: Rule) -> int | None:
        """Return how many rows that take part are in the rule, if that takes no further pass."""
        return int(self.experiment.taking_part(rule.mask(self.experiment.table.data)).sum())


@dataclass(frozen=True, eq=False)
class RowsInMemory(ComparedRows):
    tabulation: Tabulation
    sample: Sample
    batch: Batch
    n_jobs: int | None

    def run(self, job: Pass, among: RowFilter | None = None) -> list[Tables]:
        batch = self.batch
        if among is not None:
            batch = batch.take(
                np.flatnonzero(among(batch.covariates.table)[batch.covariates.positions()])
            )
        if batch.bucket is None or self.tabulation.buckets.drawn_share == 1:
            return job.add([batch], self.n_jobs)
        # The draws' tables are large, so their few rows are best added all together.
        drawn = job.only(BY_BUCKET).add(
            [batch.take(np.flatnonzero(batch.bucket >= 0))], self.n_jobs
        )
        others = job.only(BY_ARM, BY_SLOT, BY_BIN).add([batch._replace(bucket=None)], self.n_jobs)
        return merge_tables(others, drawn)

    def run_first(self, job: Pass, alpha: float) -> tuple[list[Tables], Overall]:
        shape = self.sample.influence_shape(self.tabulation.slots.is_split)
        return self.run(job), Overall(self.sample.overall(alpha), shape)

    def fit_model(self) -> ModelledRows | None:
        if len(self.sample) > MAX_MODEL_ROWS:
            return None
        return ModelledRows.of(self.sample, self.batch.covariates, self.n_jobs)

    def details(self, rule: Rule, alpha: float) -> list[dict[str, Any]]:
        if not self.sample.measure.kind.is_of_times:
            return super().details(rule, alpha)
        inside = self._mask(rule)
        return [self.sample.details(side, alpha) for side in (inside, ~inside)]

    @cached_property
    def refitter(self) -> Refitter | None:
        protocol = self.sample.protocol
        is_for_all_tiers = protocol is not None
        if (
            isinstance(self.tabulation, BinnedTabulation)
            and self.sample.measure.name == "hazard_ratio"
        ):
            protocol = protocol or Protocol.of(self.sample, Cox)
        if protocol is None:
            return None
        rows, slots = self.batch.covariates, self.tabulation.slots
        return Refitter(protocol, rows, slots, self.batch.rows.slot, is_for_all_tiers)

    def exact_difference(self, rule: Rule) -> float:
        try:
            return float(fit_difference(self.sample, self._mask(rule)).rises[0])
        except NoEstimate:
            return math.nan

    def companions(self, differences: list[Any], family: Family, criteria: Criteria) -> Companions:
        groups, positions = {}, self.batch.covariates.positions()
        for side in family.sides:
            if isinstance(risk := side.source, RiskGroups):
                groups = {label: risk.codes[positions] == k for k, label in enumerate(risk.labels)}
        is_wanted = self.sample.estimand.is_binary
        masks = [
            groups[rule] if isinstance(rule, str) else self._mask(rule)
            for rule in differences
            if is_wanted
        ]
        return find_companions(self.sample, criteria, masks, groups)

    def _mask(self, rule: Rule) -> Bools:
        covariates = self.batch.covariates
        return rule.mask(covariates.table.data)[covariates.positions()]


def _cross_fit(
    rows: Covariates, target: Target, learner: Learner, rng: np.random.Generator
) -> Sample:
    """Return the rows, adjusted out of fold.

    The built-in model's folds follow from the rows' order alone, so that no seed can be shopped
    for. On few rows one draw of them would still be noisy, so several are averaged.
    """
    if not isinstance(learner.model, str):
        return SampleSplitter(rows, target, learner).adjust_all(rng)
    splitter = SampleSplitter(with_columns_in_order(rows), target, learner)
    n_repeats = min(max(ROWS_TO_REPEAT // len(target), 1), MAX_REPEATS)
    return splitter.adjust_all(make_generator(0), n_repeats)
