"""Simulated studies.

Each generator returns a ``Bunch`` with ``data`` (an array), ``target`` and ``effect``, each row's
true effect. Treatment is a fair coin unless the generator says otherwise.
"""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._core.errors import InputError
from .._core.estimator.parameters import check_choice, check_integer, check_number
from .._core.seeds import make_generator
from .._core.target import make_target
from .._core.typing import Floats

NULL_DESIGNS = ("simple", "pairs", "sets", "strata", "clusters", "propensity")
SET_SIZES = {"pairs": 2, "sets": 5}
NOISES = ("normal", "lognormal", "rare")


def make_three_regions(n_samples: int = 600, *, random_state: Any = None) -> Bunch:
    """One feature on [0, 3], whose thirds have effects 0, 2 and 1 and noise 5, 10 and 1.

    The largest effect is not the easiest to prove. The baselines are 0, 10 and 100, so centring
    matters. From Section 6.2 of Spiess, Syrgkanis and Wang.
    """
    rng = _start(n_samples, random_state)
    X = 3 * rng.random((n_samples, 1))
    region = X[:, 0].astype(int)
    effect = np.array([0.0, 2.0, 1.0])[region]
    baseline = np.array([0.0, 10.0, 100.0])[region]
    noise = np.array([5.0, 10.0, 1.0])[region]
    return _trial(rng, X, baseline + noise * rng.normal(size=n_samples), effect)


def make_noisy_slope(
    n_samples: int = 800, *, slope: float = 1.0, random_state: Any = None
) -> Bunch:
    """Two features on [−2, 2]: the effect is ``slope``·x₀, and the noise's s.d. is x₁ + 3.

    The average effect is 0. From Section 7.3 of Spiess, Syrgkanis and Wang.
    """
    rng = _start(n_samples, random_state)
    X = rng.uniform(-2, 2, (n_samples, 2))
    untreated = 1 + 0.1 * X.sum(axis=1) + (X[:, 1] + 3) * rng.normal(size=n_samples)
    return _trial(rng, X, untreated, slope * X[:, 0])


def make_corner_effect(
    n_samples: int = 3000,
    n_features: int = 10,
    *,
    inside: float = 0.45,
    outside: float = -0.05,
    random_state: Any = None,
) -> Bunch:
    """Uniform features; the effect is ``inside`` where x₀ > ½ and x₁ > ½, else ``outside``.

    The untreated outcome is x₂ plus standard normal noise.
    """
    rng = _start(n_samples, random_state)
    X = _uniform(rng, n_samples, n_features)
    effect = np.where((X[:, 0] > 0.5) & (X[:, 1] > 0.5), inside, outside)
    return _trial(rng, X, X[:, 2] + rng.normal(size=n_samples), effect)


def make_constant_effect(
    n_samples: int = 1000,
    n_features: int = 10,
    *,
    effect: float = 0.17,
    noisy_half: float = 1.0,
    random_state: Any = None,
) -> Bunch:
    """Uniform features and one effect for all.

    The untreated outcome is x₂ plus normal noise, with s.d. ``noisy_half`` where x₁ > ½, else 1.
    """
    rng = _start(n_samples, random_state)
    X = _uniform(rng, n_samples, n_features)
    noise = np.where(X[:, 1] > 0.5, noisy_half, 1.0) * rng.normal(size=n_samples)
    return _trial(rng, X, X[:, 2] + noise, np.full(n_samples, float(effect)))


def make_null_trial(
    n_samples: int = 400,
    n_features: int = 5,
    *,
    design: str = "simple",
    noise: str = "normal",
    treated_share: float = 0.5,
    n_clusters: int = 60,
    chances: tuple[float, float] = (0.2, 0.7),
    effect: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """A trial with no effect, under a design that a careless test gets wrong.

    Parameters
    ----------
    design : {"simple", "pairs", "sets", "strata", "clusters", "propensity"}
        ``"simple"`` treats ``treated_share`` of the rows. ``"pairs"`` treats one row of each pair,
        and ``"sets"`` one of each five.
        ``"strata"`` has two, treated with the two ``chances``. ``"clusters"`` treats
        ``treated_share`` of ``n_clusters`` of unequal size. ``"propensity"`` moves each row's
        chance between the two ``chances``, in step with x₀. What the design groups by also moves
        the outcome, and shows in x₀.
    noise : {"normal", "lognormal", "rare"}
        ``"rare"`` is a 0/1 outcome with 3% events in the simple design.
    effect : float, default=0
        An effect for all, to check power under the same design. With ``"rare"`` it adds to the
        chance of an event.
    """
    check_choice("design", design, NULL_DESIGNS)
    check_choice("noise", noise, NOISES)
    check_number("treated_share", treated_share, "(0, 1)")
    rng = _start(n_samples, random_state)
    X = _uniform(rng, n_samples, n_features)
    shift = np.zeros(n_samples)
    columns: dict[str, Any] = {}
    if design == "simple":
        treated = rng.permutation(n_samples) < round(treated_share * n_samples)
    elif design in SET_SIZES:
        size = SET_SIZES[design]
        if n_samples % size:
            raise InputError(f"n_samples={n_samples} does not fill sets. Use a multiple of {size}.")
        columns["matched_set"] = group = np.arange(n_samples) // size
        treated = rng.integers(size, size=n_samples // size)[group] == np.arange(n_samples) % size
        X[:, 0], shift = X[size * group, 0], rng.normal(size=n_samples // size)[group]
    elif design == "strata":
        columns["stratum"] = stratum = (X[:, 0] > 0.5).astype(int)
        treated, shift = rng.random(n_samples) < np.take(chances, stratum), 2.0 * stratum
    elif design == "clusters":
        check_integer("n_clusters", n_clusters, 2, n_samples)
        sizes = rng.lognormal(sigma=0.7, size=n_clusters)
        extra = rng.multinomial(n_samples - n_clusters, sizes / sizes.sum())
        columns["cluster"] = cluster = np.repeat(np.arange(n_clusters), 1 + extra)
        treated = (rng.permutation(n_clusters) < round(treated_share * n_clusters))[cluster]
        X[:, 0], shift = rng.random(n_clusters)[cluster], rng.normal(size=n_clusters)[cluster]
    else:
        columns["propensity"] = propensity = np.interp(X[:, 0], (0, 1), chances)
        treated, shift = rng.random(n_samples) < propensity, 2 * X[:, 0]

    if noise == "rare":
        outcome = 1.0 * (rng.random(n_samples) < 0.03 * np.exp(shift / 2) + effect * treated)
    else:
        draws = rng.normal(size=n_samples)
        errors = np.exp(draws) if noise == "lognormal" else draws
        outcome = X[:, 2] + shift + errors + effect * treated
    target = make_target(outcome, treated, **columns)
    return Bunch(data=X, target=target, effect=np.full(n_samples, float(effect)))


def make_rectangle_effect(
    n_samples: int = 2000, *, shift: float = 1.0, baseline: bool = True, random_state: Any = None
) -> Bunch:
    """Twenty features: ten normal, five binary, five with the levels 0 to 3.

    The effect is ``shift`` where x₀ > 0, x₁₀ = 1 and x₁₅ ≤ 1, else 0. The untreated outcome is
    standard normal noise, plus x₀ + x₁ + x₂/2 + x₁₁ + ½[x₁₆ = 0] if ``baseline``.
    """
    rng = _start(n_samples, random_state)
    discrete = [rng.integers(n_levels, size=(n_samples, 5)) for n_levels in (2, 4)]
    X = np.hstack([rng.normal(size=(n_samples, 10)), *discrete])
    signal = X[:, 0] + X[:, 1] + X[:, 2] / 2 + X[:, 11] + (X[:, 16] == 0) / 2
    affected = (X[:, 0] > 0) & (X[:, 10] == 1) & (X[:, 15] <= 1)
    return _trial(rng, X, baseline * signal + rng.normal(size=n_samples), 1.0 * shift * affected)


def make_ranked_effect(n_samples: int = 1000, *, random_state: Any = None) -> Bunch:
    """One feature, a score s uniform on [0, 1]. The effect is 2s − 1, the noise standard normal.

    The average effect in the top share p is 1 − p.
    """
    rng = _start(n_samples, random_state)
    X = rng.random((n_samples, 1))
    return _trial(rng, X, rng.normal(size=n_samples), 2 * X[:, 0] - 1)


def make_individual_effects(
    n_samples: int = 500, *, scale: float = 1.0, random_state: Any = None
) -> Bunch:
    """A few large gains among small harms: the effect is ``scale``·(5x₂³·[x₂ > 1] − x₀/2).

    x₀ and x₁ are each 1 in half the rows, and both in 6%; x₂ and the noise are standard normal.
    The untreated outcome is 5(x₀ + x₁ + x₂) plus noise. From Section 3.2 of Duan, Wasserman and
    Ramdas.
    """
    rng = _start(n_samples, random_state)
    rank = rng.permutation(n_samples) / n_samples
    X = np.column_stack([rank < 0.5, (rank >= 0.44) & (rank < 0.94), rng.normal(size=n_samples)])
    effect = scale * (5 * X[:, 2] * np.square(X[:, 2]) * (X[:, 2] > 1) - X[:, 0] / 2)
    return _trial(rng, X, 5 * X.sum(axis=1) + rng.normal(size=n_samples), effect, propensity=0.5)


def make_disc_effect(
    n_samples: int = 1000, *, effect: float = 5.0, random_state: Any = None
) -> Bunch:
    """Two features on [0, 1], with the ``effect`` within 0.25 of the middle and none elsewhere.

    The untreated outcome is 5(x₀ + x₁) plus standard normal noise. After Figure 2 of Duan,
    Wasserman and Ramdas, who do not give its numbers.
    """
    rng = _start(n_samples, random_state)
    X = rng.random((n_samples, 2))
    effects = 1.0 * effect * (np.hypot(*(X - 0.5).T) < 0.25)
    return _trial(rng, X, 5 * X.sum(axis=1) + rng.normal(size=n_samples), effects, propensity=0.5)


def make_matched_sets(
    n_groups: int = 40,
    n_sets: int = 20,
    set_size: int = 3,
    *,
    effect: float = 1.0,
    affected_share: float = 0.3,
    gamma: float = 1.0,
    random_state: Any = None,
) -> Bunch:
    """Groups of ``n_sets`` matched sets, each with one treated row, under hidden bias.

    The one feature is the group, which is also the target's ``subgroup``. A random
    ``affected_share`` of the groups has the ``effect``. Rows in the upper half of their set's
    standard normal untreated outcomes have ``gamma`` times the odds of being the treated one.
    """
    check_integer("n_groups", n_groups, 1)
    check_integer("n_sets", n_sets, 1)
    check_integer("set_size", set_size, 2)
    check_number("gamma", gamma, "[1, inf)")
    rng = make_generator(random_state)
    untreated = rng.normal(size=(n_groups * n_sets, set_size))
    odds = np.where(untreated > np.median(untreated, axis=1, keepdims=True), gamma, 1.0)
    chosen = (rng.exponential(size=odds.shape) / odds).argmin(axis=1)
    treated = (np.arange(set_size) == chosen[:, None]).ravel()
    matched_set = np.arange(untreated.size) // set_size
    group = matched_set // n_sets
    effects = 1.0 * effect * (rng.permutation(n_groups) < round(affected_share * n_groups))[group]
    target = make_target(
        untreated.ravel() + effects * treated, treated, matched_set=matched_set, subgroup=group
    )
    return Bunch(data=group[:, None], target=target, effect=effects)


def make_confounded_cohort(
    n_samples: int = 2000, n_features: int = 5, *, effect: float = 1.0, random_state: Any = None
) -> Bunch:
    """An observational cohort in which the treated would have done better anyway.

    The features are standard normal. The logit of the chance of treatment is
    0.7x₀ + 0.5x₁ − 1.6, so about a fifth are treated. The untreated outcome is 2x₀ + x₁ + abs(x₁)
    plus standard normal noise, and the ``effect`` is where x₂ > 0. The result also holds each
    row's ``propensity``, which the target does not.
    """
    rng = _start(n_samples, random_state)
    check_integer("n_features", n_features, 3)
    X = rng.normal(size=(n_samples, n_features))
    propensity = 1 / (1 + np.exp(1.6 - 0.7 * X[:, 0] - 0.5 * X[:, 1]))
    treated = rng.random(n_samples) < propensity
    effects = 1.0 * effect * (X[:, 2] > 0)
    untreated = 2 * X[:, 0] + X[:, 1] + np.abs(X[:, 1]) + rng.normal(size=n_samples)
    target = make_target(untreated + effects * treated, treated)
    return Bunch(data=X, target=target, effect=effects, propensity=propensity)


def _start(n_samples: int, random_state: Any) -> np.random.Generator:
    """Check ``n_samples``, and return the random generator."""
    check_integer("n_samples", n_samples, 1)
    return make_generator(random_state)


def _uniform(rng: np.random.Generator, n_samples: int, n_features: int) -> Floats:
    check_integer("n_features", n_features, 3)
    return rng.random((n_samples, n_features))


def _trial(
    rng: np.random.Generator, X: np.ndarray, untreated: Floats, effect: Floats, **design: Any
) -> Bunch:
    """Treat each row by a fair coin, and return the study as a ``Bunch``."""
    treated = rng.random(len(X)) < 0.5
    target = make_target(untreated + effect * treated, treated, **design)
    return Bunch(data=X, target=target, effect=effect)
