"""The effect model's part in the explorer: shrunken estimates, and the columns' importances.

No test or decision reads it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.effect import Sample
from .._core.model import learn_effects, regression_of
from .._core.nuisance import Covariates
from .._core.seeds import make_generator
from .._core.typing import Floats
from ._cross_tables import Tables
from ._family import Blocks, Family
from ._tables import add_rows

MAX_MODEL_ROWS = 100_000
OF_MODIFIERS = ["feature", "importance"]


@dataclass(frozen=True, eq=False)
class ModelledRows:
    rows: Covariates
    deviations: Floats  # of each row's predicted effect from everyone's, as a rise
    mass: Floats  # how much each row counts in a subgroup's effect
    modifiers: pd.DataFrame

    @classmethod
    def of(cls, sample: Sample, rows: Covariates, n_jobs: int | None) -> ModelledRows | None:
        """Fit the model, by a fixed seed. Return None for the odds of a ratio, which have none."""
        if sample.measure.name == "odds_ratio" and sample.estimand.is_collapsible:
            return None
        regression = regression_of(sample, rows, rng := make_generator(0))
        learned = learn_effects(rows.binned, regression, rng, n_jobs=n_jobs, max_chains=2)
        mass = np.broadcast_to(regression.weight, len(rows))
        importances = learned.model.importances(rows.binned.codes, rng)
        modifiers = pd.DataFrame({"feature": rows.table.names, "importance": importances})
        modifiers = modifiers.sort_values(
            "importance", ascending=False, kind="stable", ignore_index=True
        )
        deviations = learned.effects - np.average(learned.effects, weights=mass)
        return cls(rows, deviations, mass, modifiers)

    def mean_deviations(self, family: Family, all_blocks: list[Blocks]) -> Floats:
        """Return the mean in every subgroup of these blocks, in their order."""
        sides = np.unique(np.concatenate([blocks.sides.ravel() for blocks in all_blocks]))
        codes, place = (
            family.code(self.rows, slice(None), sides),
            np.zeros(len(self.mass), np.int32),
        )
        values, means = np.column_stack([self.mass * self.deviations, self.mass]), []
        for blocks in all_blocks:
            table = np.zeros((len(blocks.sides), math.prod(blocks.n_cells), 1, 2))
            add_rows(codes, blocks.sides, blocks.n_cells, place, values, table)
            for _, (sums,) in Tables(blocks, [table]).by_subgroup():
                totals, masses = np.asarray(sums)[..., 0].T
                means.append(totals / masses)
        return np.concatenate(means)
