"""Run the sampler: climb, settle, and then keep each sweep's terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from ..features import add_code_values
from ..seeds import draw_seed
from ..target import sum_by
from ..typing import Codes, Floats, Ints
from ._sampler import Sampler
from .basis import N_GROUPS, Basis
from .diffuse import Diffuse

# A chain climbs in rounds of three sweeps, until one lowers the residual's χ² by less than this.
MIN_GAIN, MAX_ROUNDS = 20, 12
N_SETTLING, MIN_KEPT, MAX_KEPT = 6, 6, 40
# It keeps fewer sweeps once it has read about this many values: a fixed number, and some for each
# row. A column's pass also costs as much as so many rows, to score its factors.
WORK, WORK_PER_ROW, ROWS_PER_PASS = 250_000_000, 2000, 6000
# The prior of a column's centred line or commonest level, and of all that are much like it.
PAIR_CHANCE, MAX_PAIRS = 0.3, 6
CENTRED_LINE = 2


class Scores(NamedTuple):
    """For any rows, Σ``score``/Σ``information`` estimates their effect."""

    score: Floats
    information: Floats
    cluster: Ints | None = None


@dataclass(frozen=True, eq=False)
class Draws:
    """The terms of the sweeps that were kept. Their sum over ``n_sweeps`` is the posterior mean."""

    factors: Ints  # (n_terms, 4), with −1 for none
    sizes: Floats
    sweep: Ints  # of each term
    n_sweeps: int
    diffuse: Floats  # (n_columns, 256): what each cell adds, summed over the sweeps
    n_diffuse: float  # the sweeps that have such a part

    @classmethod
    def join(cls, chains: Sequence[Draws]) -> Draws:
        starts = np.cumsum([0, *(chain.n_sweeps for chain in chains)])
        return cls(
            np.concatenate([chain.factors for chain in chains]),
            np.concatenate([chain.sizes for chain in chains]),
            np.concatenate([c.sweep + start for c, start in zip(chains, starts, strict=False)]),
            int(starts[-1]),
            np.sum([chain.diffuse for chain in chains], axis=0),
            sum(chain.n_diffuse for chain in chains),
        )


class Posterior:
    """What all chains share. It works on scores that are centred, and have a variance of 1."""

    def __init__(self, basis: Basis, curves: Floats, cells: Codes, scores: Scores) -> None:
        self.basis, self.curves, self.cells = basis, curves, cells
        self.information = scores.information / scores.information.mean()
        self.mean = scores.score.sum() / scores.information.sum()
        residual = (scores.score - self.mean * scores.information) / scores.information.mean()
        # The scale has a sign, so that negating the outcome changes no draw.
        self.scale = float(np.abs(residual).max())
        if self.scale > 1e-12 * abs(self.mean):
            residual /= self.scale
            spread = math.copysign(residual.std(), residual[np.argmax(np.abs(residual) > 0.01)])
            residual, self.scale = residual / spread, self.scale * spread
        else:
            residual, self.scale = np.zeros(len(residual)), 0.0
        self.residual = residual
        self.inflation = _design_effects(basis, cells, residual, scores.cluster)
        self.group_means, self.prior = basis.group_means(curves), basis.prior()
        by_cell = self.sampler(residual, 0).sums_by_cell()[..., 1]
        self.diffuse = Diffuse.of(basis, cells, self.information, by_cell)

    def sampler(self, residual: Floats, seed: int) -> Sampler:
        rows = self.cells, residual, self.information, self.inflation
        options = {"prior": self.prior, "kinds": self.basis.kinds(), "seed": seed}
        return Sampler(self.basis, self.curves, self.group_means, *rows, **options)  # type: ignore[arg-type]

    def draw(self, rng: np.random.Generator) -> Draws:
        """Run one chain. Its sizes are in the units of the effect."""
        chain, n_columns = Chain(self, rng), len(self.cells)
        chain.climb()
        for _ in range(N_SETTLING):
            if not chain.is_spent:
                chain.sweep()
        states: list[tuple[Ints, Floats, Floats]] = []
        slopes, n_diffuse = np.zeros(len(chain.slopes)), 0.0
        while len(states) < (MIN_KEPT if chain.is_spent else MAX_KEPT):
            mean_slopes, chance = chain.sweep()
            states.append(chain.sampler.state())
            slopes, n_diffuse = slopes + mean_slopes, n_diffuse + chance
        factors, _, means = zip(*states, strict=True)
        diffuse = np.zeros((n_columns, 256))
        if self.diffuse is not None:
            diffuse = self.diffuse.by_cell(self.scale * slopes, n_columns)
        return Draws(
            np.concatenate(factors),
            self.scale * np.concatenate(means),
            np.repeat(np.arange(len(states)), list(map(len, means))),
            len(states),
            diffuse,
            n_diffuse,
        )


class Chain:
    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self.posterior, self.rng, self.residual = posterior, rng, posterior.residual.copy()
        self.sampler, self.n_sweeps = posterior.sampler(self.residual, draw_seed(rng)), 0
        self.slopes = np.zeros(0 if posterior.diffuse is None else len(posterior.diffuse.columns))
        basis, self.n_columns = posterior.basis, len(posterior.cells)
        # A pair starts from a column's centred line, or else from its likeliest side.
        firsts = np.where(
            basis.has_curves,
            basis.n_sides + CENTRED_LINE,
            posterior.prior[:, : basis.n_sides].round(9).argmax(axis=1),
        )
        firsts += basis.n_factors * np.arange(self.n_columns)
        self.firsts = cycle(rng.permutation(firsts[posterior.prior.any(axis=1)]).tolist())

    @property
    def is_spent(self) -> bool:
        n_rows = len(self.residual)
        return self.sampler.n_passes * (n_rows + ROWS_PER_PASS) > WORK + WORK_PER_ROW * n_rows

    def climb(self) -> None:
        """Add terms while they gain much. The diffuse part waits, or it would hide them."""
        last = math.inf
        for _ in range(MAX_ROUNDS):
            for _ in range(3):
                self.sampler.sweep(True)
                self._try_pairs(min(math.ceil(self.n_columns / 4), MAX_PAIRS))
            squares = float(np.einsum("i,i->", self.residual, self.residual))
            if len(self.residual) * (1 - squares / last) < MIN_GAIN or self.is_spent or not squares:
                return
            last = squares

    def sweep(self) -> tuple[Floats, float]:
        """Draw everything afresh. Return the diffuse part's mean slopes, and its chance."""
        posterior, mean, chance = self.posterior, self.slopes, 0.0
        if (diffuse := posterior.diffuse) is not None:
            sums = self.sampler.sums_by_cell()
            slopes, mean, chance = diffuse.draw(self.slopes, sums, posterior.inflation, self.rng)
            if (step := slopes - self.slopes).any():
                change = np.zeros(len(self.residual))
                add_code_values(diffuse.by_cell(step, self.n_columns), posterior.cells, change)
                self.residual -= change * posterior.information
            self.slopes = slopes
        self.sampler.sweep(False)
        self.n_sweeps += 1
        self._try_pairs(self.n_sweeps % 2)
        return mean, chance

    def _try_pairs(self, n_pairs: int) -> None:
        for first in islice(self.firsts, n_pairs):
            self.sampler.try_pair(first, PAIR_CHANCE / self.n_columns)


def _design_effects(basis: Basis, cells: Codes, residual: Floats, cluster: Ints | None) -> Floats:
    """Return how far the clusters widen the variance of each column's cuts; at least 1.

    To sum every term by cluster would cost too much, so a term takes its columns' largest.
    """
    effects, width = np.ones(len(cells)), N_GROUPS + 1
    if cluster is None:
        return effects
    first_place, squares = width * cluster.astype(np.intp), np.square(residual)
    for column, of_row in enumerate(cells):
        group = basis.groups[column].take(of_row)
        below = sum_by(first_place + group, residual, first_place.max() + width).reshape(-1, width)
        below, noise = below.cumsum(axis=1), sum_by(group, squares, width).cumsum()
        share = np.bincount(group, minlength=width).cumsum() / len(group)
        by_cluster = np.square(below - share * below[:, -1:]).sum()
        by_row = np.sum(noise * (1 - 2 * share) + share**2 * noise[-1])
        effects[column] = max(by_cluster / by_row, 1) if by_row > 1e-9 else 1
    return effects
