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
        stratum = None if design.stratum is None else design.per_unit(design.stratum)
        given = design.given_propensity
        propensity = None if given is None else design.per_unit(given)
        return cls.within(design.per_unit(design.treated), stratum, propensity)

    @classmethod
    def within(
        cls, treated: Bools, stratum: Ints | None, propensity: Floats | None
    ) -> Randomisation:
        """Return the scheme for these arrays, which have an entry for each unit.

        A stratum is permuted, unless its propensities vary: then each unit gets a Bernoulli draw.
        """
        if stratum is None:
            stratum = np.zeros(len(treated), dtype=np.int8)
        if propensity is None:
            propensity, is_bernoulli = np.zeros(len(treated)), np.zeros(len(treated), dtype=bool)
        else:
            is_bernoulli = np.isin(stratum, varying_groups(propensity, stratum))
        permuted = np.flatnonzero(~is_bernoulli)
        stratum = renumber(stratum[permuted])
        return cls(
            units=permuted[np.argsort(stratum, kind="stable")].astype(np.int32),
            stratum_ends=np.cumsum(np.bincount(stratum)).astype(np.int32),
            n_treated=np.bincount(stratum, treated[permuted]).astype(np.int32),
            bernoulli=np.flatnonzero(is_bernoulli).astype(np.int32),
            propensity=propensity[is_bernoulli],
        )

    @property
    def smallest_p_value(self) -> float:
        """Return the probability of the least likely assignment: no exact test goes below it."""
        sizes, treated = np.diff(self.stratum_ends, prepend=0), self.n_treated
        ways = gammaln(sizes + 1) - gammaln(treated + 1) - gammaln(sizes - treated + 1)
        return math.exp(np.log(np.minimum(self.propensity, 1 - self.propensity)).sum() - ways.sum())
