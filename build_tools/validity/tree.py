"""``SignificanceTreeClassifier``: how often it confirms, with no effect and with one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from sklearn_subgroups import SignificanceTreeClassifier
from sklearn_subgroups.datasets import (
    make_constant_effect,
    make_corner_effect,
    make_noisy_slope,
    make_null_trial,
    make_three_regions,
)

from .cells import POWER_SLACK, Cell, PValue
from .effect import DESIGNS, large_effect, power_floor

# Each design, with the power of a first implementation of the paper with the same depth search.
POWER_DESIGNS: dict[str, tuple[Callable[..., Bunch], float]] = {
    "three regions, 200 rows": (partial(make_three_regions, 200), 0.45),
    "three regions, 600 rows": (partial(make_three_regions, 600), 0.84),
    "noisy slope, 800 rows": (partial(make_noisy_slope, 800), 0.58),
    "corner, 3,000 rows": (partial(make_corner_effect, 3000), 0.54),
    "constant 0.17, 1,000 rows": (partial(make_constant_effect, 1000), 0.47),
    "constant 0.2 with a noisy half, 3,000 rows": (
        partial(make_constant_effect, 3000, effect=0.2, noisy_half=3),
        0.49,
    ),
}


def confirms(
    make: Callable[..., Bunch], options: dict[str, Any], rng: np.random.Generator
) -> float:
    trial = make(random_state=rng)
    tree = SignificanceTreeClassifier(**options, random_state=rng)
    return PValue(tree.fit(trial.data, trial.target).p_value_)


def beside_everyone(make: Callable[..., Bunch], rng: np.random.Generator) -> tuple[float, float]:
    """Whether a test of all the held-out rows confirms, and whether the tree does."""
    trial = make(random_state=rng)
    tree = SignificanceTreeClassifier(random_state=rng).fit(trial.data, trial.target)
    return tree.holdout_effect_.overall.p_value <= 0.05, tree.significant_


def _design_cells(name: str, design: dict[str, Any]) -> list[Cell]:
    # 800 rows, and twice the clusters, so that the test sees what the plain one does.
    doubled = design | {"n_samples": 800, "n_clusters": 2 * design.get("n_clusters", 1)}
    null, as_named = partial(make_null_trial, **doubled), partial(make_null_trial, **design)
    shifted = partial(null, effect=large_effect(design))
    deep = {"alternative": "two-sided", "max_depth": 3}
    return [
        Cell(f"tree level: {name}", partial(confirms, as_named, {}), at_most=0.05),
        Cell(f"tree level, twice the size: {name}", partial(confirms, null, {}), at_most=0.05),
        Cell(
            f"tree level, two-sided, depth 3: {name}", partial(confirms, null, deep), at_most=0.05
        ),
        Cell(
            f"tree finds a large effect: {name}",
            partial(confirms, shifted, {}),
            at_least=power_floor(design),
        ),
    ]


CELLS = [
    *(cell for name, design in DESIGNS.items() for cell in _design_cells(name, design)),
    *(
        Cell(f"tree power: {name}", partial(beside_everyone, make), at_least=power - POWER_SLACK)
        for name, (make, power) in POWER_DESIGNS.items()
    ),
    *(
        Cell(f"tree power at depth 3: {name}", partial(confirms, make, {"max_depth": 3}))
        for name, (make, _) in POWER_DESIGNS.items()
    ),
]
