"""How the arms could have fallen."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from .._core.target import Design, Target
from .._core.target.design import varying_groups
from .._core.typing import Floats, Ints
from .._core.wording import count


@dataclass(frozen=True, eq=False)
class Randomisation:
    """Units are permuted within strata; or, if ``chance`` is given, each gets a coin of its own."""

    units: Ints  # stratum by stratum
    stratum_ends: Ints
    n_treated: Ints  # in each stratum
    chance: Floats | None

    @classmethod
    def of(cls, design: Design) -> Randomisation:
        counts = design.unit_counts
        units = np.arange(counts.sum())
        if design.stratum is not None:
            units = np.argsort(design.per_unit(design.stratum), kind="stable")
        chance = None
        if design.given_propensity is not None and np.ptp(design.given_propensity) > 1e-9:
            chance = np.ascontiguousarray(design.per_unit(design.given_propensity))
        columns = (units, np.cumsum(counts.sum(axis=1)), counts[:, 1])
        units, stratum_ends, n_treated = (column.astype(np.int32) for column in columns)
        return cls(units, stratum_ends, n_treated, chance)

    @property
    def smallest_p_value(self) -> float:
        """The chance of the least likely assignment: no exact test can go below it."""
        if self.chance is not None:
            return math.exp(np.log(np.minimum(self.chance, 1 - self.chance)).sum())
        sizes, treated = np.diff(self.stratum_ends, prepend=0), self.n_treated
        ways = gammaln(sizes + 1) - gammaln(treated + 1) - gammaln(sizes - treated + 1)
        return math.exp(-ways.sum())


def check_permutable(target: Target) -> None:
    """Refuse a design whose arms cannot be drawn again, or hardly can."""
    propensity, block = target.propensity, target.block
    mixed = () if propensity is None or block is None else varying_groups(propensity, block)
    if len(mixed):
        raise ValueError(
            f"Column 'propensity' varies inside {count(len(mixed), 'stratum', 'strata')}, so the "
            "arms cannot be permuted there. If each unit had a coin of its own, leave the strata "
            "out. Otherwise use SignificanceTreeClassifier."
        )
    counts = target.design.unit_counts
    n_control, n_treated = counts.sum(axis=0).tolist()
    if not (n_control and n_treated):
        return  # the shared check says more about a missing arm
    if not counts.min(axis=1).any():
        problem = f"no stratum holds both arms (there are {len(counts):,})"
        remedy = "If whole groups were randomised, pass them as cluster instead."
    elif min(n_control, n_treated) < 2:
        unit = "row" if target.cluster is None else "cluster"
        problem = f"it has {count(n_treated, f'treated {unit}')} and {n_control:,} control"
        remedy = "Each arm needs at least 2."
    else:
        return
    raise ValueError(
        f"This design cannot be permuted: {problem}. The smallest p-value that it allows is "
        f"{Randomisation.of(target.design).smallest_p_value:.3g}. {remedy}"
    )
