"""The terms that the variance squares, for a bootstrap that multiplies each by a normal draw."""

import numpy as np
from scipy import sparse

from ..typing import Floats
from ._sums import RowSums
from .variance import Units

# More terms are added together, with random signs, into this many. That keeps their covariance to
# about 3%, and the cost apart from the number of rows.
MAX_TERMS = 1000


def error_terms(
    units: Units, rows: RowSums, loadings: Floats, errors: Floats, rng: np.random.Generator
) -> Floats:
    """(n_terms, n_cuts), scaled so that each column's length is that cut's error."""
    cell, n_cells = units.cell, units.counts.size
    own, ends, is_single = np.arange(len(units)), rows.ends, units.is_single[cell // 2]

    # A stratum with a single unit in an arm is one term. Elsewhere a unit is, less its cell's mean.
    term = np.unique(np.where(is_single, -1 - cell // 2, own), return_inverse=True)[1]
    n_terms = int(term.max()) + 1
    signs = rng.choice([-1.0, 1.0], n_terms)[term]
    signs *= np.where(is_single, 1, np.sqrt(units.factors.ravel()[cell]))
    to_terms = sparse.csr_array((signs, ((rng.permutation(n_terms) % MAX_TERMS)[term], own)))
    to_cells = sparse.csr_array((1.0 * ~is_single, (cell, own)), shape=(n_cells, len(units)))
    cell_means = to_terms @ to_cells.T @ sparse.diags_array(1 / units.counts.ravel())

    segment = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    places = (
        own if units.cluster is None else units.cluster,
        units.design.treated * len(ends) + segment,
    )
    terms = np.zeros((to_terms.shape[0], len(ends)))
    weight = np.asarray(rows.weight)
    for values, by_arm in zip([*np.asarray(rows.values), 1], loadings[:, :, 0].T, strict=True):
        by_unit = sparse.csr_array((weight * values, places), (len(units), 2 * len(ends)))
        steps, by_cell = (to_terms @ by_unit).toarray(), to_cells @ by_unit
        if by_cell.nnz and n_cells <= MAX_TERMS:  # few cells fill every entry
            steps -= cell_means @ by_cell.toarray()
        elif by_cell.nnz:
            steps -= (cell_means @ by_cell).toarray()
        steps = steps.reshape(-1, 2, len(ends))
        terms += np.einsum("tak,ak->tk", steps.cumsum(axis=2, out=steps), by_arm.copy())
    # The clusters' leverage and the score test enter through this scale.
    lengths = np.sqrt(np.einsum("tk,tk->k", terms, terms))
    return np.multiply(terms, errors / np.maximum(lengths, 1e-300), out=terms)
