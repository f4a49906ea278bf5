"""The checked input of a fit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .cohort.overlap import Overlap
from .design_checks import Inspection, check_features, check_target
from .effect import EffectEstimate
from .errors import USE_FOLDS, InputError
from .features import Table, check_no_leak, code_table, without_identifiers
from .frames import check_same_order, row_labels
from .memory import check_memory
from .nuisance import Covariates
from .persistence import record
from .target import (
    AUTO,
    Labels,
    Measure,
    MeasureRequest,
    Target,
    check_columns,
    gather_target,
    per_group,
    read_target,
)
from .text.wording import count
from .typing import Bools, Ints

# What a fit holds for each row beside its codes: the target, scores, folds and their copies.
BYTES_PER_ROW = 80
# A feature's histograms, and its values in the outcome model.
BYTES_PER_COLUMN = 20_000
DIFFERENCE = Measure()


@record("Census")
@dataclass(frozen=True)
class SampleCounts:
    """What every summary says of its fit, whatever the method."""

    labels: Labels
    n_treated: int
    n_control: int
    n_other_arm: int
    n_unlabelled: int
    n_no_outcome: int
    n_one_armed: int
    n_strata: int
    n_matched_sets: int
    n_clusters: int
    uses_propensity: bool
    has_arms: bool = True  # if not, every row is counted as treated
    seed: int | None = None
    overall: EffectEstimate | None = None  # on all rows
    measure: Measure = DIFFERENCE
    is_weighted: bool = False
    has_denominator: bool = False
    design_warnings: tuple[str, ...] = ()  # the evidence of each design check that failed
    waived: tuple[str, ...] = ()  # their names; none in files from when checks only warned
    overlap: Overlap | None = None  # of a cohort that was weighted
    planned_size: int | None = None  # if every interval holds at every look
    has_start: bool = False

    def after(self, inspection: Inspection) -> "SampleCounts":
        """Return these counts with the design checks that were waived."""
        evidence = tuple(text for _, text in inspection.waived)
        return replace(self, design_warnings=evidence, waived=inspection.waived_checks)

    @property
    def n_units(self) -> int:
        return self.n_clusters or self.n_treated + self.n_control

    @property
    def outcome_name(self) -> str:
        return "the outcome" if self.labels.outcome is None else repr(self.labels.outcome)

    @property
    def treatment_name(self) -> str:
        """``"'small' (against 'regular')"``, or plain words where the arms have no names."""
        treated, control = self.labels.treated, self.labels.control
        return "the treatment" if treated is None else f"{treated!r} (against {control!r})"


@dataclass(frozen=True, eq=False)
class Experiment:
    """``X`` and the target, row for row."""

    table: Table
    everyone: Target  # with the rows that take no part
    frame: pd.DataFrame  # the target as it was given
    is_randomised: bool = True
    inspection: Inspection = field(default_factory=Inspection)

    def __post_init__(self) -> None:
        if len(self.frame) != self.table.n_rows:
            raise InputError(
                f"X and y have inconsistent numbers of samples: {self.table.n_rows:,} and "
                f"{len(self.frame):,}. Take both from one table; make_target keeps every arm's "
                "rows."
            )
        check_same_order({"X": self.table.index, "y": row_labels(self.frame)})

    @cached_property
    def target(self) -> Target:
        """The rows that take part. A fit reads nothing of the others."""
        return self.everyone.participants()

    @cached_property
    def rows(self) -> Ints | None:
        """Where those rows are in ``table``; None if they are all of it."""
        return None if self.target is self.everyone else np.flatnonzero(self.everyone.included)

    def check_arms(self) -> None:
        check_arms(self.target, len(self.everyone))

    def taking_part(self, values: Any) -> Any:
        """Return values for every row as values for the rows that take part. A number stays one."""
        return values if self.rows is None or np.ndim(values) == 0 else values[self.rows]

    def spread(self, values: np.ndarray, fill: Any = False) -> np.ndarray:
        """Return values for the rows that take part as values for every row."""
        if self.rows is None:
            return values
        out = np.full(len(self.everyone), fill, dtype=values.dtype)
        out[self.rows] = values
        return out

    def group_labels(self, name: str) -> np.ndarray:
        """Return the user's label for each code of ``target``'s column ``name``."""
        rows = per_group(np.flatnonzero(self.everyone.included), getattr(self.target, name))
        return np.asarray(self.frame[name].iloc[rows])

    def counts(self) -> SampleCounts:
        return count_sample(self.everyone, self.target)


def check_arms(target: Target, n_rows: int) -> None:
    """Refuse a target with next to nothing to compare. ``n_rows`` includes those set aside."""
    if not target.has_arms:
        return
    design = target.design
    unit = "row" if design.cluster is None else "cluster"
    n_control, n_treated = design.unit_counts.sum(axis=0).tolist()
    if min(n_control, n_treated) < 2:
        raise InputError(
            f"Column 'treatment' has {count(n_treated, f'treated {unit}')} and "
            f"{count(n_control, f'control {unit}')} (n_samples={n_rows}), and each "
            "arm needs at least 2. Check its labels.",
            USE_FOLDS,
            code="too_few_units",
        )
    if not design.comparable.any():
        name = "stratum" if target.matched_set is None else "matched_set"
        raise InputError(
            f"None of the {len(design.unit_counts):,} groups in column {name!r} holds both "
            "arms. If whole groups were randomised, pass them as cluster instead. For dates "
            "and times, use their days or weeks."
        )


def count_sample(everyone: Target, target: Target) -> SampleCounts:
    """Count the rows of ``everyone``, of which ``target`` holds those that take part."""
    design = target.design
    excluded: Bools = ~everyone.included
    n_no_outcome = int(np.isnan(everyone.outcomes[excluded]).any(axis=1).sum())
    n_unlabelled = target.labels.n_unlabelled
    n_set_aside = n_no_outcome + n_unlabelled + target.labels.n_unmatched
    if (overlap := target.origin.overlap) is not None:
        n_set_aside += sum(overlap.n_set_aside)
    n_treated = int(np.count_nonzero(target.treated))

    def n_groups(codes: Ints | None) -> int:
        return 0 if codes is None else int(codes.max()) + 1

    return SampleCounts(
        labels=target.labels,
        n_treated=n_treated,
        n_control=len(target) - n_treated,
        n_other_arm=len(everyone) - len(target) - n_set_aside,
        n_unlabelled=n_unlabelled,
        n_no_outcome=n_no_outcome,
        n_one_armed=(int(np.count_nonzero(~design.comparable)) if target.has_arms else 0),
        n_strata=n_groups(target.stratum),
        n_matched_sets=n_groups(target.matched_set),
        n_clusters=n_groups(target.cluster),
        uses_propensity=design.given_propensity is not None,
        has_arms=target.has_arms,
        measure=target.measure,
        is_weighted="weight" in target.columns,
        has_denominator="denominator" in target.columns,
        overlap=overlap,
        has_start="start" in target.columns,
    )


def code_and_check(experiment: Experiment, rng: np.random.Generator, **options: Any) -> Covariates:
    """Code the participants' features, refuse any that leaks, and run the design checks."""
    table, rows, target = experiment.table, experiment.rows, experiment.target
    inspection, is_randomised = experiment.inspection, experiment.is_randomised
    binned = code_table(table, rng, rows=rows, **options)
    if not inspection.is_done:
        check_no_leak(table, binned, target, rows)
    binned = without_identifiers(binned, table, rows)
    covariates = Covariates(table, rows, binned, target.stratum, target.cluster)
    inspection.enforce(
        chain(
            check_target(experiment.everyone, target, is_randomised),
            check_features(covariates, target, is_randomised, inspection.waivers),
        )
    )
    return covariates


def read_experiment(
    X: Any,
    y: Any,
    keywords: Mapping[str, Any],
    honoured: Collection[str],
    user: str,
    waive: Any = (),
    request: MeasureRequest = AUTO,
) -> Experiment:
    """Check ``X`` and the target against each other. ``user`` is who to name in errors."""
    table = Table(X)
    n_rows, n_columns = table.n_rows, table.n_columns
    for size, noun in ((n_rows, "sample(s)"), (n_columns, "feature(s)")):
        if size == 0:
            raise InputError(
                f"X has 0 {noun} (shape=({n_rows}, {n_columns})) while a minimum of 1 is required."
            )
    check_memory(
        n_rows * (n_columns + BYTES_PER_ROW) + n_columns * BYTES_PER_COLUMN,
        f"Working on {n_rows:,} rows × {n_columns:,} columns",
        "Use a random sample of the rows, or fewer columns.",
    )
    frame = gather_target(y, keywords)
    check_columns(frame, honoured, user)
    inspection = Inspection.of(frame, waive, user)
    return Experiment(table, read_target(frame, request), frame, inspection=inspection)
