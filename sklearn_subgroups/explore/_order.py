"""One order for an experiment's rows, so that sorting its file changes no figure."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.effect.tabulation import mix
from .._core.experiment import Experiment
from .._core.features import Binned
from .._core.nuisance import Covariates
from .._core.target import COLUMNS, Target, kind_of
from .._core.typing import Codes, Floats, Ints

# Beyond this the order hardly matters, and sorting would cost.
MAX_ORDERED_ROWS = 100_000


def in_canonical_order(experiment: Experiment, rows: Covariates) -> tuple[Experiment, Covariates]:
    """Return both with their rows sorted by content, and their groups numbered in that order."""
    if len(rows) > MAX_ORDERED_ROWS:
        return experiment, rows
    order = _order(rows.binned.codes, experiment.target)
    full = np.append(rows.positions()[order], np.flatnonzero(~experiment.everyone.included))
    everyone = experiment.everyone.take(full)
    renumbered = {name: pd.factorize(everyone.columns[name])[0] for name in _groups(everyone)}
    experiment = replace(
        experiment,
        table=experiment.table.take(full),
        everyone=replace(everyone, columns={**everyone.columns, **renumbered}),
        frame=experiment.frame.iloc[full],
    )
    target, binned = experiment.target, rows.binned.take(order)
    return experiment, Covariates(
        experiment.table, experiment.rows, binned, target.stratum, target.cluster
    )


def _order(codes: Codes, target: Target) -> Ints:
    """Sort by a hash of the features. The target only parts rows that have the same ones."""
    key = np.zeros(len(target), dtype=np.uint64)
    for position in _order_of_columns(codes):
        key *= np.uint64(0x9E3779B97F4A7C15)
        key += codes[position]
    order = np.argsort(key := mix(key))
    if np.diff(key[order]).all():
        return order
    outcomes = [_upright(outcome, target) for outcome in target.outcomes.T]
    groups = [target.columns[name] for name in _groups(target)]
    others = [values for name, values in target.columns.items() if name not in _groups(target)]
    content = mix(key + (2 * target.treated + (outcomes[0] > 0)).astype(np.uint64))
    of_members = []
    for group in groups:  # its label says nothing, but its members do
        totals = np.zeros(group.max() + 1, dtype=np.uint64)
        np.add.at(totals, group, content)
        of_members.append(totals[group])
    return np.lexsort([*groups, *of_members, *others, *outcomes, target.arm, key])


def with_columns_in_order(rows: Covariates) -> Covariates:
    """Return the rows for the built-in model, which reads only their codes, by position."""
    if len(rows) > MAX_ORDERED_ROWS:
        return rows
    binned, order = rows.binned, _order_of_columns(rows.binned.codes)
    return replace(
        rows, binned=Binned(tuple(binned.features[j] for j in order), binned.codes[order])
    )


def _order_of_columns(codes: Codes) -> Ints:
    """Sort by a hash of each one's content, which no order of the rows or columns changes."""
    of_row = mix(codes.sum(axis=0, dtype=np.uint64))
    return np.argsort([column @ of_row for column in codes])


def _upright(outcome: Floats, target: Target) -> Floats:
    """Return it centred, and signed so that its negative gives the same."""
    centred = outcome - outcome.mean()
    gap = centred[target.treated].sum()
    is_clear = abs(gap) > 1e-9 * np.abs(centred).sum()
    return centred * (np.sign(gap if is_clear else np.sum(centred**3)) or 1)


def _groups(target: Target) -> list[str]:
    return [name for name in target.columns if COLUMNS[kind_of(name)].is_group]
