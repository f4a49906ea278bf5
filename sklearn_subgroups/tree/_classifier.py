"""``SignificanceTreeClassifier``."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.estimator.base import with_parameters
from .._core.estimator.parameters import check_choice, check_integer
from .._core.features import Table
from .._core.grower import express_tree, find_leaves
from .._core.holdout import Hypothesis
from .._core.nuisance import Covariates
from .._core.rules import Rule, without_missing
from .._core.splitting import make_split_groups
from .._core.target import Target
from .._core.typing import Bools, Floats, Ints
from ._base import SignificanceEstimator
from ._baseline import BASELINE, new_policy
from ._criteria import CRITERIA
from ._drawing import Branch, outline, write_outline
from ._scores import Scores
from ._search import search_tree


@with_parameters
class SignificanceTreeClassifier(SignificanceEstimator):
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
        The fewest growing rows in a leaf, or their share. ``"auto"`` is 5%, from 10 to 200 rows,
        and less if a smaller group stands out.
    min_gain : float, default=0.0
        What a cut must add to the objective, which is a squared z-statistic.
    max_features : int, float, {"sqrt", "log2", "third"} or None, default=None
        How many features each leaf draws at random. None tries them all.
    max_bins : int, default=255
        The most bins for a column of numbers, dates or ordered categories; 2 to 255.
    outcome_model : "auto", None or a regressor, default="auto"
        Predicts the outcome from ``X``, to take noise out of the search and the test. It is fitted
        on growing rows only. None uses their weighted mean.
    objective : {"significance", "weighted", "heterogeneity", "value"}, default="significance"
        What is sought and tested: the subgroup with the largest z; weights that show that some
        subgroup gains; levels that show that the effect varies; or the subgroup with the largest
        total gain times its chance of being confirmed.
    solver : {"greedy", "partition"}, default="greedy"
        ``"partition"`` crosses two level-wise trees, of the effect and of its noise, each of
        ``max_depth`` levels. It suits a few flags that matter everywhere.
    propensity_model : classifier with ``predict_proba``, optional
        For data that was not randomised: the search, the test and ``score`` then use doubly
        robust scores. That assumes that ``X`` holds every cause of both treatment and outcome.
    baseline : Rule, 0 or 1, optional
        A policy to beat: treat those rows, nobody or everyone. ``predict`` is then the new
        policy, and the test covers the rows where the two differ.
    cost : float or column name, default=0.0
        What treating a row costs, in the outcome's units. The search, the test and ``score`` are
        then of the gain net of cost.
    measure : str, default="auto"
        "difference", "ratio", "odds_ratio" or "win_odds"; or, with the target's ``event``,
        "hazard_ratio", "rmst", "survival" or "incidence". "auto" is the hazard ratio for times, the
        win odds for an ordered scale, and else the difference.
    horizon : float, optional
        Of the last three. By default, the last time at which 10% of each
        arm of the growing rows are still followed.
    waive : str or list of str, default=()
        Design checks that may fail without refusing the fit, by the names that ``DesignError``
        gives; or ``"all"``. The summary then opens with them.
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
        The subgroup, confirmed or not. It may be everyone or nobody. For heterogeneity it is the
        high level, and with a baseline the new policy.
    significant_ : bool
        Whether the hold-out test confirms it.
    overall_ : EffectEstimate
        The effect on all rows, with no allowance for the search.
    guarantee_ : "approximate"
        The test is a t-test.
    p_value_ : float
        That test's p-value; NaN if ``test_size=0``.
    holdout_effect_ : SubgroupEffect or None
        The effects on the held-out rows, weighted under ``"weighted"``; None if ``test_size=0``.
    holdout_test_ : EffectEstimate or None
        The estimate behind ``p_value_``: ``holdout_effect_.inside``; or, for heterogeneity, the
        covariance of level and effect.
    direction_ : int
        +1 if the test is for a raised outcome, −1 if for a lowered one.
    selected_, holdout_mask_ : boolean arrays of shape (n_rows,)
        The training rows that meet the rule, and those that were held out.
    tree_ : Tree
        The nodes, as plain arrays. With a baseline, the root parts the rows by it.
    max_depth_ : int
        The depth limit that was used; with ``max_depth=None``, the depth reached.
    feature_importances_ : array of shape (n_features,)
        Each feature's share of what the cuts added to the objective; all 0 if there are none.
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    Spiess, Syrgkanis and Wang, "Finding Subgroups with Significant Treatment Effects", 2023,
    arXiv 2103.07066.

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

    _former_names: ClassVar = SignificanceEstimator._former_names | {"_node_marks": "_node_values"}

    _: KW_ONLY
    alpha: float = 0.05
    alternative: str = "greater"
    test_size: float = 0.5
    max_depth: int | str | None = "auto"
    min_samples_leaf: float | str = "auto"
    min_gain: float = 0.0
    max_features: float | str | None = None
    max_bins: int = 255
    outcome_model: Any = "auto"
    objective: str = "significance"
    solver: str = "greedy"
    propensity_model: Any = None
    baseline: Rule | int | None = None
    cost: float | str = 0.0
    measure: str = "auto"
    horizon: float | None = None
    waive: Any = ()
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    def apply(self, X: Any) -> Ints:
        """Return the node of ``tree_`` that each row ends in."""
        return self._find_leaves(self._read_features(X))

    def export_text(self) -> str:
        """Return the whole tree as text, one node to a line, with each leaf's label."""
        check_is_fitted(self)
        return write_outline(self._branches())

    def _branches(self) -> list[Branch]:
        features, labels = (*self._features, BASELINE), self._leaf_labels()
        return outline(self.tree_, features, labels, self._margins, self._complete)

    def _find_leaves(self, table: Table) -> Ints:
        treats = self._hurdle.treated_today(table)
        extra = None if treats is None else treats.astype(np.intp)
        return self.tree_.apply(table, (*self._features, BASELINE), extra)

    def _leaf_labels(self) -> dict[int, str]:
        words = ("out", "in") if self._baseline is None else ("keep", "change")
        name = CRITERIA[self._objective]().name_leaf
        return {
            node: name(words[int(self._margins[node] > 0)], self._node_values[node])
            for node in np.flatnonzero(self.tree_.is_leaf).tolist()
        }

    def _grow(
        self, target: Target, ways: list[Scores], rows: Covariates, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Grow and publish the tree, and return the margin and value of each of ``rows``."""
        depth: Any = len(target) if self.max_depth is None else self.max_depth
        depth = make_split_groups(target, smallest_share=1) if depth == "auto" else depth
        grown = search_tree(ways, self.solver, depth, rng, self.n_jobs)
        binned, table = rows.binned, rows.table
        leaves = find_leaves(grown.nodes, binned.codes)
        self.tree_ = tree = express_tree(grown.nodes, leaves, binned, table, rows.rows)
        self.direction_ = grown.direction
        self.max_depth_ = int(tree.depth.max()) if self.max_depth is None else grown.depth
        self._margins = grown.margins
        self._node_values = grown.values / (np.nanmax(np.abs(grown.values)) or 1.0)
        self.rule_ = tree.rule(grown.margins > 0, binned.features, table.named)
        if self._baseline is not None:
            self.rule_ = new_policy(self._baseline, self.rule_)
        baseline = self._baseline
        # Outside an exception, a gap is in unless the exception says otherwise.
        has_exceptions = baseline is not None and any(baseline.exceptions)
        given = () if baseline is None else baseline.conditions
        spoken = {c.position for c in given if c.missing or has_exceptions}
        self._complete = tuple(
            j for j in binned.complete if j < table.n_columns and j not in spoken
        )
        self.rule_ = without_missing(self.rule_, self._complete)
        self._publish_importances(tree.feature, tree.gain)
        return self._margins[leaves], self._node_values[leaves]

    def _margins_and_values(self, table: Table) -> tuple[Floats, Floats]:
        """Return each row's margin, positive if it is in, and its value: 0/1, weight or level."""
        leaves = self._find_leaves(table)
        margins, values = self._margins[leaves], self._node_values[leaves]
        if self._complete:  # the rule does not claim a row with a gap where no training row had one
            treats = self._hurdle.treated_today(table)
            group = self.rule_.mask(table.data) ^ (False if treats is None else treats)
            differs = group != (margins > 0)
            margins = np.where(differs, np.where(group, 1e-9, -1e-9), margins)
            values = np.where(differs, group, values)
        return margins, values

    def _select(self, table: Table) -> Bools:
        return self.rule_.mask(table.data)

    def _describe(self, covariates: Covariates, hypothesis: Hypothesis) -> dict[str, Any]:
        if hypothesis.is_of_a_gain:
            return {}
        is_low, named = self._node_values < 0, covariates.table.named
        rule = self.tree_.rule(is_low, self._features, named)
        return {"low_rule": without_missing(rule, self._complete)}

    def _check_parameters(self) -> None:
        check_integer("max_depth", self.max_depth, 0, also=("auto", None))
        check_choice("solver", self.solver, ("greedy", "partition"))
        super()._check_parameters()
        if self.solver == "partition" and self.objective != "significance":
            self._refuse("solver", "objective", "That solver serves 'significance' alone")
        if self.solver == "partition" and self.max_depth is None:
            self._refuse("solver", "max_depth", "That solver needs a number of levels")
