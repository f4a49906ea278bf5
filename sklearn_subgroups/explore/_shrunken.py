"""The effect model's part in the explorer: shrunken estimates, and the columns' importances.

No test or decision reads it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.effect import Estimates, Sample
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
    # Two pairs of columns, each a total and its divisor: the predicted effect less everyone's, as
    # a rise; and what the model leaves of the scores.
    values: Floats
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
        scores = regression.scores()
        noise = scores.score - scores.information * learned.effects
        values = np.column_stack([mass * deviations, mass, noise, scores.information])
        return cls(rows, values, modifiers)

    def means(self, family: Family, all_blocks: list[Blocks]) -> Floats:
        """Return the mean deviation and the mean noise in every subgroup of these blocks."""
        sides = np.unique(np.concatenate([blocks.sides.ravel() for blocks in all_blocks]))
        codes, means = family.code(self.rows, slice(None), sides), []
        place = np.zeros(len(self.values), np.int32)
        for blocks in all_blocks:
            table = np.zeros((len(blocks.sides), math.prod(blocks.n_cells), 1, 4))
            add_rows(codes, blocks.sides, blocks.n_cells, place, self.values, table)
            for _, (sums,) in Tables(blocks, [table]).by_subgroup():
                totals = np.asarray(sums)[..., 0]
                means.append(totals[:, ::2] / totals[:, 1::2])
        return np.concatenate(means)


def shrink(modelled: Floats, noise: Floats, plain: Estimates) -> Floats:
    """Return the model's rises, moved where they are not of the subgroups' own measure.

    The model is linear, and everyone's ratio need not be the mean of the subgroups'. The plain
    estimate less the model's noise has neither fault. So it takes over, as in James and Stein's
    rule, where the two are more than an error apart.
    """
    gap = np.nan_to_num(plain.effect - noise - modelled, posinf=0, neginf=0)
    return modelled + gap * np.fmax(1 - np.square(plain.error / gap), 0)
