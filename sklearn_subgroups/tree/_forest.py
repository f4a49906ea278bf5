"""``SignificanceForestClassifier``."""

from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np

from .._core.estimator.base import with_parameters
from .._core.estimator.parameters import check_integer
from .._core.features import Binned, Table, recode
from .._core.grower import Forest
from .._core.nuisance import Covariates
from .._core.rules import Rule
from .._core.target import Target
from .._core.typing import Floats
from ._bagging import best_prefix, grow_forest, out_of_bag_z
from ._base import SignificanceEstimator
from ._baseline import with_baseline
from ._criteria import CRITERIA
from ._scores import Scores


@with_parameters
class SignificanceForestClassifier(SignificanceEstimator):
    """Bagged significance trees: they suit a smooth or widespread effect, and give no rule.

    The forest is grown on part of an experiment and tested once on the rest, so a false
    confirmation has chance at most ``alpha``, to the accuracy of a t-test. With the default
    objective, the claim is that *some* subgroup gains: the test weighs each row by the forest's
    weight. To confirm the rows of ``predict`` themselves, use ``objective="significance"``.

    Parameters
    ----------
    n_estimators : int, default=200
        Each tree gets a bootstrap sample of the units: rows, clusters or matched sets.
    objective : {"weighted", "significance", "heterogeneity", "value"}, default="weighted"
        Weighted trees average their weights, and ``predict`` marks the best prefix of the growing
        rows by out-of-bag weight. The other trees vote.
    max_features : int, float, {"sqrt", "log2", "third"} or None, default="third"
        How many features each leaf draws at random.
    max_depth : int or None, default=4
        Each tree's depth. None sets no limit.
    alpha, alternative, test_size, min_samples_leaf, min_gain, max_bins
        As in :class:`SignificanceTreeClassifier`.
    outcome_model, propensity_model, baseline, cost, measure, horizon, waive
        Likewise.
    random_state, n_jobs, verbose
        Likewise.

    Attributes
    ----------
    significant_, overall_, guarantee_, p_value_, holdout_effect_, holdout_test_, direction_
        As in :class:`SignificanceTreeClassifier`.
    selected_, holdout_mask_, feature_importances_, classes_, n_features_in_, feature_names_in_
        Likewise.

    Examples
    --------
    >>> from sklearn_subgroups import SignificanceForestClassifier
    >>> from sklearn_subgroups.datasets import make_three_regions
    >>> trial = make_three_regions(1000, random_state=0)
    >>> forest = SignificanceForestClassifier(random_state=0).fit(trial.data, trial.target)
    >>> forest.significant_, forest.predict([[0.5], [2.5]])
    (True, array([0, 1]))
    """

    _is_trimmed = False

    _: KW_ONLY
    n_estimators: int = 200
    objective: str = "weighted"
    max_features: float | str | None = "third"
    max_depth: int | None = 4
    alpha: float = 0.05
    alternative: str = "greater"
    test_size: float = 0.5
    min_samples_leaf: float | str = "auto"
    min_gain: float = 0.0
    max_bins: int = 255
    outcome_model: Any = "auto"
    propensity_model: Any = None
    baseline: Rule | int | None = None
    cost: float | str = 0.0
    measure: str = "auto"
    horizon: float | None = None
    waive: Any = ()
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    def _grow(
        self, target: Target, ways: list[Scores], rows: Covariates, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Grow and publish the forest, and return the margin and value of each of ``rows``."""
        criterion = self._criterion()
        unit = target.cluster if target.matched_set is None else target.matched_set
        depth = len(target) if self.max_depth is None else self.max_depth
        seeds = rng.integers(2**62, size=self.n_estimators).tolist()
        bags = [(grow_forest(way, unit, depth, seeds, self.n_jobs), way) for way in ways]
        bag, way = max(bags, key=lambda pair: out_of_bag_z(pair[0].out_of_bag, pair[1]))
        self.direction_ = way.direction
        self._forest = forest = replace(Forest.of(bag.trees), value=np.concatenate(bag.values))
        # Where the average points the other way, each stray weight costs the test dearly.
        self._is_trimmed = any(w.follows_differences and w.direction == way.direction for w in ways)
        gains = np.concatenate([tree["gain"] for tree in bag.trees])
        self._publish_importances(forest.feature, gains)
        means = bag.sums[0] / len(seeds)
        if len(target) < len(rows):
            means = forest.predict(rows.binned.codes)
        self._scale, self._cut = 1.0, criterion.majority
        if criterion.is_weighted:
            self._scale = float(means.max(initial=0)) or 1.0
            cut = best_prefix(bag.out_of_bag, way)
            self._cut = min(cut, float(forest.value.max()))
        return self._read_means(means)

    def _margins_and_values(self, table: Table) -> tuple[Floats, Floats]:
        binned = Binned(self._features, recode(self._features, table))
        return self._read_means(
            self._forest.predict(with_baseline(binned, self._hurdle.treated_today(table)).codes)
        )

    def _read_means(self, means: Floats) -> tuple[Floats, Floats]:
        """Turn the trees' mean values into each row's margin, and its weight, vote or level."""
        margins = (means - self._cut) / self._scale
        if CRITERIA[self._objective].is_weighted:
            weights = np.minimum(means / self._scale, 1)
            return margins, np.where(margins > 0, weights, 0) if self._is_trimmed else weights
        return margins, np.sign(means) * (np.abs(means) > self._cut)

    def _check_parameters(self) -> None:
        check_integer("n_estimators", self.n_estimators, 1)
        check_integer("max_depth", self.max_depth, 0, also=(None,))
        super()._check_parameters()
