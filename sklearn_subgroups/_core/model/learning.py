"""From a regression to the fitted model: the mean of several chains."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from ..features import Binned, Table, add_code_values, recode
from ..persistence import record
from ..seeds import spawn
from ..typing import Codes, Floats, Ints
from ._scanner import TERM_LENGTH, Product
from .basis import Basis
from .chains import Draws, Posterior, Scores
from .regression import Regression

# Beyond this, the estimates are so sure that one chain does, and the outcome model hardly matters.
MANY_ROWS = 100_000
# If the effect's differences explain this share of the scores' variance, they also disturbed the
# outcome model. And such an effect has many terms, which one chain does not get quite right.
STRONG_SHARE, N_CHAINS, N_CHAINS_IF_STRONG = 0.1, 2, 4
N_IMPORTANCE_ROWS = 2000


@record()
@dataclass(frozen=True, eq=False)
class SumOfTerms:
    """The effect: a constant, a value for each cell of each column, and size × product."""

    basis: Basis
    constant: float
    diffuse: Floats  # (n_columns, n_cells)
    factors: Ints  # (n_terms, 4)
    sizes: Floats

    @classmethod
    def of(cls, basis: Basis, draws: Draws) -> SumOfTerms:
        """Return the draws' mean, with no constant."""
        factors, term = np.unique(np.sort(draws.factors, axis=1), axis=0, return_inverse=True)
        sizes = np.bincount(term.ravel(), draws.sizes, len(factors)) / draws.n_sweeps
        diffuse = draws.diffuse[:, : basis.shares.shape[1]] / draws.n_sweeps
        return cls(basis, 0.0, diffuse, factors, sizes)

    @cached_property
    def _curves(self) -> Floats:
        return self.basis.curve_values()

    def predict(self, X: Any) -> Floats:
        return self.of_codes(recode(self.basis.features, Table(X)))

    def of_codes(self, codes: Codes) -> Floats:
        return self.of_cells(self.basis.cells(codes))

    def of_cells(self, cells: Codes) -> Floats:
        effects, by_cell = np.full(cells.shape[1], self.constant), np.zeros((len(cells), 256))
        by_cell[:, : self.diffuse.shape[1]] = self.diffuse
        add_code_values(by_cell, cells, effects)
        Product(self.basis, self._curves, cells).add_terms(self.factors, self.sizes, effects)
        return effects

    def shifted(self, shift: float) -> SumOfTerms:
        return replace(self, constant=float(self.constant + shift))

    def times(self, factor: float) -> SumOfTerms:
        scaled = {name: factor * getattr(self, name) for name in ("constant", "diffuse", "sizes")}
        return replace(self, **scaled)

    def importances(self, codes: Codes, rng: np.random.Generator) -> Floats:
        """Return the variance of the effects that each column carries (Sobol's total index).

        It is half the mean squared change when the column is shuffled.
        """
        rows = rng.integers(codes.shape[1], size=(2, N_IMPORTANCE_ROWS))
        cells, others = (self.basis.cells(codes.take(drawn, axis=1)) for drawn in rows)
        product, variances = Product(self.basis, self._curves, cells), np.zeros(len(cells))
        for column, by_cell in enumerate(self.diffuse):
            has_it = (self.factors // self.basis.n_factors == column).any(axis=1)
            change = by_cell[cells[column]] - by_cell[others[column]]
            for sign in (1, -1):  # the second swap puts the column back
                product.add_terms(self.factors[has_it], sign * self.sizes[has_it], change)
                cells[column], others[column] = others[column], cells[column].copy()
            variances[column] = np.mean(np.square(change)) / 2
        return variances


@dataclass(frozen=True, eq=False)
class Learned:
    model: SumOfTerms
    effects: Floats  # of the training rows
    cells: Codes  # likewise
    draws: Draws


def learn_effects(
    binned: Binned,
    regression: Regression,
    rng: np.random.Generator,
    *,
    basis: Basis | None = None,
    n_jobs: int | None = None,
    max_chains: int = N_CHAINS_IF_STRONG,
) -> Learned:
    """Fit the model to these rows. A ``basis`` may be of more rows, with the same features.

    An effect that differs strongly is fitted again with more chains, if ``max_chains`` allows.
    """
    basis = basis or Basis.of(binned)
    curves, cells = basis.curve_values(), basis.cells(binned.codes)

    def average(scores: Scores, n_chains: int) -> Learned:
        if not scores.information.any():
            scores = Scores(np.zeros(len(binned)), np.ones(len(binned)))
        posterior = Posterior(basis, curves, cells, scores)
        draws = _no_draws(basis)
        if posterior.scale:
            chains = (delayed(posterior.draw)(stream) for stream in spawn(rng, n_chains))
            draws = Draws.join(Parallel(n_jobs, require="sharedmem")(chains))
        model = SumOfTerms.of(basis, draws)
        effects = model.of_cells(cells)
        shift = posterior.mean - np.average(effects, weights=scores.information)
        return Learned(model.shifted(shift), effects + shift, cells, draws)

    if len(binned) > MANY_ROWS:
        return average(regression.scores(), 1)
    learned = average(regression.scores(), min(N_CHAINS, max_chains))
    if max_chains <= N_CHAINS or regression.explained_share(learned.effects) < STRONG_SHARE:
        return learned
    if regression.has_baseline:
        # The same model learns the outcome that is left once the effect is out, as in BCF.
        baseline = average(regression.baseline_scores(learned.effects), 1).effects
        regression = regression.with_better(baseline, learned.effects)
    return average(regression.scores(), max_chains)


def _no_draws(basis: Basis) -> Draws:
    factors, diffuse = np.zeros((0, TERM_LENGTH), np.int32), np.zeros((len(basis.features), 256))
    return Draws(factors, np.zeros(0), np.zeros(0, int), 1, diffuse, 0.0)
