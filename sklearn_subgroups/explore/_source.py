"""Where the explorer's rows come from. Memory is the source that has one batch."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._core.effect import EffectEstimate, Sample
from .._core.effect.multipliers import Keys
from .._core.effect.tabulation import Tabulation
from .._core.experiment import Experiment, SampleCounts, count_sample
from .._core.holdout import SampleSplitter
from .._core.nuisance import Covariates, Learner
from .._core.rules import Rule
from .._core.typing import Floats
from ._comparisons import Plan
from ._cross_tables import Batch, Pass, Tables
from ._family import Family, Scope


class Adjustment(NamedTuple):
    """How to take noise out of the outcome."""

    learner: Learner
    columns: list[int] | None  # if given, least squares on these replace the learner


class Everyone(NamedTuple):
    """What the guards of a search need of all the rows of a comparison."""

    overall: EffectEstimate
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
    def run_first(self, job: Pass, alpha: float) -> tuple[list[Tables], Everyone]:
        """Do the same, and estimate the overall effect."""

    def details(self, rule: Rule) -> list[dict[str, Any]]:
        """Return what only the rows can say of those inside a rule, and of those outside it."""
        return [{}, {}]


class Source(ABC):
    """An experiment's rows. ``experiment`` holds those at hand: all of them, or a fair sample."""

    experiment: Experiment

    @abstractmethod
    def check_design(self) -> None:
        """Run any design checks that the rows at hand are too few for."""

    @abstractmethod
    def fix_family(self, rows: Covariates, scope: Scope) -> tuple[Family, Covariates]:
        """Return the subgroups to test, and the rows at hand as they are coded for them."""

    @abstractmethod
    def compare(
        self,
        plans: Sequence[Plan],
        rows: Covariates,
        adjustment: Adjustment,
        model_rngs: Sequence[np.random.Generator],
        key_rng: np.random.Generator,
    ) -> list[ComparedRows]:
        """Return each plan's rows, with their outcome model."""

    @abstractmethod
    def count_sample(self, plan: Plan | None) -> SampleCounts:
        """Count the rows of a plan; or, with none, of all the treated arms as one."""

    def count_rows(self, rule: Rule) -> int | None:
        """Return how many rows that take part are in the rule, if that takes no further pass."""
        return None


@dataclass(frozen=True, eq=False)
class InMemory(Source):
    experiment: Experiment
    n_jobs: int | None

    def check_design(self) -> None:
        """There are none: every row is at hand."""

    def fix_family(self, rows: Covariates, scope: Scope) -> tuple[Family, Covariates]:
        return Family.of(rows, scope), rows

    def compare(
        self,
        plans: Sequence[Plan],
        rows: Covariates,
        adjustment: Adjustment,
        model_rngs: Sequence[np.random.Generator],
        key_rng: np.random.Generator,
    ) -> list[ComparedRows]:
        keys, compared = Keys.draw(self.experiment.target.design, key_rng), []
        for plan, rng in zip(plans, model_rngs, strict=True):
            covariates = plan.take(rows)
            splitter = SampleSplitter(covariates, plan.target, adjustment.learner)
            if adjustment.columns is None:
                sample = splitter.adjust_all(rng)
            else:
                splitter = replace(splitter, rows=covariates.columns(adjustment.columns))
                sample = splitter.adjust_by_least_squares()
            tabulation, summed = sample.tabulate(
                keys, slice(None) if plan.among is None else plan.among
            )
            batch = Batch(covariates, summed, 0, tabulation.buckets.of_row)
            compared.append(RowsInMemory(tabulation, sample, batch, self.n_jobs))
        return list(compared)

    def count_sample(self, plan: Plan | None) -> SampleCounts:
        if plan is None:
            return self.experiment.counts()
        return count_sample(plan.everyone, plan.target)

    def count_rows(self, rule: Rule) -> int:
        return int(self.experiment.taking_part(rule.mask(self.experiment.table.data)).sum())


@dataclass(frozen=True, eq=False)
class RowsInMemory(ComparedRows):
    tabulation: Tabulation
    sample: Sample
    batch: Batch
    n_jobs: int | None

    def run(self, job: Pass) -> list[Tables]:
        return job.add([self.batch], self.n_jobs)

    def run_first(self, job: Pass, alpha: float) -> tuple[list[Tables], Everyone]:
        skewness = self.sample.influence_skewness(self.tabulation.slots.is_split)
        return self.run(job), Everyone(self.sample.overall(alpha), skewness)

    def details(self, rule: Rule) -> list[dict[str, Any]]:
        if not self.sample.measure.kind.is_of_times:
            return super().details(rule)
        inside = rule.mask(self.batch.covariates.own_table().data)
        return [self.sample.details(side) for side in (inside, ~inside)]
