"""A design as the plain arrays that ``Assigner`` reads."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ..target import Design, renumber, varying_groups
from ..typing import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Randomisation:
    """Some units are permuted within strata; each of the others gets a coin of its own."""

    units: Ints  # the permuted ones, stratum by stratum
    stratum_ends: Ints
    n_treated: Ints  # in each stratum
    bernoulli: Ints  # the others
    propensity: Floats  # of each of those

    @classmethod
    def of(cls, design: Design) -> Randomisation:
        stratum, propensity = (
            None if column is None else design.per_unit(column)
            for column in (design.stratum, design.given_propensity)
        )
        return cls.within(design.per_unit(design.treated), stratum, propensity)

    @classmethod
    def within(
        cls, treated: Bools, stratum: Ints | None, propensity: Floats | None
    ) -> Randomisation:
        """From one entry for each unit. Assignment is Bernoulli where propensities vary."""
        if stratum is None:
            stratum = np.zeros(len(treated), dtype=np.int8)
        if propensity is None:
            propensity, is_bernoulli = np.zeros(len(treated)), np.zeros(len(treated), dtype=bool)
        else:
            is_bernoulli = np.isin(stratum, varying_groups(propensity, stratum))
        permuted = np.flatnonzero(~is_bernoulli)
        stratum = renumber(stratum[permuted])
        columns = (
            permuted[np.argsort(stratum, kind="stable")],
            np.cumsum(np.bincount(stratum)),
            np.bincount(stratum, treated[permuted]),
            np.flatnonzero(is_bernoulli),
        )
        units, stratum_ends, n_treated, bernoulli = (column.astype(np.int32) for column in columns)
        return cls(units, stratum_ends, n_treated, bernoulli, propensity[is_bernoulli])

    @property
    def smallest_p_value(self) -> float:
        """The chance of the least likely assignment: no exact test can go below it."""
        sizes, treated = np.diff(self.stratum_ends, prepend=0), self.n_treated
        ways = gammaln(sizes + 1) - gammaln(treated + 1) - gammaln(sizes - treated + 1)
        return math.exp(np.log(np.minimum(self.propensity, 1 - self.propensity)).sum() - ways.sum())
