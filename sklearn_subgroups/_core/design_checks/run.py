"""Which checks run on what, and in which order. A cause is named before its symptoms."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..adjustment import Covariates
from ..errors import SubgroupWarning
from ..features import DATE, NUMBER, Binned, Table, code_table, read_dates, read_numbers
from ..target import EXCLUDED, Target
from ..typing import Ints
from . import balance, outcomes, units
from .chance import N_SAMPLED, sample_rows
from .inspection import Failure

BLOCK_NAME = re.compile(
    r"(?i)(?:(?:enrol+(?:ment)?|assign(?:ment|ed)?|rand(?:omi[sz]ation)?|exposure|entry|signup)_?)?"
    r"(?:day|date|dt|week|month|period|phase|wave|cohort)|"
    r"(?:site|cent(?:re|er)|strat(?:um|a)|block)_?(?:id)?"
)


def check_target(everyone: Target, target: Target, is_randomised: bool) -> Iterator[Failure]:
    """The checks that need no feature. ``target`` holds the rows of ``everyone`` that take part."""
    if not len(target):
        return
    by_name = outcomes.outcomes_by_name(target)
    for name, values in by_name.items():
        yield from outcomes.missing_codes(name, values, target.cluster)
    if len(by_name) > 1:
        columns = [pd.Series(values[:N_SAMPLED], name=name) for name, values in by_name.items()]
        yield from outcomes.censored_time(columns, target)
    yield from outcomes.misread_flag(target)
    if is_randomised:
        yield from balance.contradicted_propensity(target)
    if (cells := _count_losses(everyone)) is not None:
        size = 1 if target.cluster is None else np.bincount(target.cluster)[target.cluster].mean()
        yield from check_losses(cells, target, float(size))


def check_losses(cells: pd.DataFrame, target: Target, size: float) -> list[Failure]:
    """See ``uneven_loss`` for ``cells`` and ``size``. ``target`` holds rows that were not lost."""
    lost_share = cells["lost"].sum() / cells["assigned"].sum()
    return list(outcomes.informative_blanks(target, lost_share)) or list(
        balance.uneven_loss(cells, size)
    )


def _count_losses(everyone: Target) -> pd.DataFrame | None:
    """Return ``uneven_loss``'s table, with a line for each row; or None if none was lost."""
    if not (lost_arms := everyone.origin.lost_arms):
        return None
    is_lost, arm = np.isnan(everyone.outcomes).any(axis=1), everyone.arm.copy()
    if np.count_nonzero(is_lost) != len(lost_arms):  # the outcome has been overwritten since
        return None
    arm[is_lost] = np.frombuffer(lost_arms.encode(), np.int8) - ord("0")
    if not (is_lost & (arm != EXCLUDED)).any():
        return None
    stratum = np.zeros(len(arm)) if everyone.block is None else everyone.block
    if everyone.propensity is not None:  # rows with like chances stand in for strata
        ranks = pd.Series(everyone.propensity).rank(method="min", na_option="top").to_numpy()
        stratum = ranks // max(np.sqrt(len(arm)), 20)
    which = everyone.columns["arm"] + 1 if everyone.treated_arms else 1
    cells = {"arm": np.where(arm == 1, which, 0), "stratum": stratum, "lost": is_lost}
    return pd.DataFrame(cells)[arm != EXCLUDED].assign(assigned=1)


def check_columns_alone(
    columns: Sequence[pd.Series],
    target: Target,
    sample: Ints,
    is_randomised: bool,
    are_features: bool = False,
) -> Iterator[Failure]:
    """The checks that any column can fail, feature or not. They hold the ``sample`` of the rows."""
    yield from outcomes.censored_time(columns, target)
    yield from units.ignored_counts(columns, target)
    yield from (starts := list(units.start_times(columns, target, sample)))
    if not starts and is_randomised and target.has_arms:
        yield from filter(None, [units.check_units(columns, target, sample, are_features)])


def check_unused(
    frame: pd.DataFrame, target: Target, sample: Ints, is_randomised: bool
) -> Iterator[Failure]:
    """The checks on a file's other columns. ``frame`` holds the ``sample`` of the target's rows."""
    columns = [column for _, column in frame.items()]
    yield from (failures := list(check_columns_alone(columns, target, sample, is_randomised)))
    # Most may come after treatment. These cannot, and the treated share is often set by them.
    if (blocks := list(filter(BLOCK_NAME.fullmatch, frame))) and is_randomised and not failures:
        yield from undeclared_strata(frame[blocks], target.take(sample))


def undeclared_strata(frame: pd.DataFrame, target: Target) -> list[Failure]:
    """Return a failure for each of these columns that the treated share follows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SubgroupWarning)  # they are about features
        binned = code_table(Table(frame), np.random.default_rng(0))
    remedy = "Declare this column, or its periods, with --stratum."
    return [replace(failure, remedy=remedy) for failure in unbalanced_features(binned, target)]


def check_features(rows: Covariates, target: Target, is_randomised: bool) -> Iterator[Failure]:
    """``rows`` and ``target`` are those that take part."""
    sample, binned = sample_rows(len(rows)), rows.binned
    columns = [_sampled(rows, position, sample) for position in range(len(binned.features))]
    failures = [
        *check_columns_alone(columns, target, sample, is_randomised, are_features=True),
        *units.weights_that_count(binned, target),
        *outcomes.denominators_as_features(columns, target, sample),
    ]
    blamed = {failure.column for failure in failures}
    failures += [f for f in outcomes.copies_of_outcome(binned, target) if f.column not in blamed]
    unit = sample if target.cluster is None else target.cluster[sample]
    for feature, column in zip(binned.features, columns, strict=True):
        if feature.kind == NUMBER:
            failures += outcomes.missing_codes(feature.name, feature.read(column), unit)
    if is_randomised and target.has_arms:
        # Rows that are not independent would unbalance every feature.
        dependent = ("clusters", "repeated_rows", "start_times")
        if not any(failure.check in dependent for failure in failures):
            failures += list(units.copied_rows(binned, target)) or _check_balance(
                binned, columns, target, sample, {failure.column for failure in failures}
            )
    yield from failures


def _check_balance(
    binned: Binned, columns: list[pd.Series], target: Target, sample: Ints, blamed: set[str | None]
) -> list[Failure]:
    """The columns in ``blamed`` have failed another check, which explains any imbalance in them."""
    failures = unbalanced_features(binned, target)
    failures = [failure for failure in failures if failure.column not in blamed]
    blamed = blamed | {failure.column for failure in failures}
    if target.cluster is None:
        propensity = target.design.propensity[sample]
        excess, variance = target.treated[sample] - propensity, propensity * (1 - propensity)
        for feature, column in zip(binned.features, columns, strict=True):
            # A number that was taken for an ID has no bins left.
            is_fine = feature.n_bins > units.MIN_REPEATED or not feature.n_bins
            is_ordered = feature.kind in (NUMBER, DATE) or column.dtype.kind in "iuf"
            if is_fine and is_ordered and feature.name not in blamed:
                values = read_dates(column, None) if feature.kind == DATE else read_numbers(column)
                failures += balance.runs_of_arms(
                    feature.name, values.astype(np.float64), excess, variance
                )
    if failures or blamed - {None}:
        return failures
    n_outcomes, arms = target.outcomes.shape[1], list(_each_arm(binned, target))
    for features, compared in arms:
        for outcome in range(n_outcomes):
            comparison = compared.comparison(None, outcome)
            failures += balance.unbalanced_prediction(features, comparison, n_outcomes * len(arms))
    return failures[:1]


def unbalanced_features(binned: Binned, target: Target) -> list[Failure]:
    """Return a failure for each feature in which some treated arm differs from control."""
    n_arms = max(len(target.treated_arms), 1)
    by_column = {
        failure.column: failure
        for features, compared in _each_arm(binned, target)
        for failure in balance.unbalanced_features(features, compared.design, n_arms)
    }
    return list(by_column.values())


def _each_arm(binned: Binned, target: Target) -> Iterator[tuple[Binned, Target]]:
    """Yield the rows of each treated arm and control. Pooling the arms would dilute a fault."""
    if len(target.treated_arms) < 2:
        yield binned, target
        return
    for arm in target.treated_arms:
        rows = ~target.treated | (target.columns["arm"] == arm)
        yield binned.take(rows), target.take(rows)


def _sampled(rows: Covariates, position: int, sample: Ints) -> pd.Series:
    column = rows.table.column(position)
    if len(sample) == len(column):
        return column
    return column.iloc[sample if rows.rows is None else rows.rows[sample]]
