"""The groups of a fit, whichever way they were formed, and their table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.features import Encoding, pool_table
from .._core.target import is_outcome, per_group, sum_by
from .._core.text.wording import plain
from .._core.typing import Floats, Ints
from ._partition import TreePartition
from ._profiles import ProfilePartition, find_given_column
from ._sample import MatchedSample
from ._selection import GroupSelection


@dataclass(frozen=True, eq=False)
class Groups:
    """Each set's group, and how to describe the groups and place new rows in them."""

    partition: TreePartition | ProfilePartition | None  # None if no column of X tells them
    of_set: Ints
    texts: list[str]
    labels: np.ndarray | None = None  # the user's, if they were given


def given_groups(sample: MatchedSample) -> Groups:
    """Return the groups of the target's column ``subgroup``."""
    experiment = sample.experiment
    group, column = sample.target.subgroup, experiment.frame["subgroup"]
    assert group is not None
    labels = np.asarray(column.iloc[per_group(sample.positions, group)])
    partition = find_given_column(experiment.table, column, sample.positions, group)
    texts = partition.texts() if partition else [f"subgroup is {plain(v)!r}" for v in labels]
    return Groups(partition, group[sample.sets.starts], texts, labels)


def lost_groups(sample: MatchedSample) -> list[str]:
    """Return the labels of the given groups in which no set could be formed."""
    if (group := sample.experiment.target.subgroup) is None:
        return []
    is_lost = sum_by(group, sample.matched_set >= 0) == 0
    return [str(label) for label in sample.experiment.group_labels("subgroup")[is_lost]]


def group_covariates(sample: MatchedSample, groups: Groups) -> Floats:
    """Return the groups' standardised features, (n_groups, n), for a screening model."""
    features = sample.rows.binned.features
    group = groups.of_set[sample.sets.of_row]
    pooled = pool_table(sample.rows.table, features, sample.positions, group)
    values = Encoding.learn(features, pooled, None).transform(pooled).to_numpy()
    values = values[:, np.ptp(values, axis=0) > 0]
    return (values - values.mean(axis=0)) / values.std(axis=0)


def tabulate(
    sample: MatchedSample, groups: Groups, selection: GroupSelection, direction: int
) -> pd.DataFrame:
    """Return the table ``groups_``. The sample's outcomes were multiplied by ``direction``."""
    names = filter(is_outcome, sample.experiment.frame)
    sets, treated = sample.sets, sample.target.treated
    n_treated, n_control = (sum_by(sets.of_row, arm)[sets.of_row] for arm in (treated, ~treated))
    contrast = direction * np.where(treated, 1 / n_treated, -1 / n_control)
    n_sets = np.bincount(groups.of_set)
    outcomes, effects = sample.experiment.target.outcomes, {}
    for name, residual, outcome in zip(names, sample.residuals.T, outcomes.T, strict=True):
        effect = sum_by(groups.of_set[sets.of_row], contrast * (residual - residual[0])) / n_sets
        if np.isin(outcome, (0, 1)).all():
            effect = effect.clip(-1, 1)  # residuals can carry a small group past what is possible
        effects[name.replace("outcome", "effect", 1)] = effect
    return pd.DataFrame(
        {
            "subgroup": np.arange(len(n_sets)) if groups.labels is None else groups.labels,
            "rule": groups.texts,
            "n_sets": n_sets,
            "effect": next(iter(effects.values())),
            **(effects if len(effects) > 1 else {}),
            "p_value": selection.p_values,
            "selected": selection.selected,
        }
    )
