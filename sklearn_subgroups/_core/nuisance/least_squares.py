"""The ordinary covariate adjustment: least squares in each arm (Lin 2013; CUPED)."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..features import Encoding
from ..target import Target
from ..text.wording import count
from ..typing import Floats
from .covariates import Covariates

# Past this share of an arm's units, the slopes would add more noise than we can allow for.
MAX_LEVERAGE = 0.5
MAX_DENSE_LEVELS, MIN_VARIANCE = 16, 1e-12
Matrix: TypeAlias = Any  # an array, dense or sparse


def design_matrix(rows: Covariates) -> Matrix:
    """Return the features as numbers within ±1, of shape (n_rows, n_columns).

    It is sparse if some of them have many levels.
    """
    features, codes = rows.binned.features, rows.binned.codes
    many = [j for j, own in enumerate(features) if own.has_levels and own.n_bins > MAX_DENSE_LEVELS]
    rest = rows.columns(sorted(set(range(len(features))) - set(many))) if many else rows
    encoding = Encoding.learn(rest.binned.features, rest.table, rest.rows)
    design = encoding.transform(rest.table, rest.rows).to_numpy()
    if len(design):  # a few rows' median, so that no outlier becomes the origin
        design = design - np.median(design[:101], axis=0)
    design = design / np.where(design.any(axis=0), np.abs(design).max(axis=0, initial=0), 1)
    ones, starts = np.ones(len(rows)), np.arange(len(rows) + 1)
    levels = [
        sparse.csr_array((ones, np.unique(codes[j], return_inverse=True)[1], starts)) for j in many
    ]
    return sparse.hstack([sparse.csr_array(design), *levels], format="csr") if many else design


def as_dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def fit_least_squares(
    design: Matrix, target: Target, outcome: Floats, weight: Floats
) -> tuple[Floats, float]:
    """Return a prediction whose gap between the arms is the adjustment, and ``overfit``.

    ``overfit`` is the factor by which the estimand widens its variance for the noise in the slopes.
    """
    if not weight.any():  # the estimate will say why there is no test
        return np.zeros(len(target)), 1.0
    prediction, noise = np.zeros(len(target)), 0.0
    for name, arm in (("control", ~target.treated), ("treated", target.treated)):
        root = np.sqrt(weight[arm])
        if not root.any():
            continue
        scaled = sparse.diags_array(root) @ design[np.flatnonzero(arm)]
        mean = root @ scaled / (root @ root)
        whitening = _whiten(_centred_gram(scaled, root, mean), (scaled * scaled).sum(axis=0))
        deviations = outcome[arm] - outcome[arm][0]
        deviations = root * (deviations - np.average(deviations, weights=weight[arm]))
        slopes, rank = whitening @ (deviations @ scaled @ whitening), whitening.shape[1]
        # Each arm's slopes count by the other arm's share.
        share = 1 - arm.mean()
        prediction += share * (design @ slopes)
        leverage = rank / len(root)
        if target.cluster is not None:
            places = (target.cluster[arm], np.arange(len(root)))
            totals = sparse.csr_array((np.ones(len(root)), places))
            gram = _centred_gram(totals @ scaled, totals @ root, mean)
            leverage = np.sum(whitening * (gram @ whitening)) / len(root)
        if leverage >= MAX_LEVERAGE:
            n_units = int(target.design.unit_counts[:, int(name == "treated")].sum())
            raise InputError(
                f"The covariates to adjust for make {count(rank, 'column')}, too many for the "
                f"{n_units:,} {name} units. Keep those that predict the outcome best."
            )
        noise += share**2 * leverage / (1 - leverage)
    prediction += np.average(outcome - prediction, weights=weight)
    return prediction, (1 + noise) / (1 - noise)


def _centred_gram(rows: Matrix, mass: Floats, mean: Floats) -> Floats:
    """Return the cross-products of ``rows`` less ``mass`` times ``mean``, and keep them sparse."""
    mixed = np.outer(mass @ rows, mean)
    return as_dense(rows.T @ rows) - mixed - mixed.T + mass @ mass * np.outer(mean, mean)


def _whiten(gram: Floats, squares: Floats) -> Floats:
    """Return the combinations of columns that are orthonormal. Collinear ones have none.

    ``squares`` are the columns' before centring, which set the size of the rounding.
    """
    scale = np.sqrt(np.where(squares > 0, squares, 1))
    variances, axes = np.linalg.eigh(gram / np.outer(scale, scale))
    is_kept = variances > MIN_VARIANCE
    return axes[:, is_kept] / np.sqrt(variances[is_kept]) / scale[:, None]
