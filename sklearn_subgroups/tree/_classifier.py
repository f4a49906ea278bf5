"""``SignificanceTreeClassifier``."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.base import SubgroupEstimator
from .._core.centring import check_outcome_model
from .._core.effect import SubgroupEffect, estimate_effect
from .._core.experiment import Experiment
from .._core.features import Table
from .._core.grower import express_tree, find_leaves
from .._core.holdout import SearchRows, hold_out
from .._core.parameters import check_integer, check_number, is_integer, make_generator, spawn
from .._core.progress import report_progress
from .._core.summary import Summary
from .._core.typing import Bools, Floats, Ints
from ._narration import TreeFinding, draw_tree, summarise
from ._search import GrownTree, Limits, search_tree

DIRECTIONS = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}
FEATURE_RULES = {"sqrt": math.sqrt, "log2": math.log2, "third": lambda n: n / 3}


class SignificanceTreeClassifier(SubgroupEstimator):
    """Find the subgroup in which an effect is easiest to prove, and test it on held-out rows.

    A tree is grown on part of an experiment to maximise the z-statistic of the rows it selects,
    so it seeks a large effect *and* little noise. The other rows then test that one subgroup. If
    its average effect is not in the tested direction, the chance of confirming it is at most
    ``alpha``, to the accuracy of a t-test. Confirmation does not show that the subgroup differs
    from everyone else.

    Parameters
    ----------
    alpha : float, default=0.05
        The level of the test.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        Whether to look for a raised or a lowered outcome. ``"two-sided"`` picks one on the
        growing rows, and tests it at the full level.
    test_size : float, default=0.5
        The share of units held out. With 0 all rows grow the tree, and nothing is tested.
    max_depth : int, "auto" or None, default="auto"
        ``"auto"`` picks 0 to 3 by cross-validation on the growing rows. Depth 0 is everyone.
        None sets no limit.
    min_samples_leaf : int, float or "auto", default="auto"
        The fewest growing rows in a leaf, or their share. ``"auto"`` is 5%, and at least 10.
    min_gain : float, default=0.0
        What a cut must add to the objective, which is a squared z-statistic.
    max_features : int, float, {"sqrt", "log2", "third"} or None, default=None
        How many features each leaf draws at random. None tries them all.
    max_bins : int, default=255
        The most bins for a column of numbers, dates or ordered categories; 2 to 255.
    outcome_model : "auto", None or a regressor, default="auto"
        Predicts the outcome from ``X``, to take noise out of the search and the test. It is fitted
        on growing rows only. None uses their weighted mean.
    random_state : int, RandomState, Generator or None, default=None
        Decides the split, the folds and ties. Fix it beforehand: trying seeds until one confirms
        voids the guarantee.
    n_jobs : int, optional
        Threads. The result does not depend on it.
    verbose : int, default=0
        If positive, print each step as it ends.

    Attributes
    ----------
    rule_ : Rule
        The subgroup, confirmed or not. It may be everyone or nobody.
    significant_ : bool
        Whether the hold-out test confirms it.
    p_value_ : float
        That test's p-value; NaN if ``test_size=0``.
    holdout_effect_ : SubgroupEffect or None
        The effects on the held-out rows; None if ``test_size=0``.
    direction_ : int
        +1 if the test is for a raised outcome, −1 if for a lowered one.
    selected_, holdout_mask_ : boolean arrays of shape (n_rows,)
        The training rows that meet the rule, and those that were held out.
    tree_ : Tree
        The nodes, as plain arrays.
    max_depth_ : int
        The depth limit that was used; with ``max_depth=None``, the depth reached.
    feature_importances_ : array of shape (n_features,)
        Each feature's share of what the cuts added to the objective; all 0 if there are none.
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    Spiess, Syrgkanis and Wang, "Finding Subgroups with Significant Treatment Effects".

    Examples
    --------
    >>> from sklearn_subgroups import SignificanceTreeClassifier
    >>> from sklearn_subgroups.datasets import make_three_regions
    >>> trial = make_three_regions(1000, random_state=0)
    >>> tree = SignificanceTreeClassifier(random_state=0).fit(trial.data, trial.target)
    >>> tree.significant_
    True
    >>> tree.predict([[0.5], [2.5]])
    array([0, 1])
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        alternative: str = "greater",
        test_size: float = 0.5,
        max_depth: int | str | None = "auto",
        min_samples_leaf: float | str = "auto",
        min_gain: float = 0.0,
        max_features: float | str | None = None,
        max_bins: int = 255,
        outcome_model: Any = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.alpha = alpha
        self.alternative = alternative
        self.test_size = test_size
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.min_gain = min_gain
        self.max_features = max_features
        self.max_bins = max_bins
        self.outcome_model = outcome_model
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def decision_function(self, X: Any) -> Floats:
        """The S/Q of each row's leaf, less the cut between in and out. Positive means in."""
        leaves = self.apply(X)
        return self._margins[leaves]

    def apply(self, X: Any) -> Ints:
        """The node of ``tree_`` that each row ends in."""
        table = self._read_features(X)
        return self.tree_.apply(table, self._features)

    def export_text(self) -> str:
        """The whole tree, one node to a line, with the leaves marked in or out."""
        check_is_fitted(self)
        return draw_tree(self.tree_, self._features, self._margins)

    def summary(self) -> Summary:
        """The verdict, the rule, the effects inside and outside it, and what is not claimed."""
        check_is_fitted(self)
        return summarise(self._finding, self.rule_, self._census)

    def _fit(self, experiment: Experiment) -> None:
        coding_rng, split_rng, search_rng = spawn(make_generator(self.random_state), 3)
        with report_progress(self, n_steps=4) as progress:
            with progress.step("code the features"):
                covariates = experiment.covariates(
                    coding_rng, max_bins=self.max_bins, n_jobs=self.n_jobs
                )
            with progress.step("hold out and centre"):
                growing, held_out = hold_out(
                    covariates,
                    experiment.target,
                    self.test_size,
                    self.outcome_model,
                    split_rng,
                    self.n_jobs,
                )
            with progress.step("grow the tree"):
                n_growing = len(growing)
                grown = search_tree(
                    growing,
                    DIRECTIONS[self.alternative],
                    self._depth_limit(n_growing),
                    self._limits(growing),
                    search_rng,
                    self.n_jobs,
                )
            with progress.step("test the subgroup"):
                leaves = find_leaves(grown.nodes, covariates.coded.codes)
                selected = (grown.margins > 0)[leaves]
                tested = "greater" if grown.direction > 0 else "less"
                if self.test_size:
                    effect = held_out.test(selected, self.alpha, tested)
                else:
                    effect = estimate_effect(experiment.target, selected, alpha=self.alpha)
                self._features = covariates.coded.features
                self.tree_ = express_tree(
                    grown.nodes, leaves, covariates.coded, experiment.table, experiment.rows
                )
                self.holdout_mask_ = experiment.spread(held_out.mask)
                self._publish(experiment, grown, selected, effect, n_growing)

    def _publish(
        self,
        experiment: Experiment,
        grown: GrownTree,
        selected: Bools,
        effect: SubgroupEffect,
        n_growing: int,
    ) -> None:
        tree = self.tree_
        self._margins = grown.margins
        self.rule_ = tree.rule(grown.margins > 0, self._features, experiment.table.named)
        self.direction_ = grown.direction
        self.max_depth_ = int(tree.depth.max()) if self.max_depth is None else grown.depth
        self.selected_ = selected if experiment.rows is None else self._select(experiment.table)
        self.holdout_effect_ = effect if self.test_size else None
        self.p_value_ = effect.inside.p_value if self.test_size else math.nan
        self.significant_ = bool(self.p_value_ <= self.alpha)
        cuts = ~tree.is_leaf
        gains = np.bincount(tree.feature[cuts], tree.gain[cuts], minlength=len(self._features))
        self.feature_importances_ = gains / (gains.sum() or 1.0)
        self._finding = TreeFinding(
            effect=effect,
            is_held_out=bool(self.test_size),
            is_adjusted=bool(self.test_size) and self.outcome_model is not None,
            alternative=self.alternative,
            direction=grown.direction,
            depth=self.max_depth_,
            depth_was_chosen=self.max_depth == "auto",
            n_growing=n_growing,
            n_selected=int(np.count_nonzero(selected)),
            has_varying_feature=any(feature.n_bins > 1 for feature in self._features),
        )

    def _select(self, table: Table) -> Bools:
        return self.rule_.mask(table.data)

    def _score_direction(self) -> int:
        return self.direction_

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("test_size", self.test_size, "[0, 1)")
        check_integer("max_depth", self.max_depth, 0, also=("auto", None))
        check_number("min_gain", self.min_gain, "[0, inf)")
        check_integer("max_bins", self.max_bins, 2, 255)
        check_outcome_model(self.outcome_model)
        for name, shares, words in (
            ("min_samples_leaf", "(0, 1)", ("auto",)),
            ("max_features", "(0, 1]", (*FEATURE_RULES, None)),
        ):
            value = getattr(self, name)
            if isinstance(value, (float, np.floating)):
                check_number(name, value, shares, also=words)
            else:
                check_integer(name, value, 1, also=words)

    def _depth_limit(self, n_rows: int) -> int | None:
        """None if cross-validation is to choose it."""
        if isinstance(self.max_depth, str):
            return None
        return n_rows if self.max_depth is None else int(self.max_depth)

    def _limits(self, growing: SearchRows) -> Limits:
        n_rows = len(growing)
        leaf, features = self.min_samples_leaf, self.max_features
        if isinstance(leaf, str):
            leaf = max(10, math.ceil(n_rows / 20))
        elif not is_integer(leaf):
            leaf = math.ceil(leaf * n_rows)
        if features is None:
            features = self.n_features_in_
        elif isinstance(features, str):
            features = FEATURE_RULES[features](self.n_features_in_)
        elif not is_integer(features):
            features = features * self.n_features_in_
        n_units = growing.target.design.unit_counts.sum(axis=0).min()
        n_test_units = (
            round(n_units * self.test_size / (1 - self.test_size)) if self.test_size else None
        )
        return Limits(max(int(leaf), 1), float(self.min_gain), max(int(features), 1), n_test_units)
