"""What people do instead: the usual workflow, linear-BH, and EconML. Nothing binds these."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import false_discovery_control, norm
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import Bunch

from sklearn_subgroups._core.experiment import code_and_check, read_experiment
from sklearn_subgroups._core.holdout import Hypothesis, SampleSplitter
from sklearn_subgroups._core.nuisance import Learner
from sklearn_subgroups._core.seeds import draw_seed
from sklearn_subgroups.datasets import make_null_trial
from sklearn_subgroups.metrics import subgroup_effect

from .bands import simulate
from .cells import Cell, false_and_found
from .effect import DESIGNS
from .interactive import ALPHA, coins
from .tree import POWER_DESIGNS


def best_leaf(X: np.ndarray, y: Any, rng: np.random.Generator) -> np.ndarray:
    """The rows of the highest leaf, in a regression tree of the rows' effect scores."""
    outcome, treated = y["outcome"].to_numpy(), y["treatment"].to_numpy()
    share = treated.mean()
    scores = (treated - share) / (share * (1 - share)) * (outcome - outcome.mean())
    tree = DecisionTreeRegressor(max_depth=3, min_samples_leaf=40, random_state=draw_seed(rng))
    effects = tree.fit(X, scores).predict(X)
    return effects == effects.max()


def usual_workflow(design: dict[str, Any], rng: np.random.Generator) -> float:
    """Fit a tree, and test its best leaf on the same rows. The test itself honours the design."""
    trial = make_null_trial(**design, random_state=rng)
    leaf = best_leaf(trial.data, trial.target, rng)
    return subgroup_effect(trial.target, leaf, alternative="greater").inside.p_value <= 0.05


def linear_bh_p_values(X: np.ndarray, outcome: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """Impute each row's other outcome by least squares with all two-way interactions."""
    first, second = np.triu_indices(X.shape[1], 1)
    design = np.column_stack([np.ones(len(X)), X, X[:, first] * X[:, second]])
    gain, variance = np.empty(len(X)), np.zeros(len(X))
    for arm, sign in ((treated, 1), (~treated, -1)):
        inverse = np.linalg.pinv(design[arm])
        fitted = design @ (inverse @ outcome[arm])
        df = arm.sum() - np.linalg.matrix_rank(design[arm])
        noise = np.square(outcome - fitted)[arm].sum() / df
        gain[~arm] = sign * (fitted - outcome)[~arm]
        variance[arm] += noise
        variance[~arm] += noise * np.square(design[~arm] @ inverse).sum(axis=1)
    return norm.sf(gain / np.sqrt(variance))


def linear_bh(scale: float, rng: np.random.Generator) -> tuple[float, float]:
    trial = coins(rng, scale)
    outcome, treated = trial.target["outcome"].to_numpy(), trial.target["treatment"].to_numpy() == 1
    selected = false_discovery_control(linear_bh_p_values(trial.data, outcome, treated)) <= ALPHA
    return false_and_found(selected, trial.effect > 0)


def econml_confirms(make: Callable[..., Bunch], rng: np.random.Generator) -> list[float]:
    """A policy tree and a causal forest each choose a group, with our split, centring and test."""
    from econml.grf import CausalForest
    from econml.policy import PolicyTree

    trial, seed = make(random_state=rng), draw_seed(rng)
    experiment = read_experiment(trial.data, trial.target, {}, (), "")
    growing, held_out = SampleSplitter(
        code_and_check(experiment, rng), experiment.target, Learner("auto")
    ).hold_out(0.5, rng)
    known, fresh = trial.data[~held_out.mask], trial.data[held_out.mask]
    residual, scores = (
        growing.target.outcome - growing.sample.adjustment,
        growing.sample.effect_scores(),
    )
    policy = PolicyTree(max_depth=3, honest=False, random_state=seed)
    policy.fit(known, np.column_stack([0 * scores, scores]))
    causal = CausalForest(n_jobs=1, random_state=seed).fit(known, growing.target.arm, residual)
    groups = (policy.predict(fresh) > 0, causal.predict(fresh).ravel() > 0)
    return [
        Hypothesis.of(group).test(held_out.sample, 0.05, "greater").test.p_value <= 0.05
        for group in groups
    ]


def econml_band(design: str, rng: np.random.Generator) -> tuple[float, float]:
    """Whether its one-sided uniform band on the gain over random misses, and certifies."""
    from econml.validate.utils import calc_uplift

    X, y, truth = simulate(design, 1000, rng)
    score, outcome, treated = X[:, 0], y["outcome"].to_numpy(), y["treatment"].to_numpy()
    means, share = np.array([outcome[treated == arm].mean() for arm in (0, 1)]), treated.mean()
    scores = means[1] - means[0] + (outcome - means[treated]) / (share - 1 + treated)
    percentiles = np.linspace(5, 95, 50)  # its default
    np.random.seed(draw_seed(rng))  # noqa: NPY002 (it draws from the global generator)
    curve = calc_uplift(score, score, scores, percentiles, "toc")[2]
    lower = curve["value"] - curve["uniform_one_side_critical_value"] * curve["err"]
    return (lower > truth(np.percentile(score, percentiles))).any(), (lower > 0).any()


CELLS = [
    *(Cell(f"usual workflow: {name}", partial(usual_workflow, d)) for name, d in DESIGNS.items()),
    *(Cell(f"linear-BH: scale {scale}", partial(linear_bh, scale)) for scale in (0, 0.25, 1)),
    *(
        Cell(f"EconML power: {name}", partial(econml_confirms, make))
        for name, (make, _) in POWER_DESIGNS.items()
    ),
    *(
        Cell(f"EconML band: {design}", partial(econml_band, design))
        for design in ("normal", "lognormal, 80% treated")
    ),
]
