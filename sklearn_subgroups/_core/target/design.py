"""How an experiment was randomised: its units, strata and propensities."""

from functools import cached_property
from typing import Any

import numpy as np

from ..typing import Bools, Floats, Ints


def renumber(codes: Ints) -> Ints:
    """Return codes from 0 with no gaps, in the same order."""
    present = np.bincount(codes) > 0
    return codes if present.all() else (np.cumsum(present) - 1)[codes]


def cross(first: Ints, *others: Ints | None) -> Ints:
    """Return one code for each combination of these codes, in their order."""
    crossed = renumber(first)
    for codes in others:
        if codes is not None:
            pairs = crossed.astype(np.int64) * (codes.max(initial=0) + 1) + codes
            crossed = np.unique(pairs, return_inverse=True)[1]
    return crossed


def sum_by(group: Ints, values: np.ndarray, n_groups: int = 0) -> Floats:
    """Return the total of ``values`` in each group."""
    return np.bincount(group, values, n_groups).astype(np.float64, copy=False)


def per_group(values: np.ndarray, group: Ints) -> Any:
    """Return one value for each group, taken from any of its rows."""
    out = np.zeros(int(group.max(initial=-1)) + 1, dtype=values.dtype)
    out[group] = values
    return out


def varying_groups(values: np.ndarray, group: Ints) -> Ints:
    """Return the groups whose rows do not all hold the same value."""
    sample = per_group(values, group)[group]
    differs = np.abs(values - sample) > 1e-9 if values.dtype.kind == "f" else values != sample
    return np.unique(group[differs])


class Design:
    """The randomisation of rows that all take part, into control and one or more treated arms.

    A unit is what was randomised: a cluster if there are clusters, else a row.

    Attributes
    ----------
    arm : array of shape (n_rows,)
        0 for control, and 1 to K − 1 for the treated arms.
    treated : array of shape (n_rows,)
        Whether the row is in any treated arm. ``unit_counts`` and ``propensity`` pool them too.
    stratum : array or None
        The strata that the analysis works within. None without strata, and also where the
        given propensity varies inside one: such strata are pooled.
    given_propensity : array or None
        The user's propensity, if it is in use. Within strata the treated share replaces it,
        because a variance taken within strata is only right for that share.
    """

    def __init__(
        self, arm: np.ndarray, propensity: Floats | None, stratum: Ints | None, cluster: Ints | None
    ) -> None:
        if propensity is not None and stratum is not None:
            if len(varying_groups(propensity, stratum)):
                stratum = None
            else:
                propensity = None
        self.treated: Bools = arm.astype(bool, copy=False)
        self.arm = arm.view(np.uint8) if arm.dtype == bool else arm
        self.given_propensity = propensity
        self.stratum = stratum
        self.cluster = cluster

    def per_unit(self, values: np.ndarray) -> Any:
        """Return values that are constant inside each unit, once per unit."""
        return values if self.cluster is None else per_group(values, self.cluster)

    @cached_property
    def arm_counts(self) -> Ints:
        """Units by stratum and arm, of shape (n_strata, K)."""
        arm = self.per_unit(self.arm)
        n_arms = max(int(arm.max(initial=0)) + 1, 2)
        if self.stratum is None:
            return np.array([[np.count_nonzero(arm == code) for code in range(n_arms)]])
        cell = n_arms * self.per_unit(self.stratum) + arm
        n_strata = int(self.stratum.max(initial=-1)) + 1
        return np.bincount(cell, minlength=n_arms * n_strata).reshape(-1, n_arms)

    @cached_property
    def unit_counts(self) -> Ints:
        """Control units and treated units by stratum, of shape (n_strata, 2)."""
        return np.column_stack([self.arm_counts[:, 0], self.arm_counts[:, 1:].sum(axis=1)])

    @cached_property
    def comparable(self) -> Bools:
        """The rows whose stratum holds both controls and treated units."""
        two_armed = self.unit_counts.min(axis=1) > 0
        if self.stratum is None:
            return np.full(len(self.treated), two_armed[0])
        return two_armed[self.stratum]

    @cached_property
    def propensities(self) -> Floats:
        """Each row's chance of each arm, of shape (n_rows, K). Read-only."""
        if self.given_propensity is not None:  # which goes with one treated arm only
            return np.column_stack([1 - self.given_propensity, self.given_propensity])
        return self._shares(self.arm_counts)

    @cached_property
    def propensity(self) -> Floats:
        """Each row's chance of treatment; 0 or 1 where it is not ``comparable``. Read-only."""
        if self.given_propensity is not None:
            return self.given_propensity
        return self._shares(self.unit_counts)[:, 1]

    @cached_property
    def inverse_propensity(self) -> Floats:
        """1/e on treated rows and 1/(1 − e) on controls; 1 where they are not ``comparable``."""
        of_own_arm = np.where(self.treated, self.propensity, 1 - self.propensity)
        return np.reciprocal(of_own_arm, out=of_own_arm)

    @property
    def own_arm_chance(self) -> Floats:
        """Each row's chance of the arm that it got, with the treated arms told apart."""
        return self.propensities[np.arange(len(self.arm)), self.arm.astype(np.intp)]

    def _shares(self, counts: Ints) -> Floats:
        """Return, for each row, each column's share of the counts of its stratum."""
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        if self.stratum is None:
            return np.broadcast_to(shares, (len(self.arm), counts.shape[1]))
        return shares.T.take(self.stratum, axis=1).T
