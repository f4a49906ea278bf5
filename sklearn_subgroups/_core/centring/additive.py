"""The smooth part of the "auto" outcome model: stratum means and a ridge regression."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..features import MISSING, Coded, Feature, add_code_values
from ..features.values import NOMINAL, ORDERED
from ..typing import Floats, Ints
from .covariates import Covariates

# A stratum's mean is pulled towards 0 as if by this many more rows.
STRATUM_PRIORS = (0.25, 1.0, 4.0, 16.0, 64.0)
# Ridge penalties on standardised terms, in rows for each term.
PENALTIES = (0.01, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
# The regression costs rows × terms², so both are capped. Trees take up what it leaves.
MAX_TERMS, MAX_LEVELS, MAX_CELLS = 200, 12, 2_000_000
# Values further out than this many standard deviations are pulled in: they would have leverage.
MAX_DEVIATION = 6.0


@dataclass(frozen=True, eq=False)
class Additive:
    """For each fold: a constant, plus a value for each stratum and for each feature's code."""

    constants: Floats  # (n_folds,)
    stratum_values: Floats | None = None  # (n_folds, n_strata + 1), 0 for the unknown stratum
    code_values: Floats | None = None  # (n_folds, n_features, 256)

    def predict(self, covariates: Covariates, fold: int | slice) -> Floats:
        """One fold's prediction, or the mean of a slice of folds'."""
        prediction = np.full(len(covariates), _over(self.constants, fold))
        if self.stratum_values is not None and covariates.stratum is not None:
            values = _over(self.stratum_values, fold)
            prediction += values[np.minimum(covariates.stratum, len(values) - 1)]
        if self.code_values is not None:
            add_code_values(_over(self.code_values, fold), covariates.coded.codes, prediction)
        return prediction


def _over(values: Floats, fold: int | slice) -> Floats:
    return values[fold].mean(axis=0) if isinstance(fold, slice) else values[fold]


def fit_means(stratum: Ints | None, outcomes: Floats, weight: Floats, fold: Ints) -> Additive:
    """Each fold's mean and shrunken stratum means. ``outcomes`` has one row for each fold."""
    weights = weight * (fold != np.arange(len(outcomes))[:, None])
    constants = (weights * outcomes).sum(axis=1) / weights.sum(axis=1)
    if stratum is None or stratum.max() < 1:
        return Additive(constants)
    residuals = outcomes - constants[:, None]
    size = int(stratum.max()) + 2
    cell = stratum % size  # the unknown stratum, −1, comes last
    sums = np.array(
        [np.bincount(cell, w * r, size) for w, r in zip(weights, residuals, strict=True)]
    )
    totals = np.array([np.bincount(cell, w, size) for w in weights])
    sums[:, -1] = 0
    out_of_fold = residuals[fold, np.arange(len(fold))]
    candidates = [np.zeros_like(sums), *(sums / (totals + prior) for prior in STRATUM_PRIORS)]
    losses = [np.sum(weight * (out_of_fold - values[fold, cell]) ** 2) for values in candidates]
    return Additive(constants, candidates[int(np.argmin(losses))])


def fit_ridge(
    covariates: Covariates, residuals: Floats, weight: Floats, fold: Ints
) -> Floats | None:
    """Each fold's ridge regression as ``code_values``, with the penalty best out of fold."""
    terms = choose_terms(covariates.coded, residuals.mean(axis=0) * weight)
    if not terms:
        return None
    rows = slice(None, None, -(-len(fold) * len(terms) // MAX_CELLS))
    root_weight, fold = np.sqrt(weight[rows]), fold[rows]
    design = np.empty((len(terms), len(fold)))
    for term, (feature, table) in zip(design, terms, strict=True):
        np.multiply(table.take(covariates.coded.codes[feature, rows]), root_weight, out=term)
    gram = design @ design.T
    penalties = len(terms) * np.array(PENALTIES)

    slopes = np.empty((len(residuals), len(terms), len(penalties)))
    losses = np.zeros(len(penalties))
    for k, residual in enumerate(residuals):
        target, is_left_out = residual[rows] * root_weight, fold == k
        left_out = design[:, is_left_out]
        eigenvalues, basis = np.linalg.eigh(gram - left_out @ left_out.T)
        projection = basis.T @ np.einsum("ti,i->t", design, target * ~is_left_out)
        slopes[k] = basis @ (projection[:, None] / (eigenvalues[:, None] + penalties))
        losses += np.square(target[is_left_out, None] - left_out.T @ slopes[k]).sum(axis=0)

    code_values = np.zeros((len(residuals), len(covariates.coded.features), 256))
    for slope, (feature, table) in zip(slopes[:, :, losses.argmin()].T, terms, strict=True):
        code_values[:, feature] += slope[:, None] * table
    return code_values


def choose_terms(coded: Coded, weighted_residual: Floats) -> list[tuple[int, Floats]]:
    """The regression's terms, each a feature and a standardised value for each of its codes."""
    terms = []
    for position, (feature, codes) in enumerate(zip(coded.features, coded.codes, strict=True)):
        share = np.bincount(codes, minlength=256) / len(codes)
        if share.max() == 1:
            continue
        for table in _raw_terms(feature, share):
            table = _standardise(table, share).clip(-MAX_DEVIATION, MAX_DEVIATION)
            terms.append((position, _standardise(table, share)))
    if len(terms) > MAX_TERMS:
        strength = [abs(table.take(coded.codes[j]) @ weighted_residual) for j, table in terms]
        terms = [terms[i] for i in np.sort(np.argsort(strength)[-MAX_TERMS:])]
    return terms


def _raw_terms(feature: Feature, share: Floats) -> list[Floats]:
    codes = np.arange(256)
    present = np.flatnonzero(share[:MISSING])
    terms = [(codes == MISSING).astype(np.float64)] if share[MISSING] else []
    if len(present) < 2:
        return terms
    if feature.kind == NOMINAL:
        common = present[np.argsort(-share[present], kind="stable")[:MAX_LEVELS]]
        # One of two levels says it all.
        return terms + [(codes == code).astype(np.float64) for code in common[len(present) == 2 :]]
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
    centred = table - table @ share
    return centred / (np.sqrt(np.square(centred) @ share) or 1.0)
