"""How alike the arms are in each feature, before and after matching or weighting."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..features import MISSING
from ..nuisance import Covariates
from ..target import sum_by
from ..typing import Bools, Floats, Ints

# The usual limit for a standardised difference.
MAX_IMBALANCE = 0.1


def weights_of_sets(treated: Bools, matched_set: Ints) -> Floats:
    """Return weights by which a set's controls together weigh as much as its treated rows."""
    n_treated, n_control = (sum_by(matched_set + 1, arm) for arm in (treated, ~treated))
    share = (n_treated / np.maximum(n_control, 1))[matched_set + 1]
    return np.where(matched_set < 0, 0.0, np.where(treated, 1.0, share))


def measure_balance(rows: Covariates, treated: Bools, weight: Floats) -> pd.DataFrame:
    """Return each feature's standardised difference, ``before`` and ``after`` weighting.

    It is the treated mean less the control mean, in standard deviations from before.
    """
    arms: list[Ints] = [np.flatnonzero(treated), np.flatnonzero(~treated)]
    weights: list[Floats] = [weight[arm] for arm in arms]
    table = {}
    for name, moments in _terms(rows, arms, weights):
        (before, after, variance), (control_before, control_after, control_variance) = moments
        spread = math.sqrt((variance + control_variance) / 2)
        if spread > 0:
            table[name] = ((before - control_before) / spread, (after - control_after) / spread)
    values = np.reshape(list(table.values()), (-1, 2))
    return pd.DataFrame(values, pd.Index(list(table), name="feature"), ["before", "after"])


def _terms(
    rows: Covariates, arms: list[Ints], weights: list[Floats]
) -> Iterator[tuple[str, list[tuple[float, float, float]]]]:
    """Yield the name of each number, level and gap, with each arm's ``_moments`` of it."""
    for position, feature in enumerate(rows.binned.features):
        codes = rows.binned.codes[position]
        flags = {MISSING: f"{feature.name} is missing"} if codes.max() == MISSING else {}
        if feature.has_levels:
            pairs = zip(feature.level_codes.tolist(), feature.levels, strict=True)
            levels = {code: f"{feature.name} = {level}" for code, level in pairs}
            if len(levels) == 2 and not flags:  # one says it all
                del levels[next(iter(levels))]
            flags = levels | flags
        else:
            values = rows.read(position).astype(np.float64)
            values -= values[np.argmax(np.isfinite(values))] if np.isfinite(values).any() else 0
            yield feature.name, [_moments(values[a], w) for a, w in zip(arms, weights, strict=True)]
        if flags:
            shares = [
                (sum_by(codes[arm], np.ones(len(arm)), 256), sum_by(codes[arm], weight, 256))
                for arm, weight in zip(arms, weights, strict=True)
            ]
            for code, name in flags.items():
                means = [(a[code] / a.sum(), b[code] / b.sum()) for a, b in shares]
                yield name, [(before, after, before * (1 - before)) for before, after in means]


def _moments(values: Floats, weight: Floats) -> tuple[float, float, float]:
    """Return the finite values' mean, their weighted mean and their variance."""
    if not (finite := np.isfinite(values)).all():
        values, weight = values[finite], weight[finite]
    if len(values) < 2:
        return math.nan, math.nan, math.nan
    total = weight.sum()
    after = np.einsum("i,i->", values, weight) / total if total else math.nan
    return float(values.mean()), float(after), float(values.var(ddof=1))
