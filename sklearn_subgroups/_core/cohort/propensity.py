"""The logit of each row's propensity score, by which rows are matched or weighted."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri
from sklearn.linear_model import LogisticRegression
from sklearn.utils import gen_batches

from ..design_checks import Failure
from ..features import NOMINAL, NUMBER, Binned, Encoding, Feature
from ..nuisance import Covariates, Learner, Training
from ..splitting import SplitGroups
from ..typing import Bools, Floats, Ints
from .steps import Step, StepFinder, takes

# The regression learns from at most this many rows of each arm. Its error is what is left of the
# imbalance, so the sample is large.
MAX_ROWS_PER_ARM = 200_000
MAX_CELLS = 10_000_000
CHUNK_CELLS, SCORE_ROWS = 2_000_000, 4096
# More columns than this, or than half the smaller arm, would tell the arms apart by chance.
MAX_COLUMNS, FEW_COLUMNS = 1000, 20
MIN_PROPENSITY = 1e-9
# A product's factors are held within this many standard deviations, or outliers would rule it.
MAX_PRODUCTS, MAX_DEVIATION = 20, 4.0
MIN_Z = 3.0
# Each round tries the nodes of one tree. It has as many independent cuts as this for each feature.
MAX_ROUNDS, STEP_DEPTH, CUTS_PER_FEATURE = 12, 3, 100

# A product may stand for a slope that changes abruptly. These quantiles are tried as the place.
CHANGE_POINTS, MAX_CHANGES = np.arange(1, 20) / 20, 3


@dataclass(frozen=True)
class Product:
    """One column times another; or, with a cut, the first column where the second exceeds it."""

    first: int
    second: int
    cut: float | None = None

    def of(self, columns: Floats) -> Floats:
        """Return the term's value in each row, from ``columns`` of shape (n_columns, n_rows)."""
        first = np.clip(columns[self.first], -MAX_DEVIATION, MAX_DEVIATION)
        second = np.clip(columns[self.second], -MAX_DEVIATION, MAX_DEVIATION)
        return first * (second if self.cut is None else second > self.cut)


@dataclass(frozen=True, eq=False)
class Logistic:
    """A fit whose light penalty does not depend on how the columns are written, or repeated."""

    intercept: float
    slopes: Floats
    means: Floats
    basis: Floats  # the design's combinations that are uncorrelated, and have a variance of 1
    propensity: Floats

    @classmethod
    def fit(cls, design: Floats, treated: Bools) -> "Logistic":
        means = design.mean(axis=0)
        variances, basis = np.linalg.eigh(design.T @ design / len(design) - np.outer(means, means))
        basis = basis[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9])
        whitened = design @ basis
        whitened -= means @ basis
        intercept, slopes = logit(treated.mean()), np.zeros(0)
        if basis.size:
            model = LogisticRegression(solver="newton-cholesky", tol=1e-8).fit(whitened, treated)
            intercept, slopes = model.intercept_[0], model.coef_[0]
        propensity = expit(intercept + whitened @ slopes)
        return cls(intercept - means @ basis @ slopes, basis @ slopes, means, basis, propensity)

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def score_test(self, design: Floats, terms: Callable[[slice], Any], treated: Bools) -> Floats:
        """Return the score test's |z| for adding each term. ``terms`` lists them for some rows."""
        gram: Any = 0
        score: Any = 0
        for rows in gen_batches(len(design), SCORE_ROWS):
            chance = self.propensity[rows]
            whitened = ((design[rows] - self.means) @ self.basis).T
            columns = np.vstack([np.ones(len(chance)), whitened, *terms(rows)])
            score += columns @ (treated[rows] - chance)
            columns *= np.sqrt(chance * (1 - chance))
            gram += columns @ columns.T
        # Each term counts for what the model's columns leave of it.
        old, new = slice(self.rank + 1), slice(self.rank + 1, None)
        slopes = np.linalg.lstsq(gram[old, old], gram[old, new], rcond=None)[0]
        variance = gram.diagonal()[new] - np.sum(slopes * gram[old, new], axis=0)
        return np.abs(score[new] - score[old] @ slopes) / np.sqrt(np.abs(variance) + 1e-3)


def logistic_scores(rows: Covariates, treated: Bools, rng: np.random.Generator) -> Floats:
    """Return each row's logit of treatment, from a logistic regression on the columns.

    Squares, products and steps join it where they clearly tell the arms apart. Matching would
    leave those unbalanced, and the outcome model takes out only part of what is left.
    """
    features, positions = tuple(map(_boolean_as_number, rows.binned.features)), rows.positions()
    width = sum(feature.n_bins if feature.has_levels else 1 for feature in features) + 1
    arms = [np.flatnonzero(treated == arm) for arm in (False, True)]
    limit = min(MAX_ROWS_PER_ARM, max(MAX_CELLS // (2 * width), 1000))
    samples = [arm if len(arm) <= limit else rng.choice(arm, limit, replace=False) for arm in arms]
    sample = np.sort(np.concatenate(samples))
    table, arm = rows.table.take(positions[sample]), treated[sample]
    encoding = Encoding.learn(features, table, None)
    design = np.array(encoding.transform(table), order="F")
    del table
    varies = np.ptp(design, axis=0) > 0
    origin = design.mean(axis=0)
    design -= origin
    scale = np.divide(1, design.std(axis=0), out=np.zeros(len(varies)), where=varies)
    design *= scale
    used = _usable_columns(design, varies, arm)
    design = design if len(used) == len(varies) else design[:, used]
    model = Logistic.fit(design, arm)
    products = _telling_products(design, arm, model)
    new = list(products)
    for attempt in range(MAX_CHANGES + 1):
        if not new:
            break
        design = np.column_stack([design, *(product.of(design.T) for product in new)])
        model = Logistic.fit(design, arm)
        if attempt < MAX_CHANGES:
            new = _changes_of_slope(design, arm, model, products)
            products += new
    # Where there are too many columns, a few cuts in a row would tell the arms apart by chance.
    depth = STEP_DEPTH if len(used) == varies.sum() else 1
    finder = StepFinder(rows.take(sample), depth)
    steps: list[Step] = []
    n_cuts = CUTS_PER_FEATURE * max(model.rank, len(features) // 2)
    for _ in range(MAX_ROUNDS):
        if not (members := _telling_steps(design, finder, arm, model, n_cuts)):
            break
        steps += members
        design = np.column_stack([design, *members.values()])
        model = Logistic.fit(design, arm)
    del design, finder

    kept = [len(part) / len(arm) for part, arm in zip(samples, arms, strict=True)]
    scores = np.full(len(rows), model.intercept + np.log(kept[0] / kept[1]))
    n_terms = len(model.slopes) - len(steps)
    size = max(CHUNK_CELLS // width, 1000)
    for start in range(0, len(rows), size):
        chunk = slice(start, start + size)
        columns = encoding.transform(rows.table.take(positions[chunk])).to_numpy().T[used]
        columns = (columns - origin[used, None]) * scale[used, None]
        terms = [*columns, *(product.of(columns) for product in products)]
        # Term by term, so that equal rows tie exactly.
        for term, slope in zip(terms, model.slopes[:n_terms], strict=True):
            scores[chunk] += slope * term
    for step, slope in zip(steps, model.slopes[n_terms:], strict=True):
        scores += slope * takes(step, rows)
    return scores


def _clear_z(n_candidates: int) -> float:
    """Return the |z| that a term must pass, so that noise admits half a candidate at most."""
    return max(MIN_Z, -ndtri(0.25 / max(n_candidates, 1)))


def column_limit(treated: Bools) -> int:
    """Return the most columns that a regression on these arms can support."""
    n_smaller = int(min(treated.sum(), np.sum(~treated)))
    return min(max(n_smaller // 2, FEW_COLUMNS), MAX_COLUMNS)


def count_columns(binned: Binned) -> int:
    """Return how many columns the regression has: one for each number, level and gap."""
    n_columns = 0
    for position, feature in enumerate(binned.features):
        has_gaps = position not in binned.complete
        if feature.kind == NOMINAL or (feature.n_bins > 2 and feature.has_levels):
            n_columns += feature.n_bins if feature.n_bins + has_gaps > 1 else 0
        else:
            n_columns += (feature.n_bins > 1) + has_gaps
    return n_columns


def too_many_features(binned: Binned, treated: Bools) -> Iterator[Failure]:
    """Yield a failure if there are more columns than the arms can support.

    Many weak confounders, each of which is screened out, add up to a false effect.
    """
    if (n_columns := count_columns(binned)) > (limit := column_limit(treated)):
        yield Failure(
            "too_many_features",
            f"The features make {n_columns:,} columns, and these arms can support {limit:,}. "
            "Only those that clearly differ between the arms would be used, and the weaker "
            "confounders that were left out would pass for an effect.",
            "Keep only the features that could bear on both treatment and outcome, and group rare "
            "levels.",
        )


def _usable_columns(design: Floats, varies: Bools, treated: Bools) -> Ints:
    """Return the columns that vary; if too many, those that clearly differ between the arms."""
    limit, n_columns = column_limit(treated), int(varies.sum())
    if n_columns <= limit:
        return np.flatnonzero(varies)
    z = np.abs(treated @ design) / (math.sqrt(len(design)) * treated.std())
    best = np.argsort(-z, kind="stable")[:limit]
    return np.sort(best[z[best] > _clear_z(n_columns)])


def _telling_products(design: Floats, treated: Bools, model: Logistic) -> list[Product]:
    """Return the products of two columns that are correlated with the model's residuals."""
    residual, (n_rows, width) = treated - model.propensity, design.shape
    totals, variances = np.zeros((2, width, width))
    step = max(CHUNK_CELLS // (width + 1), 1)
    for start in range(0, n_rows, step):
        part = np.clip(design[start : start + step], -MAX_DEVIATION, MAX_DEVIATION)
        left = part * residual[start : start + step, None]
        totals += left.T @ part
        variances += np.square(left).T @ np.square(part)
    first, second = np.triu_indices(width)
    z = np.abs(totals[first, second]) / np.sqrt(variances[first, second] + 1e-9)
    best = np.argsort(-z, kind="stable")[:MAX_PRODUCTS]
    best = best[z[best] > _clear_z(model.rank * (model.rank + 1) // 2)]
    return list(map(Product, first[best].tolist(), second[best].tolist()))


def _changes_of_slope(
    design: Floats, treated: Bools, model: Logistic, products: list[Product]
) -> list[Product]:
    """Return each product's clearest change in one column's slope along the other, if any."""
    found = []
    for product in products:
        if product.cut is not None or product.first == product.second:
            continue
        candidates = [
            Product(first, second, cut + 1e-9)  # rounding must not move a tied row across it
            for first, second in permutations((product.first, product.second))
            for cut in np.unique(np.quantile(design[:, second], CHANGE_POINTS, method="lower"))
        ]
        z = model.score_test(design, partial(_products_of, candidates, design), treated)
        if z.max() > _clear_z(len(candidates)):
            found.append(candidates[z.argmax()])
    return found


def _products_of(products: list[Product], design: Floats, rows: slice) -> list[Floats]:
    return [product.of(design[rows].T) for product in products]


def _telling_steps(
    design: Floats, finder: StepFinder, treated: Bools, model: Logistic, n_cuts: int
) -> dict[Step, Bools]:
    """Grow a tree on what the regression leaves, and return the nodes that deserve a term."""
    weight = model.propensity * (1 - model.propensity) + MIN_PROPENSITY
    members = finder.propose(treated - model.propensity, weight, treated)
    z = model.score_test(design, lambda rows: [mask[rows] for mask in members.values()], treated)
    # Each further cut was chosen too, and adds to what chance can reach.
    return {
        step: mask
        for (step, mask), of_step in zip(members.items(), z, strict=True)
        if of_step > _clear_z(n_cuts) + 0.5 * (len(step) - 1)
    }


def model_scores(model: Any, rows: Covariates, treated: Bools, rng: np.random.Generator) -> Floats:
    """Return each row's logit of treatment from the user's classifier.

    It is taken out of fold, because in sample a flexible classifier separates the arms.
    """
    fold = SplitGroups(None, treated.astype(np.intp)).assign_folds(5, rng)
    propensity = Learner(model).out_of_fold(Training(rows, treated.astype(np.float64), fold), rng)
    return logit(np.clip(propensity, MIN_PROPENSITY, 1 - MIN_PROPENSITY))


def _boolean_as_number(feature: Feature) -> Feature:
    """Read a boolean as one column and not two, so that it is penalised as 0/1 would be."""
    is_boolean = bool(feature.levels) and isinstance(feature.levels[0], bool)
    return Feature(feature.name, NUMBER) if is_boolean else feature
