"""Ridge regression on coded features, with the penalty that predicts unseen rows best."""

import math

import numpy as np

from ..features import MISSING, NOMINAL, ORDERED, Binned, Feature, add_code_values
from ..typing import Bools, Floats, Ints

# Ridge penalties on standardised terms, in rows for each term; and for leaving one out, in rows.
PENALTIES = np.array([0.01, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0])
FINE_PENALTIES = np.logspace(-3, 5, 17)
# The regression costs rows × terms², so both are capped. Trees take up what it leaves.
MAX_TERMS, MAX_LEVELS, MAX_CELLS = 200, 12, 2_000_000
# Values further out than this many standard deviations are pulled in: they would have leverage.
MAX_DEVIATION = 6.0

Terms = list[tuple[int, Floats]]


def fit_ridge_folds(binned: Binned, residuals: Floats, weight: Floats, fold: Ints) -> Floats | None:
    """Return each fold's regression as values by code: (n_folds, n_features, 256).

    ``residuals`` has shape (n_folds, n_rows). Return None if no feature gives a term.
    """
    if not (terms := choose_terms(binned, residuals.mean(axis=0) * weight)):
        return None
    design, rows = _design_matrix(binned, terms)
    root_weight, fold = np.sqrt(weight[rows]), fold[rows]
    design *= root_weight
    gram, paths, losses = design @ design.T, [], np.zeros(len(PENALTIES))
    for k, residual in enumerate(residuals):
        target, is_left_out = residual[rows] * root_weight, fold == k
        left_out, known = design[:, is_left_out], target * ~is_left_out
        paths.append(_path(gram - left_out @ left_out.T, design, known, len(terms) * PENALTIES)[0])
        losses += np.square(target[is_left_out, None] - left_out.T @ paths[k]).sum(axis=0)
    return np.array([_code_values(binned, terms, path[:, losses.argmin()]) for path in paths])


def predict_ridge(binned: Binned, known: Bools, target: Floats) -> Floats:
    """Learn ``target``, which has one entry for each ``known`` row, and predict every row."""
    mean = target[0] + np.mean(target - target[0])
    predictions, scale = np.full(len(binned), mean), np.abs(target - mean).max()
    training = binned.take(known)
    if scale == 0 or len(target) < 3 or not (terms := choose_terms(training, target - mean)):
        return predictions
    design, rows = _design_matrix(training, terms)
    intercept, slopes = solve_ridge(design.T, (target[rows] - mean) / scale)
    predictions += scale * intercept
    add_code_values(_code_values(binned, terms, scale * slopes), binned.codes, predictions)
    return predictions


def solve_ridge(design: Floats, target: Floats) -> tuple[float, Floats]:
    """Return ``RidgeCV``'s intercept and slopes. Solving all penalties at once is faster."""
    means = design.mean(axis=0)
    centred, deviations = design - means, target - target.mean()
    path, basis, shrinkage = _path(centred.T @ centred, centred.T, deviations, FINE_PENALTIES)
    leverage = np.square(centred @ basis) @ shrinkage + 1 / len(target)
    left_out_errors = (deviations[:, None] - centred @ path) / (1 - leverage)
    best = path[:, np.square(left_out_errors).sum(axis=0).argmin()]
    return float(target.mean() - means @ best), best


def _path(
    gram: Floats, design: Floats, target: Floats, penalties: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the slopes for each penalty, the gram's eigenvectors, 1/(eigenvalue + penalty).

    The first and the last have shape (n_terms, n_penalties).
    """
    eigenvalues, basis = np.linalg.eigh(gram)
    shrinkage = 1 / (eigenvalues[:, None] + penalties)
    projection = basis.T @ np.einsum("ti,i->t", design, target)
    return basis @ (projection[:, None] * shrinkage), basis, shrinkage


def _design_matrix(binned: Binned, terms: Terms) -> tuple[Floats, slice]:
    """Return the terms on an even sample of the rows, (n_terms, n_rows), and that sample."""
    rows = slice(None, None, math.ceil(len(binned) * len(terms) / MAX_CELLS))
    design = np.empty((len(terms), len(range(len(binned))[rows])))
    for term, (feature, table) in zip(design, terms, strict=True):
        term[:] = table.take(binned.codes[feature, rows])
    return design, rows


def _code_values(binned: Binned, terms: Terms, slopes: Floats) -> Floats:
    """Return what each code adds to the prediction, with shape (n_features, 256)."""
    values = np.zeros((len(binned.features), 256))
    for slope, (feature, table) in zip(slopes, terms, strict=True):
        values[feature] += slope * table
    return values


def choose_terms(binned: Binned, weighted_residual: Floats) -> Terms:
    """Return the regression's terms: each is a feature, and a standardised value by code."""
    terms = []
    for position, (feature, codes) in enumerate(zip(binned.features, binned.codes, strict=True)):
        share = np.bincount(codes, minlength=256) / len(codes)
        if share.max() == 1:
            continue
        for table in _raw_terms(feature, share):
            terms.append((position, _without_leverage(table, share)))
    if len(terms) > MAX_TERMS:
        strength = [abs(table.take(binned.codes[j]) @ weighted_residual) for j, table in terms]
        terms = [terms[i] for i in np.sort(np.argsort(strength)[-MAX_TERMS:])]
    return terms


def standard_values(feature: Feature, share: Floats) -> Floats:
    """Return a number's standardised value by code, given each code's ``share`` of the rows."""
    return _without_leverage(_raw_terms(feature, share)[-1], share)


def _without_leverage(table: Floats, share: Floats) -> Floats:
    return _standardise(_standardise(table, share).clip(-MAX_DEVIATION, MAX_DEVIATION), share)


def _raw_terms(feature: Feature, share: Floats) -> list[Floats]:
    """Return a feature's terms as values by code: a flag for gaps, then levels or its value."""
    codes = np.arange(256)
    present = np.flatnonzero(share[:MISSING])
    terms = [(codes == MISSING).astype(np.float64)] if share[MISSING] else []
    if len(present) < 2:
        return terms
    if feature.kind == NOMINAL:
        common = present[np.argsort(-share[present], kind="stable")[:MAX_LEVELS]]
        common = common[1:] if len(present) == 2 else common  # one of two levels says it all
        return terms + [(codes == code).astype(np.float64) for code in common]
    values = codes.astype(np.float64)
    edges = feature.edges
    if feature.kind != ORDERED and len(edges) > 1 and np.isfinite(edges).all():
        # A bin stands for its middle. The outer bins are taken as wide as their neighbours.
        edges = edges / np.abs(edges).max()
        edges = np.concatenate([[2 * edges[0] - edges[1]], edges, [2 * edges[-1] - edges[-2]]])
        values[: len(edges) - 1] = (edges[:-1] + edges[1:]) / 2
    values[MISSING] = (values[present] * share[present]).sum() / share[present].sum()
    return [*terms, values]


def _standardise(table: Floats, share: Floats) -> Floats:
    """Return values by code with mean 0 and variance 1, given each code's ``share`` of rows."""
    centred = table - table @ share
    return centred / (np.sqrt(np.square(centred) @ share) or 1.0)
