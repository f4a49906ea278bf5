"""The logit of each row's chance of treatment, which rows are matched on."""

from typing import Any

import numpy as np
from scipy.special import logit, ndtri
from sklearn.linear_model import LogisticRegression

from .._core.adjustment import Covariates, Learner, Training
from .._core.features import NUMBER, Encoding, Feature
from .._core.splitting import SplitGroups
from .._core.typing import Bools, Floats

# The regression learns from at most this many rows of each arm. Its error is what is left of the
# imbalance, so the sample is large.
MAX_ROWS_PER_ARM = 200_000
MAX_CELLS = 10_000_000
CHUNK_CELLS = 2_000_000
# Newton steps cost rows × columns².
MAX_COLUMNS_FOR_NEWTON = 300
MIN_PROPENSITY = 1e-9
# A product's factors are held within this many standard deviations, or outliers would rule it.
MAX_PRODUCTS, MAX_DEVIATION = 20, 4.0


def logistic_scores(rows: Covariates, treated: Bools, rng: np.random.Generator) -> Floats:
    """From a logistic regression on standardised columns, with a light ridge penalty.

    Squares and products of columns join it where they clearly tell the arms apart. Matching would
    leave those unbalanced, and trees of the outcome are slow to find a product.
    """
    features, positions = tuple(map(_boolean_as_number, rows.binned.features)), rows.positions()
    width = sum(feature.n_bins if feature.has_levels else 1 for feature in features) + 1
    arms = [np.flatnonzero(treated == arm) for arm in (False, True)]
    limit = min(MAX_ROWS_PER_ARM, max(MAX_CELLS // (2 * width), 1000))
    samples = [arm if len(arm) <= limit else rng.choice(arm, limit, replace=False) for arm in arms]
    sample = np.sort(np.concatenate(samples))
    table = rows.table.take(positions[sample])
    encoding = Encoding.learn(features, table, None)
    design = np.array(encoding.transform(table), order="F")
    del table
    varies = np.ptp(design, axis=0) > 0
    origin = design.mean(axis=0)
    design -= origin
    scale = np.divide(1, design.std(axis=0), out=np.zeros(len(varies)), where=varies)
    design *= scale
    model = _fit_logistic(design, treated[sample])
    if pairs := _telling_products(design, treated[sample], model.predict_proba(design)[:, 1]):
        design = np.column_stack([design, *(_product(design.T, pair) for pair in pairs)])
        model = _fit_logistic(design, treated[sample])

    kept = [len(part) / len(arm) for part, arm in zip(samples, arms, strict=True)]
    scores = np.full(len(rows), model.intercept_[0] + np.log(kept[0] / kept[1]))
    step = max(CHUNK_CELLS // width, 1)
    for start in range(0, len(rows), step):
        chunk = slice(start, start + step)
        columns = (
            (encoding.transform(rows.table.take(positions[chunk])).to_numpy() - origin) * scale
        ).T
        terms = [*columns, *(_product(columns, pair) for pair in pairs)]
        # Term by term, so that equal rows tie exactly.
        for term, slope in zip(terms, model.coef_[0], strict=True):
            scores[chunk] += slope * term
    return scores


def _fit_logistic(design: Floats, treated: Bools) -> Any:
    solver = "newton-cholesky" if design.shape[1] <= MAX_COLUMNS_FOR_NEWTON else "lbfgs"
    return LogisticRegression(solver=solver, max_iter=1000).fit(design, treated)


def _telling_products(design: Floats, treated: Bools, propensity: Floats) -> list[tuple[int, int]]:
    """The pairs of columns whose product is correlated with what the regression left."""
    residual = treated - propensity
    totals, variances = np.zeros((2, design.shape[1], design.shape[1]))
    for start in range(0, len(design), step := max(CHUNK_CELLS // design.shape[1], 1)):
        part = np.clip(design[start : start + step], -MAX_DEVIATION, MAX_DEVIATION)
        left = part * residual[start : start + step, None]
        totals += left.T @ part
        variances += np.square(left).T @ np.square(part)
    first, second = np.triu_indices(len(totals))
    z = np.abs(totals[first, second]) / np.sqrt(variances[first, second] + 1e-9)
    best = np.argsort(-z, kind="stable")[:MAX_PRODUCTS]
    best = best[z[best] > -ndtri(0.25 / len(z))]  # chance alone lets in half a product
    return list(zip(first[best].tolist(), second[best].tolist(), strict=True))


def _product(columns: Floats, pair: tuple[int, int]) -> Floats:
    first, second = (np.clip(columns[j], -MAX_DEVIATION, MAX_DEVIATION) for j in pair)
    return first * second


def model_scores(model: Any, rows: Covariates, treated: Bools, rng: np.random.Generator) -> Floats:
    """From the user's classifier, out of fold: in sample, a flexible one separates the arms."""
    fold = SplitGroups(None, treated.astype(np.intp)).assign_folds(5, rng)
    propensity = Learner(model).out_of_fold(Training(rows, treated.astype(np.float64), fold), rng)
    return logit(np.clip(propensity, MIN_PROPENSITY, 1 - MIN_PROPENSITY))


def _boolean_as_number(feature: Feature) -> Feature:
    """One column and not two, so that it is penalised as its 0/1 form would be."""
    is_boolean = bool(feature.levels) and isinstance(feature.levels[0], bool)
    return Feature(feature.name, NUMBER) if is_boolean else feature
