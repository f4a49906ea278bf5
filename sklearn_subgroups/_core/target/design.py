"""How an experiment was randomised: its units, strata and propensities."""

from functools import cached_property
from typing import Any

import numpy as np

from ..typing import Bools, Floats, Ints


def renumber(codes: Ints) -> Ints:
    """Codes from 0 with no gaps, in the same order."""
    present = np.bincount(codes) > 0
    return codes if present.all() else (np.cumsum(present) - 1)[codes]


def cross(first: Ints, *others: Ints | None) -> Ints:
    """One code for each combination of these codes, in their order."""
    crossed = renumber(first)
    for codes in others:
        if codes is not None:
            pairs = crossed.astype(np.int64) * (codes.max(initial=0) + 1) + codes
            crossed = np.unique(pairs, return_inverse=True)[1]
    return crossed


def sum_by(group: Ints, values: np.ndarray, n_groups: int = 0) -> Floats:
    """The total of ``values`` in each group."""
    return np.bincount(group, values, n_groups).astype(np.float64, copy=False)


def per_group(values: np.ndarray, group: Ints) -> Any:
    """One value for each group, taken from any of its rows."""
    out = np.zeros(int(group.max(initial=-1)) + 1, dtype=values.dtype)
    out[group] = values
    return out


def varying_groups(values: np.ndarray, group: Ints) -> Ints:
    """The groups whose rows do not all hold the same value."""
    sample = per_group(values, group)[group]
    differs = np.abs(values - sample) > 1e-9 if values.dtype.kind == "f" else values != sample
    return np.unique(group[differs])


class Design:
    """The randomisation of rows that all take part.

    A unit is what was randomised: a cluster if there are clusters, else a row.

    Attributes
    ----------
    stratum : array or None
        The strata that the analysis works within. None without strata, and also where the
        given propensity varies inside one: such strata are pooled.
    given_propensity : array or None
        The user's propensity, if it is in use. Within strata the treated share replaces it,
        because a variance taken within strata is only right for that share.
    """

    def __init__(
        self, treated: Bools, propensity: Floats | None, stratum: Ints | None, cluster: Ints | None
    ) -> None:
        if propensity is not None and stratum is not None:
            if len(varying_groups(propensity, stratum)):
                stratum = None
            else:
                propensity = None
        self.treated = treated
        self.given_propensity = propensity
        self.stratum = stratum
        self.cluster = cluster

    def per_unit(self, values: np.ndarray) -> Any:
        """Values that are constant inside each unit, once per unit."""
        return values if self.cluster is None else per_group(values, self.cluster)

    @cached_property
    def unit_counts(self) -> Ints:
        """Units by stratum and arm, shape (n_strata, 2), controls first."""
        treated = self.per_unit(self.treated)
        if self.stratum is None:
            n_treated = np.count_nonzero(treated)
            return np.array([[len(treated) - n_treated, n_treated]])
        cell = 2 * self.per_unit(self.stratum) + treated
        n_strata = int(self.stratum.max(initial=-1)) + 1
        return np.bincount(cell, minlength=2 * n_strata).reshape(-1, 2)

    @cached_property
    def comparable(self) -> Bools:
        """The rows whose stratum holds both arms."""
        two_armed = self.unit_counts.min(axis=1) > 0
        if self.stratum is None:
            return np.full(len(self.treated), two_armed[0])
        return two_armed[self.stratum]

    @cached_property
    def propensity(self) -> Floats:
        """Each row's chance of treatment; 0 or 1 where it is not ``comparable``. Read-only."""
        if self.given_propensity is not None:
            return self.given_propensity
        share = self.unit_counts[:, 1] / np.maximum(self.unit_counts.sum(axis=1), 1)
        if self.stratum is None:
            return np.broadcast_to(share[0], len(self.treated))
        return share[self.stratum]

    @cached_property
    def inverse_propensity(self) -> Floats:
        """1/e on treated rows and 1/(1 − e) on controls; 1 where they are not ``comparable``."""
        own = np.where(self.treated, self.propensity, 1 - self.propensity)
        return np.reciprocal(own, out=own)
