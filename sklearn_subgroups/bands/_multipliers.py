"""The curve's errors under strata, sets or clusters, where they are not Brownian.

Each term that the variance squares is multiplied by a standard normal draw.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._core.effect.running import RankedRows, RunningEffects
from .._core.errors import InputError
from .._core.typing import Floats, Ints

# More terms are added together, with random signs, into this many. That keeps their covariance to
# about 3%, and the cost apart from the number of rows.
MAX_TERMS = 1000
MIN_DRAWS, MAX_DRAWS, DRAWS_IN_TAIL, DRAWS_PER_BATCH = 2000, 200_000, 100, 500
MIN_DRAWS_IN_TAIL = 20


def error_terms(
    rows: RankedRows, ends: Ints, effects: RunningEffects, rng: np.random.Generator
) -> Floats:
    """(n_terms, n_cuts), scaled so that each column's length is that cut's standard error."""
    design, strata = rows.design, rows.strata
    unit = np.arange(len(rows)) if design.cluster is None else design.cluster
    arm = design.per_unit(rows.treated).astype(np.intp)
    stratum = np.zeros_like(arm) if design.stratum is None else design.per_unit(design.stratum)
    cell, is_single = 2 * stratum + arm, strata.single_unit[stratum]
    units, n_cells = np.arange(len(arm)), strata.counts.size

    # A stratum with a single unit in an arm is one term. Elsewhere a unit is, less its cell's mean.
    term = np.unique(np.where(is_single, -1 - stratum, units), return_inverse=True)[1]
    n_terms = int(term.max()) + 1
    signs = rng.choice([-1.0, 1.0], n_terms)[term] * np.where(
        is_single, 1, np.sqrt(strata.factors.ravel()[cell])
    )
    to_terms = sparse.csr_array((signs, ((rng.permutation(n_terms) % MAX_TERMS)[term], units)))
    to_cells = sparse.csr_array((1.0 * ~is_single, (cell, units)), shape=(n_cells, len(arm)))
    cell_means = to_terms @ to_cells.T @ sparse.diags_array(1 / strata.counts.ravel())

    segment = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    column = rows.treated * len(ends) + segment

    def running(values: Floats) -> Floats:
        """(n_terms, 2 arms, n_cuts)."""
        by_unit = sparse.csr_array((values, (unit, column)), shape=(len(arm), 2 * len(ends)))
        steps, by_cell = (to_terms @ by_unit).toarray(), to_cells @ by_unit
        if by_cell.nnz and n_cells <= MAX_TERMS:  # few cells fill every entry
            steps -= cell_means @ by_cell.toarray()
        elif by_cell.nnz:
            steps -= (cell_means @ by_cell).toarray()
        steps = steps.reshape(-1, 2, len(ends))
        return steps.cumsum(axis=2, out=steps)

    influence, weights = running(rows.weight * rows.residual), running(rows.weight)
    influence -= np.multiply(weights, np.ascontiguousarray(effects.means.T), out=weights)
    influence /= np.ascontiguousarray(effects.total_weights.T)
    terms = influence[:, 1] - influence[:, 0]
    # The jackknife and the variance's safeguards enter through this scale.
    lengths = np.sqrt(np.einsum("tk,tk->k", terms, terms))
    return np.multiply(terms, effects.standard_error / np.maximum(lengths, 1e-300), out=terms)


class Draws:
    """The largest error relative to a shape, in many draws."""

    def __init__(
        self, relative_terms: Floats, two_sided: bool, alpha: float, rng: np.random.Generator
    ) -> None:
        if alpha * MAX_DRAWS < MIN_DRAWS_IN_TAIL:
            raise InputError(
                f"alpha={alpha:g} is too small for a band under strata, sets or clusters, which is "
                f"calibrated by simulation. Use at least {MIN_DRAWS_IN_TAIL / MAX_DRAWS:g}."
            )
        n_draws = min(max(MIN_DRAWS, math.ceil(DRAWS_IN_TAIL / alpha)), MAX_DRAWS)
        batches = _largest_errors(relative_terms.astype(np.float32), two_sided, n_draws, rng)
        self.largest = np.sort(np.concatenate(list(batches)))

    def crossing(self, scale: float) -> float:
        return (1 + np.count_nonzero(self.largest >= scale)) / (1 + len(self.largest))

    def scale_for(self, alpha: float) -> float:
        n_above = math.floor(alpha * (len(self.largest) + 1))
        return max(float(self.largest[-n_above]), 1e-6)


def _largest_errors(
    terms: np.ndarray, two_sided: bool, n_draws: int, rng: np.random.Generator
) -> Iterator[Floats]:
    for _ in range(0, n_draws, 2 * DRAWS_PER_BATCH if not two_sided else DRAWS_PER_BATCH):
        errors = rng.standard_normal((DRAWS_PER_BATCH, len(terms)), dtype=np.float32) @ terms
        highest, lowest = errors.max(axis=1).astype(float), errors.min(axis=1).astype(float)
        # A draw's negative is as likely as the draw, and comes free.
        yield np.maximum(highest, -lowest) if two_sided else np.concatenate([highest, -lowest])
