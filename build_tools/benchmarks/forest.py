"""``SignificanceForestClassifier`` against EconML's causal forest and policy tree."""

from functools import partial

import numpy as np

from sklearn_subgroups import SignificanceForestClassifier
from sklearn_subgroups._core.experiment import read_experiment
from sklearn_subgroups._core.holdout import Marks, hold_out, judge
from sklearn_subgroups._core.parameters import make_generator, spawn
from sklearn_subgroups.datasets import make_corner_effect

from ..validity.tree import POWER_DESIGNS
from .harness import compare

LIMITS = {"n_estimators": 100, "max_depth": 4, "min_samples_leaf": 50, "max_features": None}
BARE = LIMITS | {"outcome_model": None, "test_size": 0}
N_RUNS = 200


def _fit(trial, **options):
    forest = SignificanceForestClassifier(random_state=0, **options)
    return partial(forest.fit, trial.data, trial.target)


def speed() -> None:
    from econml.grf import CausalForest

    trial = make_corner_effect(20_000, 20, random_state=0)
    peer = CausalForest(**LIMITS, n_jobs=1, random_state=0)
    columns = (trial.data, trial.target["treatment"], trial.target["outcome"])
    compare(
        "Forest, 20,000 × 20, 100 trees of depth 4",
        {
            "ours": _fit(trial, **BARE),
            "ours, two threads": _fit(trial, **BARE, n_jobs=2),
            "EconML grf.CausalForest": partial(peer.fit, *columns),
        },
    )


def large() -> None:
    trial = make_corner_effect(1_000_000, 20, random_state=0)
    compare(
        f"Forest, 1,000,000 × 20 (X is {trial.data.nbytes / 1e6:.0f} MB)",
        {
            "ours, 100 trees of depth 4": _fit(trial, **BARE),
            "the same, two threads": _fit(trial, **BARE, n_jobs=2),
            "ours, every default": _fit(trial),
        },
    )


def _confirmations(make, seed: int) -> list[bool]:
    """Each method chooses on the forest's own growing rows, with its centring and its test."""
    from econml.grf import CausalForest
    from econml.policy import PolicyTree

    trial = make(random_state=seed)
    ours = SignificanceForestClassifier(random_state=seed).fit(trial.data, trial.target)
    experiment = read_experiment(trial.data, trial.target, {}, (), "")
    coding_rng, split_rng, _ = spawn(make_generator(seed), 3)
    growing, held_out = hold_out(
        experiment.covariates(coding_rng), experiment.target, 0.5, "auto", split_rng
    )
    assert (held_out.mask == ours.holdout_mask_).all()
    known, fresh = trial.data[~held_out.mask], trial.data[held_out.mask]
    residual, scores = growing.target.outcome - growing.centre, growing.effect_scores()
    causal = CausalForest(n_jobs=1, random_state=seed).fit(known, growing.target.arm, residual)
    policy = PolicyTree(max_depth=3, honest=False, random_state=seed)
    policy.fit(known, np.column_stack([0 * scores, scores]))
    groups = (ours.predict(fresh), causal.predict(fresh).ravel(), policy.predict(fresh))
    tests = [judge(held_out, Marks(group > 0), 0.05, 1).test for group in groups]
    return [ours.significant_, *(test.p_value <= 0.05 for test in tests)]


def power() -> None:
    titles = ("weights", "its group", "causal forest", "policy tree")
    print(f"\nForest power, over {N_RUNS} runs\n  {'':44}" + "".join(f"{t:>15}" for t in titles))
    for name, (make, _) in POWER_DESIGNS.items():
        rates = np.mean([_confirmations(make, seed) for seed in range(N_RUNS)], axis=0)
        print(f"  {name:44}" + "".join(f"{rate:15.2f}" for rate in rates), flush=True)


CASES = {"forest-speed": speed, "forest-large": large, "forest-power": power}
