"""The values that a rectangle chooses among, and the rule that a choice stands for."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.features import MISSING, NOMINAL, Feature, choose_cuts, write_cut
from .._core.nuisance import Covariates
from .._core.rules import Condition, Levels, Rule, any_value
from .._core.typing import Codes

# With the missing value, a feature's set fits in 64 bits.
MAX_LEVELS = 63


@dataclass(frozen=True, eq=False)
class Axis:
    """One feature's values: its bins or levels from 0, then the missing value if any row has it."""

    position: int
    feature: Feature
    value_of_code: Codes  # (256,); codes that no row has get the missing value's number
    n_present: int
    has_missing: bool

    @property
    def n_values(self) -> int:
        return self.n_present + self.has_missing

    @property
    def n_ordered(self) -> int:
        """Return how many values form intervals; 0 if any set of them may be chosen."""
        return 0 if self.feature.kind == NOMINAL else self.n_present

    def values(self, rows: Covariates) -> Codes:
        """Return each row's value on this axis, from 0 to ``n_values`` − 1."""
        return self.value_of_code.take(rows.binned.codes[self.position])

    def condition(self, chosen: int, rows: Covariates) -> Condition:
        """Return the condition for a set of values: bit v of ``chosen`` holds value v."""
        feature = self.feature
        present = [value for value in range(self.n_present) if chosen >> value & 1]
        missing = self.has_missing and bool(chosen >> self.n_present & 1)
        if feature.has_levels:
            pairs = list(zip(feature.levels, self.value_of_code[feature.level_codes], strict=True))
            known = tuple(level for level, value in pairs if value < self.n_present)
            levels = tuple(level for level, value in pairs if value in present)
            return Levels(feature.name, self.position, levels, known, missing)
        lower, upper = math.inf, -math.inf
        if present:
            lower = self._cut_before(present[0], rows)
            upper = self._cut_before(present[-1] + 1, rows)
        return any_value(feature, self.position).between(lower, upper, missing)

    def _cut_before(self, value: int, rows: Covariates) -> float:
        """Return a short threshold between the rows of ``value`` − 1 and of ``value``."""
        if value in (0, self.n_present):
            return math.inf if value else -math.inf
        numbers, values = rows.read(self.position), self.values(rows)
        return write_cut(
            self.feature.kind, numbers[values == value - 1].max(), numbers[values == value].min()
        )


def make_axes(rows: Covariates, n_bins: int) -> list[Axis]:
    """Merge each feature's fine bins into ``n_bins`` of equal size, or pool its rarest levels."""
    axes = []
    for position, feature in enumerate(rows.binned.features):
        codes = rows.binned.codes[position]
        counts = np.bincount(codes, minlength=256)[:MISSING]
        kept = np.flatnonzero(counts)
        if feature.kind == NOMINAL:
            kept = np.sort(kept[np.argsort(-counts[kept], kind="stable")[:MAX_LEVELS]])
            values = np.arange(len(kept))
        else:
            values = np.searchsorted(choose_cuts(counts[kept], n_bins), np.arange(len(kept)))
        n_present = int(values.max(initial=-1)) + 1
        value_of_code = np.full(256, n_present, dtype=np.uint8)
        value_of_code[kept] = values
        has_missing = bool(counts[kept].sum() < len(codes))
        axes.append(Axis(position, feature, value_of_code, n_present, has_missing))
    return axes


def write_rule(axes: list[Axis], chosen: np.ndarray, rows: Covariates) -> Rule:
    """Return a rectangle's rule. ``chosen`` holds each axis's set of values, as bits."""
    restricted = [
        (axis, values)
        for axis, values in zip(axes, chosen.tolist(), strict=True)
        if values != 2**axis.n_values - 1
    ]
    restricted.sort(key=lambda pair: pair[0].position)
    clause = [axis.condition(values, rows) for axis, values in restricted]
    return Rule([clause], n_columns=rows.table.n_columns, named=rows.table.named)
