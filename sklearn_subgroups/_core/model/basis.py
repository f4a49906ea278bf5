"""The factors that a term may multiply, and their prior. Only ``X`` is read.

A column is cut into cells. Its factors are the two *sides* of each cut or level, and some smooth
*curves*. Factor k of column j has the number j·``n_factors`` + k. Sides come first: 2c is "up to
cell c" or "is level c", and 2c + 1 the other side. The last cell holds the missing values.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from ..features import NOMINAL, Binned, Feature, choose_cuts
from ..nuisance.ridge import standard_values
from ..persistence import record
from ..typing import Bools, Codes, Floats, Ints

# A cut's place is known far better than its size, so there are many more cells than a tree has.
CELLS_PER_ROOT_OF_ROWS, MIN_CELLS, MAX_CELLS = 2, 16, 254
# A scan sees a curve as level within each of this many groups of cells.
N_GROUPS = 16
# A cut's prior goes as this power of p(1 − p), which favours the middle a little.
MIDDLE = 0.4

# A curve is a shape of (x − location)/width, where x is the rank or the standardised value. Saved
# files hold these numbers.
RANK_LINE, VALUE_LINE, HINGE, SIGMOID, BUMP, BOWL, SIGN = range(7)
OF_RANKS = (RANK_LINE, SIGMOID, BUMP, SIGN)
SHAPES = {
    RANK_LINE: lambda x: x,
    VALUE_LINE: lambda x: x,
    HINGE: lambda x: np.maximum(x, 0),
    SIGMOID: expit,
    BUMP: lambda x: np.exp(-x * x / 2),
    BOWL: np.square,
    SIGN: lambda x: expit(x) - 0.5,  # for a column that reverses another's effect
}
# Like the sides, those that mirror each other come in pairs.
CURVES = np.array(
    [
        *((RANK_LINE, location, width) for location, width in ((0, 1), (1, -1), (0.5, 1))),
        (VALUE_LINE, 0, 3),
        *((HINGE, knot, width) for knot in (-0.7, 0, 0.7) for width in (2, -2)),
        *((SIGMOID, k / 10, width) for k in range(1, 10) for width in (0.05, -0.05)),
        *((SIGMOID, k / 20, width) for k in range(4, 17, 3) for width in (0.12, -0.12)),
        *((BUMP, k / 10, 0.15) for k in range(2, 9)),
        *((BUMP, k / 10, 0.3) for k in range(3, 8)),
        (BOWL, 0, 2),
        *((SIGN, k / 10, 0.01) for k in range(3, 8)),
    ]
)
# The sampler learns how common each kind of factor is. Kind 0 is the sides. For each shape: its
# kind, and its share of that kind's prior.
KIND_OF_SHAPE = np.array([1, 1, 2, 2, 3, 3, 2], dtype=np.uint8)
SHARE_OF_SHAPE = np.array([0.6, 0.4, 0.2, 0.7, 0.9, 0.1, 0.1])


@record()
@dataclass(frozen=True, eq=False)
class Basis:
    features: tuple[Feature, ...]
    cell_of_code: Codes  # (n_columns, 256)
    shares: Floats  # (n_columns, most cells): of the training rows
    values: Floats  # each cell's mean of the standardised column
    curves: Floats  # (n_curves, 3): shape, location and width

    @classmethod
    def of(cls, binned: Binned) -> Basis:
        n_rows, features = len(binned), binned.features
        most = min(max(int(CELLS_PER_ROOT_OF_ROWS * math.sqrt(n_rows)), MIN_CELLS), MAX_CELLS)
        cell_of_code = np.zeros((len(features), 256), dtype=np.uint8)
        shares, values = np.zeros((2, len(features), 256))
        for j, (feature, codes) in enumerate(zip(features, binned.codes, strict=True)):
            counts, n_bins = np.bincount(codes, minlength=256), feature.n_bins
            present = np.flatnonzero(counts[:n_bins])
            cuts = present[choose_cuts(counts[present], 256 if feature.kind == NOMINAL else most)]
            cell_of_code[j] = len(cuts) + 1
            cell_of_code[j, :n_bins] = cuts.searchsorted(np.arange(n_bins))
            if feature.kind == NOMINAL:  # a level that these rows lack is as good as unseen
                cell_of_code[j, counts == 0] = len(cuts) + 1
            shares[j] = np.bincount(cell_of_code[j], counts / n_rows, 256)
            if feature.kind != NOMINAL and len(cuts):
                totals = counts / n_rows * standard_values(feature, counts / n_rows)
                values[j] = np.bincount(cell_of_code[j], totals, 256) / shares[j].clip(1e-300)
        n_cells = int(cell_of_code.max()) + 1
        return cls(
            features, cell_of_code, shares[:, :n_cells].copy(), values[:, :n_cells].copy(), CURVES
        )

    @property
    def n_sides(self) -> int:
        return 2 * self.shares.shape[1]

    @property
    def n_factors(self) -> int:
        """Of each column, counting those that it cannot have."""
        return self.n_sides + len(self.curves)

    @cached_property
    def n_cells(self) -> Ints:
        return self.cell_of_code[:, -1].astype(np.int32) + 1

    @cached_property
    def nominal(self) -> Codes:
        return np.array([feature.kind == NOMINAL for feature in self.features], dtype=np.uint8)

    @cached_property
    def has_curves(self) -> Bools:
        return (self.nominal == 0) & (self.n_cells > 3)

    @cached_property
    def present_shares(self) -> Floats:
        """Each cell's share of the rows that have a value."""
        shares = self.shares * (np.arange(self.shares.shape[1]) < self.n_cells[:, None] - 1)
        return shares / shares.sum(axis=1, keepdims=True).clip(1e-300)

    @cached_property
    def ranks(self) -> Floats:
        """Each cell's mid-rank, from 0 to 1."""
        return self.present_shares.cumsum(axis=1) - self.present_shares / 2

    @cached_property
    def groups(self) -> Codes:
        """Each cell's group. The missing values have the last to themselves."""
        groups = np.minimum(self.ranks * N_GROUPS, N_GROUPS - 1).astype(np.uint8)
        groups[np.arange(groups.shape[1]) >= self.n_cells[:, None] - 1] = N_GROUPS
        return groups

    def cells(self, codes: Codes) -> Codes:
        """Return each row's cell in each column, in the shape of ``codes``."""
        cells = np.empty(codes.shape, dtype=np.uint8)
        for table, of_column, out in zip(self.cell_of_code, codes, cells, strict=True):
            table.take(of_column, out=out, mode="clip")
        return cells

    def curve_values(self) -> Floats:
        """Return (n_columns, n_curves, n_cells). A missing value gets the curve's mean."""
        tables = np.zeros((len(self.features), len(self.curves), self.shares.shape[1]))
        columns = np.flatnonzero(self.has_curves)
        for shape, formula in SHAPES.items():
            chosen = np.flatnonzero(self.curves[:, 0] == shape)
            x = (self.ranks if shape in OF_RANKS else self.values)[columns, None]
            _, location, width = self.curves[chosen].T[..., None]
            tables[np.ix_(columns, chosen)] = formula((x - location) / width)
        means = np.einsum("jkc,jc->jk", tables, self.present_shares)
        tables[np.arange(len(tables)), :, self.n_cells - 1] = means
        return tables

    def group_means(self, tables: Floats) -> Floats:
        """Return the curves' means in each group of cells: (n_columns, n_groups, n_curves)."""
        weights = (self.groups[:, None] == np.arange(N_GROUPS + 1)[:, None]) * self.shares[:, None]
        weights /= weights.sum(axis=2, keepdims=True).clip(1e-300)
        return weights @ tables.transpose(0, 2, 1)

    def kinds(self) -> Codes:
        """Return the kind of each of a column's factors."""
        sides = np.zeros(self.n_sides, dtype=np.uint8)
        return np.append(sides, KIND_OF_SHAPE[self.curves[:, 0].astype(int)])

    def prior(self) -> Floats:
        """Return each factor's chance, given its column and its kind: (n_columns, n_factors)."""
        share = np.where(self.nominal[:, None], self.shares, self.shares.cumsum(axis=1))
        is_cut = (self.shares > 0) & (share < 1 - 1e-9)
        sides = np.where(is_cut, np.abs(share * (1 - share)) ** MIDDLE, 0).repeat(2, axis=1)
        shapes = self.curves[:, 0].astype(int)
        curves = np.outer(self.has_curves, (SHARE_OF_SHAPE / np.bincount(shapes))[shapes])
        return np.hstack([sides / sides.sum(axis=1, keepdims=True).clip(1e-300), curves])
