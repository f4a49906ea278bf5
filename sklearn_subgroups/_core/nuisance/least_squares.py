"""The ordinary covariate adjustment: least squares in each arm (Lin 2013; CUPED)."""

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


def design_matrix(rows: Covariates) -> Floats:
    """Return the features as numbers within ±1, of shape (n_rows, n_columns)."""
    encoding = Encoding.learn(rows.binned.features, rows.table, rows.rows)
    design = encoding.transform(rows.table, rows.rows).to_numpy()
    design = design - design[:1]
    return design / np.where(design.any(axis=0), np.abs(design).max(axis=0, initial=0), 1)


def fit_least_squares(
    design: Floats, target: Target, outcome: Floats, weight: Floats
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
        centred = design - np.average(design[arm], axis=0, weights=weight[arm])
        basis, lengths, axes = np.linalg.svd(centred[arm] * root[:, None], full_matrices=False)
        rank = int(np.count_nonzero(lengths > 1e-9 * root.max()))
        basis, deviations = basis[:, :rank], outcome[arm] - outcome[arm][0]
        slopes = axes[:rank].T @ (basis.T @ (root * deviations) / lengths[:rank])
        # Each arm's slopes count by the other arm's share.
        share = 1 - arm.mean()
        prediction += share * (design @ slopes)
        if target.cluster is not None:
            places = (target.cluster[arm], np.arange(len(root)))
            basis = sparse.csr_array((np.ones(len(root)), places)) @ basis
        if (leverage := np.square(basis).sum() / len(root)) >= MAX_LEVERAGE:
            n_units = int(target.design.unit_counts[:, int(name == "treated")].sum())
            raise InputError(
                f"The covariates to adjust for make {count(rank, 'column')}, too many for the "
                f"{n_units:,} {name} units. Keep those that predict the outcome best."
            )
        noise += share**2 * leverage / (1 - leverage)
    prediction += np.average(outcome - prediction, weights=weight)
    return prediction, (1 + noise) / (1 - noise)
