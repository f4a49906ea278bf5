"""The scan from its definitions: each row's evidence, and every rectangle tried."""

from itertools import combinations, product

import numpy as np
from scipy.special import rel_entr

QUANTILES = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5])


def tail_mass(low, high, quantiles, two_sided):
    def below(level, low, high):
        return np.clip((level - low[:, None]) / (high - low)[:, None], 0, 1)

    if not two_sided:
        return below(quantiles, low, high)
    return below(quantiles / 2, low, high) + below(quantiles / 2, 1 - high, 1 - low)


def residual_evidence(outcome, treated, propensity, quantiles=QUANTILES, two_sided=False):
    """Each row's count, and what it adds to X at each quantile."""
    low = (outcome[None] > outcome[:, None]).mean(axis=1)
    high = (outcome[None] >= outcome[:, None]).mean(axis=1)
    mass, e = tail_mass(low, high, quantiles, two_sided), np.reshape(propensity, (-1, 1))
    share = np.where(treated[:, None], 1 - e, -e) / np.maximum(e, 1 - e)
    return np.ones(len(outcome)), quantiles + share * (mass - quantiles)


def peer_contributions(outcome, treated, leaves, quantiles=QUANTILES, two_sided=False):
    weight = np.mean([leaf[:, None] == leaf[None] for leaf in leaves], axis=0) * ~treated
    total = 1 + weight.sum(axis=1)
    low = (weight * (outcome[None] > outcome[:, None])).sum(axis=1) / total
    high = (1 + (weight * (outcome[None] >= outcome[:, None])).sum(axis=1)) / total
    return 1.0 * treated, tail_mass(low, high, quantiles, two_sided) * treated[:, None]


def statistic(name, count, mass, q=QUANTILES):
    """The largest over the quantiles, for one rectangle or for a stack of them."""
    n = np.maximum(count, 1e-300)[..., None]
    excess = np.maximum(mass - q * n, 0)
    share = np.minimum(q + excess / n, 1)
    return {
        "berk_jones": n * (rel_entr(share, q) + rel_entr(1 - share, 1 - q)),
        "normal": excess**2 / (2 * n * q * (1 - q)),
        "ks": excess / np.sqrt(n),
        "cvm": excess**2 / n,
        "higher_criticism": excess / np.sqrt(n * q * (1 - q)),
        "anderson_darling": excess**2 / (n * q * (1 - q)),
    }[name].max(axis=-1)


def value_sets(n_values, n_ordered):
    """Every set that a feature may take; the whole set first. The last value may be 'missing'."""
    everything = tuple(range(n_values))
    if not n_ordered:
        sets = [c for size in range(1, n_values) for c in combinations(everything, size)]
    else:
        spans = [tuple(range(a, b)) for a, b in combinations(range(n_ordered + 1), 2)]
        sets = spans + [(*span, n_ordered) for span in [(), *spans] if n_ordered < n_values]
    return [everything, *(s for s in sets if s != everything)]


def best_rectangle(columns, sets, contributions, name, penalty, quantiles=QUANTILES):
    """The highest penalised statistic over every combination of the features' sets."""
    options = [
        [(np.isin(c, s), i > 0) for i, s in enumerate(ss)]
        for c, ss in zip(columns, sets, strict=True)
    ]
    rectangles = list(product(*options))
    masks = np.array([np.all([mask for mask, _ in r], axis=0) for r in rectangles], dtype=float)
    n_restricted = np.array([sum(restricts for _, restricts in r) for r in rectangles])
    return np.max(
        statistic(name, masks @ contributions[0], masks @ contributions[1], quantiles)
        - penalty * n_restricted
    )
