"""Built-in matching on cohorts with no effect and no hidden bias, where models can be wrong."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sklearn_subgroups import MatchedSubgroupSelector, make_target
from sklearn_subgroups.matched._selection import GroupSelection, select_groups

from .cells import Cell

ALPHA = 0.1
Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def _events(rng: np.random.Generator, logit: np.ndarray) -> np.ndarray:
    return rng.logistic(size=len(logit)) < logit


def _normal(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return mean + rng.normal(size=len(mean))


def _lognormal(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return np.exp(_normal(rng, mean))


def _sum(x: np.ndarray) -> np.ndarray:
    return x[0] + x[1]


def _step(x: np.ndarray) -> np.ndarray:
    return 2.0 * (x[0] > 0.5) - 1


def _product(x: np.ndarray) -> np.ndarray:
    return x[0] * x[1] + x[2] * (x[3] > 0)


# The confounder; its slope in the treatment's logit, and in the outcome; and the outcome's law.
DESIGNS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float, float, Draw]] = {
    "a line, 0/1": (_sum, 1, 1.5, _events),
    "a threshold, 0/1": (_step, 1, 1, _events),
    "a threshold, normal": (_step, 1, 1, _normal),
    "interactions, normal": (_product, 0.7, 1, _normal),
    "a line, lognormal": (_sum, 1, 0.5, _lognormal),
    "thin overlap, normal": (_sum, 2.5, 1, _normal),
}
SIZES = (5000, 40_000)
WAYS = [(method, side) for method in ("bh", "screening") for side in ("greater", "less")]


def make_cohort(
    design: str, n_rows: int, effect: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """In two given groups."""
    confounder, on_arm, on_outcome, draw = DESIGNS[design]
    x, sex = rng.normal(size=(5, n_rows)), rng.random(n_rows) < 0.5
    treated = _events(rng, on_arm * confounder(x))
    outcome = draw(rng, on_outcome * confounder(x) + effect * treated)
    X = pd.DataFrame(x.T).add_prefix("x").assign(sex=sex)
    return X, make_target(outcome, treated, subgroup=sex)


def select_each_way(fitted: MatchedSubgroupSelector) -> list[GroupSelection]:
    """What four fits would select. They would share their matching, which takes all the time."""
    rises, plan = fitted._magnitudes, fitted._result.plan
    own = rises.differences
    mirrored = [-part[:, ::-1] for part in own.differences]
    falls = replace(
        rises, sign=-rises.sign, differences=replace(own, differences=mirrored, totals=-own.totals)
    )
    return [
        select_groups(rises if side == "greater" else falls, 1.0, replace(plan, method=method))
        for method, side in WAYS
    ]


def selects(design: str, n_rows: int, effect: float, rng: np.random.Generator) -> list[bool]:
    fitted = MatchedSubgroupSelector(random_state=rng).fit(
        *make_cohort(design, n_rows, effect, rng)
    )
    verdicts = [selection.selected.any() for selection in select_each_way(fitted)]
    return verdicts[::2] if effect else verdicts


CELLS = [
    *(
        Cell(f"cohort level: {name}, {n:,} rows", partial(selects, name, n, 0), ALPHA, n_errors=4)
        for name in DESIGNS
        for n in SIZES
    ),
    *(
        Cell(f"cohort power: {name}", partial(selects, name, SIZES[0], 0.7), at_least=0.5)
        for name in DESIGNS
    ),
]
