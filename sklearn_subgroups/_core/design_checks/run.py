"""Which checks run on what, and in which order. A cause is named before its symptoms."""

import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import SubgroupWarning
from ..features import DATE, NUMBER, Binned, Table, code_table, read_dates, read_numbers
from ..nuisance import Covariates
from ..target import EXCLUDED, Target
from ..typing import Ints
from . import balance, counts, outcomes, units
from .chance import N_SAMPLED, sample_rows
from .inspection import Failure

ENTRY = (
    r"enrol+(?:ment|ed)?|assign(?:ment|ed)?|rand(?:omi[sz](?:ation|ed))?|expos(?:ure|ed)|entry|"
    r"signup|created"
)
PERIOD = r"day|date|dt|week|month|period|phase|wave|cohort"
# Names of what is set before treatment, and may set the treated share.
BLOCK_NAME = re.compile(
    rf"(?i)(?:{ENTRY})_?(?:{PERIOD}|at|on|ts|time(?:stamp)?)|first_?seen|"
    rf"(?:event_?)?(?:{PERIOD}|timestamp|datetime)|(?:site|cent(?:re|er)|strat(?:um|a)|block)_?(?:id)?"
)
# Rows that are not independent would unbalance every feature.
DEPENDENT_ROWS = ("clusters", "repeated_rows", "start_times")


def check_target(everyone: Target, target: Target, is_randomised: bool) -> Iterator[Failure]:
    """Yield the failures of the checks that need no feature.

    ``target`` holds the rows of ``everyone`` that take part.
    """
    if not len(target):
        return
    by_name = outcomes.outcomes_by_name(target)
    for name, values in by_name.items():
        yield from outcomes.missing_codes(name, values, target.cluster)
    if len(by_name) > 1:
        columns = [pd.Series(values[:N_SAMPLED], name=name) for name, values in by_name.items()]
        yield from outcomes.censored_time(columns, target)
    yield from outcomes.misread_flag(target)
    yield from units.unnamed_people(target)
    if is_randomised:
        yield from balance.contradicted_propensity(target)
        yield from balance.thin_strata(target)
    if (cells := _count_losses(everyone)) is not None:
        size = 1 if target.cluster is None else np.bincount(target.cluster)[target.cluster].mean()
        yield from check_losses(cells, target, float(size))


def check_losses(cells: pd.DataFrame, target: Target, size: float) -> list[Failure]:
    """Return the failures that missing outcomes cause: blanks that mean 0, or else uneven loss.

    See ``uneven_loss`` for ``cells`` and ``size``. ``target`` holds the rows that were not lost.
    """
    lost_share = cells["lost"].sum() / cells["assigned"].sum()
    failures = list(outcomes.informative_blanks(target, lost_share))
    return failures or list(balance.uneven_loss(cells, size))


def _count_losses(everyone: Target) -> pd.DataFrame | None:
    """Return ``uneven_loss``'s table, with a line for each row; or None if none was lost."""
    if not (lost_arms := everyone.origin.lost_arms):
        return None
    is_lost = np.isnan(everyone.outcomes).any(axis=1)
    arm = everyone.arm.copy()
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
    """Yield the failures of the checks that any column can fail, feature or not.

    ``columns`` hold the ``sample`` of the target's rows.
    """
    yield from outcomes.censored_time(columns, target)
    yield from (starts := list(units.start_times(columns, target, sample)))
    if not starts and is_randomised and target.has_arms:
        yield from filter(None, [units.check_units(columns, target, sample, are_features)])


def check_unused(
    frame: pd.DataFrame, target: Target, sample: Ints, is_randomised: bool, waivers: Collection[str]
) -> Iterator[Failure]:
    """Yield the failures that a file's other columns show, which are no features.

    ``frame`` holds the ``sample`` of the target's rows.
    """
    columns = [column for _, column in frame.items()]
    yield from (failures := list(check_columns_alone(columns, target, sample, is_randomised)))
    blocks = [name for name, column in frame.items() if _is_block(str(name), column, target)]
    if blocks and is_randomised and not _standing(failures, waivers):
        yield from undeclared_strata(frame[blocks], target.take(sample))


def _is_block(name: str, column: pd.Series, target: Target) -> bool:
    """Return whether a column may hold the blocks within which treatment was randomised.

    A date that some rows lack, or that ends a time to an event, comes after treatment.
    """
    ends_time = "event" in target.columns and name.lower().startswith("event")
    return bool(BLOCK_NAME.fullmatch(name)) and column.isna().mean() < 0.05 and not ends_time


def undeclared_strata(frame: pd.DataFrame, target: Target) -> Iterator[Failure]:
    """Yield a failure for each of these columns that the treated share follows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SubgroupWarning)  # they are about features
        binned = code_table(Table(frame), np.random.default_rng(0))
    for failure in unbalanced_features(binned, target):
        is_fine = 10 * frame[failure.column].nunique() > len(frame)
        what = "add a column of its days or weeks, and declare that" if is_fine else "declare it"
        yield replace(failure, remedy=f"If it was set before treatment, {what} with --stratum.")


def check_features(
    rows: Covariates, target: Target, is_randomised: bool, waivers: Collection[str]
) -> Iterator[Failure]:
    """Yield the failures of the checks that read the features, causes before symptoms.

    ``rows`` and ``target`` hold only the rows that take part.
    """
    sample, binned = sample_rows(len(rows)), rows.binned
    columns = [_sampled(rows, position, sample) for position in range(len(binned.features))]
    failures = [
        *check_columns_alone(columns, target, sample, is_randomised, are_features=True),
        *outcomes.changing_features(binned, target),
        *counts.ignored_counts(columns, target, sample),
        *counts.weights_that_count(binned, target),
        *outcomes.denominators_as_features(columns, target, sample),
    ]
    blamed = {failure.column for failure in _standing(failures, waivers)}
    failures += [f for f in outcomes.copies_of_outcome(binned, target) if f.column not in blamed]
    unit = sample if target.cluster is None else target.cluster[sample]
    for feature, column in zip(binned.features, columns, strict=True):
        if feature.kind == NUMBER:
            failures += outcomes.missing_codes(feature.name, feature.read(column), unit)

    def are_independent() -> bool:
        return not any(failure.check in DEPENDENT_ROWS for failure in _standing(failures, waivers))

    if is_randomised and target.has_arms and are_independent():
        failures += units.copied_rows(binned, target)
        if are_independent():
            blamed = {failure.column for failure in _standing(failures, waivers)} - {None}
            failures += _check_arms(rows, columns, target, sample, blamed, waivers)
    yield from failures


def _check_arms(
    rows: Covariates,
    columns: list[pd.Series],
    target: Target,
    sample: Ints,
    blamed: set[str | None],
    waivers: Collection[str],
) -> list[Failure]:
    """Return the signs that the arms differ in their features."""
    if (start := target.columns.get("start")) is not None and start.any():
        # A treatment that works changes who lives to enter late.
        on_time = np.flatnonzero(start == 0)
        if not 0 < np.count_nonzero(target.treated[on_time]) < len(on_time):
            return []
        rows, target, sample = rows.take(on_time), target.take(on_time), sample_rows(len(on_time))
        columns = [_sampled(rows, position, sample) for position in range(len(columns))]
    failures = _check_balance(rows.binned, columns, target, sample, blamed)
    is_unbalanced = any(failure.check == "balance" for failure in failures)
    if not (blamed or is_unbalanced or _standing(failures, waivers)):
        failures += _check_predictions(rows.binned, target)[:1]
    return failures


def _standing(failures: list[Failure], waivers: Collection[str]) -> list[Failure]:
    """Return the failures that are not waived. Only they explain other symptoms away."""
    return [failure for failure in failures if failure.check not in waivers]


def _check_balance(
    binned: Binned, columns: list[pd.Series], target: Target, sample: Ints, blamed: set[str | None]
) -> list[Failure]:
    """Return a failure for each feature that the arms differ in, or run in the order of.

    The columns in ``blamed`` have failed another check, which explains any imbalance in them.
    """
    failures = [
        replace(failure, remedy=balance.or_not_randomised(failure.remedy, target))
        for failure in unbalanced_features(binned, target)
        if failure.column not in blamed
    ]
    blamed = blamed | {failure.column for failure in failures}
    if target.cluster is None:
        propensity = target.design.propensity[sample]
        excess, variance = target.treated[sample] - propensity, propensity * (1 - propensity)
        for feature, column in zip(binned.features, columns, strict=True):
            # A number that was taken for an ID has no bins left.
            is_fine = feature.n_bins > units.MIN_REPEATED or not feature.n_bins
            is_ordered = feature.kind in (NUMBER, DATE) or column.dtype.kind in "iuf"
            if is_fine and is_ordered and feature.name not in blamed:
                values = (
                    read_dates(column, feature.timezone)
                    if feature.kind == DATE
                    else read_numbers(column)
                )
                values = values.astype(np.float64)
                failures += balance.runs_of_arms(feature.name, values, excess, variance)
    return failures


def _check_predictions(binned: Binned, target: Target) -> list[Failure]:
    """Return a failure for each treated arm and outcome whose prediction is unbalanced."""
    n_outcomes = target.outcomes.shape[1]
    arms = list(_each_arm(binned, target))
    return [
        failure
        for features, compared in arms
        for outcome in range(n_outcomes)
        for failure in balance.unbalanced_prediction(
            features, compared.comparison(None, outcome), n_outcomes * len(arms)
        )
    ]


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
    """Return one column of ``X``, for the ``sample`` of the rows that take part."""
    column = rows.table.column(position)
    if len(sample) == len(column):
        return column
    return column.iloc[sample if rows.rows is None else rows.rows[sample]]
