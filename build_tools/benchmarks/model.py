"""The effect model beside a causal forest and a tree; and what it adds to the explorer."""

from functools import partial
from typing import Any

from sklearn_subgroups import EffectRegressor, SignificanceTreeClassifier, SubgroupExplorer
from sklearn_subgroups.datasets import make_corner_effect

from .harness import Result, compare

OURS = "`EffectRegressor`"


def fit_of(estimator: Any, n_rows: int, **effect: float) -> partial:
    trial = make_corner_effect(n_rows, 20, random_state=0, **effect)
    return partial(estimator.set_params(random_state=0).fit, trial.data, trial.target)


def medium() -> Result:
    from econml.grf import CausalForest

    X, y = (ours := fit_of(EffectRegressor(), 50_000)).args
    forest = CausalForest(100, min_samples_leaf=250, n_jobs=1, random_state=0)
    return compare(
        "The effect model, 50,000 × 20",
        {
            OURS: ours,
            "with an effect that differs strongly": fit_of(EffectRegressor(), 50_000, inside=3),
            "EconML's `CausalForest`, 100 trees": partial(
                forest.fit, X, y["treatment"].to_numpy(), y["outcome"].to_numpy()
            ),
        },
        """Ours includes its outcome model and the design checks; the forest has neither. Its leaves
        are those of [the benchmark of accuracy](accuracy.md).""",
    )


def large() -> Result:
    return compare(
        "The effect model, 1,000,000 × 20",
        {
            OURS: fit_of(EffectRegressor(), 1_000_000),
            "on a tenth of the rows": fit_of(EffectRegressor(), 100_000),
            "on a hundredth": fit_of(EffectRegressor(), 10_000),
            "`SignificanceTreeClassifier`": fit_of(SignificanceTreeClassifier(), 1_000_000),
        },
    )


def explorer() -> Result:
    return compare(
        "The effect model in the explorer, 10,000 × 20",
        {
            "`effect_model=None`": fit_of(SubgroupExplorer(effect_model=None), 10_000),
            "the default": fit_of(SubgroupExplorer(), 10_000),
        },
    )


CASES = {f"model-{case.__name__}": case for case in (medium, large, explorer)}
