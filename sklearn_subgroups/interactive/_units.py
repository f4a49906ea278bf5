"""The experiment as the protocol holds it: rows and units in a random order, with their folds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.errors import InputError
from .._core.experiment import Experiment
from .._core.features import Binned, pool_table, recode
from .._core.nuisance import Covariates
from .._core.splitting import SplitGroups
from .._core.target import Target, cross, per_group, renumber, sum_by, varying_groups
from .._core.typing import Bools, Floats, Ints
from ._design import conditional_propensities, in_two_armed_block, odds_bound, stays_whole
from ._settings import GROUP, INDIVIDUAL, PAIR, UNIT_COLUMNS, Settings


@dataclass(frozen=True, eq=False)
class ShuffledUnits:
    """The rows that can be candidates. No explorer is handed this.

    Files are often sorted by arm, so rows and units are shuffled before any model sees them.
    """

    settings: Settings
    experiment: Experiment  # with the rows in their own order
    rows: Covariates  # its stratum is −1 where strata stay whole
    target: Target  # its outcome is turned, so that higher is a gain
    propensity: Floats  # of treatment, for each row
    units: Covariates  # the units' features
    odds: float  # the highest that a null unit has of a positive sign
    unit_of_row: Ints | None = None  # None if units are rows
    unit_labels: np.ndarray | None = None
    whole_stratum: Ints | None = None  # for each unit; −1 if its stratum is split
    prediction: Floats | None = None  # of each row's outcome, if one serves every fold

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def is_exact(self) -> bool:
        """Return whether the units' coins are independent and known, as the proof needs."""
        is_bernoulli = self.target.propensity is not None and self.target.block is None
        return is_bernoulli or self.settings.unit != INDIVIDUAL

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        """Give each shuffled row its unit's value."""
        return values if self.unit_of_row is None else values[self.unit_of_row]

    def unit_means(self, values: Floats) -> Floats:
        """Return each unit's mean of its rows' values."""
        if self.unit_of_row is None:
            return values
        return sum_by(self.unit_of_row, values) / np.bincount(self.unit_of_row)

    def to_original(self, values: np.ndarray, fill: object) -> np.ndarray:
        """Give each row of the user's table its unit's value, or ``fill`` if it is in none."""
        out = np.full(len(self.experiment.everyone), fill, dtype=values.dtype)
        out[self.rows.positions()] = self.to_rows(values)
        return out

    def assign_folds(self, n_folds: int, rng: np.random.Generator) -> Ints:
        """Return each unit's fold; −1 for the burn-in of a single fold. No arm is read."""
        split_groups = self._split_groups()
        if n_folds > 1:
            return split_groups.assign_folds(n_folds, rng)
        fold = np.zeros(len(split_groups.split_stratum), dtype=np.int32)
        order = rng.permutation(len(fold))
        sizes = np.bincount(split_groups.to_rows(np.arange(len(fold))))
        n_before = np.cumsum(sizes[order]) - sizes[order]
        fold[order[n_before < math.ceil(self.settings.burn_in * self.n_units - 1e-9)]] = -1
        return split_groups.to_rows(fold)

    def _split_groups(self) -> SplitGroups:
        """Return what moves between folds together: a small stratum, or else one unit."""
        whole = self.whole_stratum
        if whole is None:
            return SplitGroups(None, np.zeros(self.n_units, dtype=np.int8))
        split_group = renumber(
            np.where(whole >= 0, whole, whole.max() + 1 + np.arange(self.n_units))
        )
        # Going from the smallest group up keeps the folds about equal.
        return SplitGroups(split_group, np.bincount(split_group))


def shuffle_units(
    experiment: Experiment,
    covariates: Covariates,
    settings: Settings,
    row_rng: np.random.Generator,
    unit_rng: np.random.Generator,
) -> ShuffledUnits:
    """Keep the rows that can be compared, shuffle them, and gather them into units."""
    target = experiment.target
    kept = row_rng.permutation(np.flatnonzero(_can_compare(target, settings.unit)))
    is_pair = settings.unit == PAIR
    propensity = np.full(len(kept), 0.5) if is_pair else conditional_propensities(target)[kept]
    signed = target.take(kept)
    signed = signed.with_outcomes(settings.direction * signed.outcomes)
    rows = covariates.take(kept)

    if settings.unit == INDIVIDUAL:
        block, whole_stratum, split_stratum = signed.block, None, None
        if block is not None:
            whole = stays_whole(block)
            whole_stratum = np.where(whole, block, -1) if whole.any() else None
            if not whole.all() and block.any():
                split_stratum = np.full(len(block), -1)
                split_stratum[~whole] = renumber(block[~whole])
        rows, units = replace(rows, stratum=split_stratum), replace(rows, stratum=None)
        odds = odds_bound(propensity)
        return ShuffledUnits(
            settings, experiment, rows, signed, propensity, units, odds, whole_stratum=whole_stratum
        )

    column = UNIT_COLUMNS[settings.unit]
    codes = getattr(signed, column)
    unit_of_row = unit_rng.permutation(int(codes.max()) + 1)[codes]
    labels = experiment.group_labels(column)[per_group(getattr(target, column)[kept], unit_of_row)]
    features = rows.binned.features
    pooled = pool_table(rows.table, features, rows.positions(), unit_of_row)
    units = Covariates(pooled, None, Binned(features, recode(features, pooled)))
    if is_pair:
        rows = replace(rows, stratum=None)
    odds = 1.0  # a null pair's or group's sign is a fair coin
    return ShuffledUnits(
        settings, experiment, rows, signed, propensity, units, odds, unit_of_row, labels
    )


def _can_compare(target: Target, unit: str) -> Bools:
    """Return the mask of the rows whose arm could have been the other one.

    For groups, it marks every row of a group that has such a row.
    """
    if unit != GROUP:
        return in_two_armed_block(target.treated, target.block)
    assert target.subgroup is not None
    cell = cross(target.subgroup, target.block)
    is_free = in_two_armed_block(target.treated, cell)
    if target.propensity is not None:
        is_free |= np.isin(cell, varying_groups(target.propensity, cell))
    if not is_free.any():
        raise InputError(
            f"None of the {target.subgroup.max() + 1:,} groups in column 'subgroup' holds both "
            "arms within one stratum, so none can be tested. Use larger groups."
        )
    return (sum_by(target.subgroup, is_free) > 0)[target.subgroup]
