"""The diffuse part: a ridge regression on every column at once, whose penalty is drawn too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..typing import Codes, Floats, Ints
from .basis import Basis

# The slopes' squared z's add up to about one of these; or, far more likely, there are none.
SIGNALS = np.array([0, 2, 4, 8, 16, 32, 64, 128, 256, 512, 2048.0])
PRIOR = np.append(1, np.full(len(SIGNALS) - 1, 0.03))
# It costs rows × slopes². The rarest levels are left out first.
MAX_SLOPES, BLOCK_ROWS = 400, 8192


@dataclass(frozen=True, eq=False)
class Diffuse:
    """It has a slope on each number's value, and on each level."""

    columns: Ints  # of each slope
    tables: Floats  # (n_slopes, n_cells), centred
    information: Floats  # (n_slopes, n_slopes)
    eigenvalues: Floats
    eigenvectors: Floats

    @classmethod
    def of(cls, basis: Basis, cells: Codes, information: Floats, by_cell: Floats) -> Diffuse | None:
        """Return None if there is no slope, or too many. ``by_cell`` sums the ``information``."""
        numbers = np.flatnonzero(basis.has_curves)
        is_level = (basis.shares > 0) & (basis.shares < 1) & ~basis.has_curves[:, None]
        is_level[is_level.sum(axis=1) == 2, 0] = False  # one of two levels says it all
        column, level = np.nonzero(is_level)
        common = np.argsort(-basis.shares[is_level], kind="stable")[: MAX_SLOPES - len(numbers)]
        columns = np.append(numbers, column[common])
        if not 0 < len(columns) <= MAX_SLOPES:
            return None
        # Times 2, so that an even flag varies as much as a number does.
        levels = 2.0 * (level[common, None] == np.arange(basis.shares.shape[1]))
        tables = np.vstack([basis.values[numbers], levels])
        tables -= (tables * by_cell[columns]).sum(axis=1, keepdims=True) / information.sum()
        gram = np.zeros((len(columns), len(columns)))
        for start in range(0, len(information), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            design = np.array(list(map(np.take, tables, cells[columns, rows])))
            design *= np.sqrt(information[rows])
            gram += design @ design.T
        if not gram.trace() > 1e-9 * information.sum():
            return None
        eigenvalues, eigenvectors = np.linalg.eigh(gram)
        return cls(columns, tables, gram, eigenvalues.clip(0), eigenvectors)

    def draw(
        self, slopes: Floats, sums: Floats, inflation: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats, float]:
        """Return new slopes, their mean, and the chance that they are not all 0.

        ``sums`` are the scanner's by cell, of a residual from which the old ``slopes`` are out.
        """
        variance = sums[0, :, 3].sum() / sums[0, :, 2].sum() + 1e-12
        scores = np.einsum("sc,sc->s", self.tables, sums[self.columns, :, 0])
        scores += self.information @ slopes
        # A score is scaled down if its sandwich, or its clusters, make it noisier than the model.
        noise = np.einsum("sc,sc,sc->s", self.tables, self.tables, sums[self.columns, :, 3])
        excess = noise / (variance * self.information.diagonal() + 1e-300)
        scores /= np.sqrt(np.maximum(excess, 1) * inflation[self.columns])

        scores = scores @ self.eigenvectors
        priors = SIGNALS[:, None] / self.eigenvalues.sum()
        posteriors = priors / (1 + priors * self.eigenvalues)
        evidence = posteriors @ scores**2 / variance - np.log1p(priors * self.eigenvalues).sum(1)
        chances = PRIOR * np.exp((evidence - evidence.max()) / 2)
        chances /= chances.sum()
        posterior = posteriors[chances.cumsum()[:-1].searchsorted(rng.random())]
        # Drawn by slope, since the eigenvectors' signs are arbitrary.
        normals = rng.standard_normal(len(scores)) @ self.eigenvectors
        drawn = posterior * scores + np.sqrt(posterior * variance) * normals
        mean = chances @ posteriors * scores
        return self.eigenvectors @ drawn, self.eigenvectors @ mean, 1 - chances[0]

    def by_cell(self, slopes: Floats, n_columns: int) -> Floats:
        """Return what each cell adds to the effect, with shape (n_columns, 256)."""
        values = np.zeros((n_columns, 256))
        np.add.at(values[:, : self.tables.shape[1]], self.columns, slopes[:, None] * self.tables)
        return values
