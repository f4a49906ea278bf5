"""The logit of each row's chance of treatment, which rows are matched on."""

from typing import Any

import numpy as np
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from .._core.centring import Covariates, cross_fit
from .._core.features import Feature
from .._core.features.encoding import Encoding
from .._core.features.values import NUMBER
from .._core.splitting import Lots
from .._core.typing import Bools, Floats

# The regression learns from at most this many rows of each arm. Its error is what is left of the
# imbalance, so the sample is large.
MAX_ROWS_PER_ARM = 200_000
MAX_CELLS = 10_000_000
CHUNK_CELLS = 2_000_000
# Newton steps cost rows × columns².
MAX_COLUMNS_FOR_NEWTON = 300
LEAST_CHANCE = 1e-9


def logistic_scores(rows: Covariates, treated: Bools, rng: np.random.Generator) -> Floats:
    """From a logistic regression on standardised columns, with a light ridge penalty."""
    features, positions = tuple(map(_boolean_as_number, rows.coded.features)), rows.positions()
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
    weights = np.divide(1, design.std(axis=0), out=np.zeros(len(varies)), where=varies)
    design *= weights
    solver = "newton-cholesky" if width <= MAX_COLUMNS_FOR_NEWTON else "lbfgs"
    model = LogisticRegression(solver=solver, max_iter=1000).fit(design, treated[sample])
    weights *= model.coef_[0]
    kept = [len(part) / len(arm) for part, arm in zip(samples, arms, strict=True)]
    scores = np.full(len(rows), model.intercept_[0] + np.log(kept[0] / kept[1]))
    step = max(CHUNK_CELLS // width, 1)
    for start in range(0, len(rows), step):
        chunk = slice(start, start + step)
        columns = encoding.transform(rows.table.take(positions[chunk])).to_numpy().T
        # Column by column, so that equal rows tie exactly.
        for column, centre, weight in zip(columns, origin, weights, strict=True):
            scores[chunk] += (column - centre) * weight
    return scores


def model_scores(model: Any, rows: Covariates, treated: Bools, rng: np.random.Generator) -> Floats:
    """From the user's classifier, out of fold: in sample, a flexible one separates the arms."""
    fold = Lots(None, treated.astype(np.intp)).deal(5, rng)
    nobody = rows.take(np.zeros(0, dtype=np.intp))
    arm = treated.astype(np.float64)
    chance, _ = cross_fit(model, rows, arm, np.ones(len(rows)), fold, nobody, rng)
    return logit(np.clip(chance, LEAST_CHANCE, 1 - LEAST_CHANCE))


def _boolean_as_number(feature: Feature) -> Feature:
    """One column and not two, so that it is penalised as its 0/1 form would be."""
    is_boolean = bool(feature.levels) and isinstance(feature.levels[0], bool)
    return Feature(feature.name, NUMBER) if is_boolean else feature
