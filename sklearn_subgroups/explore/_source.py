"""Where the explorer's rows come from. Memory is the source that has one batch."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._core.effect import EffectEstimate, Sample
from .._core.effect.multipliers import Keys
from .._core.effect.tabulation import Tabulation
from .._core.experiment import Experiment, SampleCounts, count_sample
from .._core.holdout import SampleSplitter
from .._core.nuisance import Covariates
from .._core.rules import Rule
from .._core.target import Target
from .._core.typing import Floats
from ._comparisons import Plan
from ._cross_tables import Batch, Pass, Tables
from ._family import Family, Scope


class Overall(NamedTuple):
    """What the guards of a search need of all the rows of a comparison."""

    estimate: EffectEstimate
    skewness: Floats  # of the units' influences, for each part of the variance


class ComparedRows(ABC):
    """The rows of one treated arm and control, with one outcome. They can be summed many times."""

    tabulation: Tabulation
    # The size of the tables that one pass over the rows may fill.
    numbers_per_pass: ClassVar[int] = 2_000_000

    @abstractmethod
    def run(self, job: Pass) -> list[Tables]:
        """Add every row to the tables of a pass."""

    @abstractmethod
    def run_first(self, job: Pass, alpha: float) -> tuple[list[Tables], Overall]:
        """Do the same, and estimate the overall effect."""

    def details(self, rule: Rule) -> list[dict[str, Any]]:
        """Return what only the rows can say of those inside a rule, and of those outside it."""
        return [{}, {}]


@dataclass(frozen=True, eq=False)
class Source:
    """An experiment's rows. Here all are at hand; a ``Stream`` has only a fair sample at hand."""

    experiment: Experiment
    n_jobs: int | None

    def fix_family(self, rows: Covariates, scope: Scope) -> tuple[Family, Covariates]:
        """Return the subgroups to test, and the rows at hand as they are coded for them."""
        return Family.of(rows, scope), rows

    def draw_keys(self, rng: np.random.Generator) -> Keys:
        return Keys.draw(self.experiment.target.design, rng)

    def compare(
        self, plan: Plan, rows: Covariates, keys: Keys, rng: np.random.Generator
    ) -> ComparedRows:
        """Return a plan's rows, with their outcome model. ``rows`` are its own."""
        splitter = SampleSplitter(rows, plan.target, plan.learner)
        if plan.adjusted_for is None:
            sample = splitter.adjust_all(rng)
        else:
            covariates = rows.columns(plan.adjusted_for)
            sample = replace(splitter, rows=covariates).adjust_by_least_squares()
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

    def run(self, job: Pass) -> list[Tables]:
        return job.add([self.batch], self.n_jobs)

    def run_first(self, job: Pass, alpha: float) -> tuple[list[Tables], Overall]:
        skewness = self.sample.influence_skewness(self.tabulation.slots.is_split)
        return self.run(job), Overall(self.sample.overall(alpha), skewness)

    def details(self, rule: Rule) -> list[dict[str, Any]]:
        if not self.sample.measure.kind.is_of_times:
            return super().details(rule)
        inside = rule.mask(self.batch.covariates.own_table().data)
        return [self.sample.details(side) for side in (inside, ~inside)]
