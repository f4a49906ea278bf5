"""``TESSScanner``."""

import math
from dataclasses import KW_ONLY, replace
from functools import partial
from typing import Any

import numpy as np

from .._core.effect import estimate_effect, subgroup_z, working_outcome
from .._core.errors import InputError
from .._core.estimator.base import SubgroupEstimator, with_parameters
from .._core.estimator.parameters import check_choice, check_integer, check_number, direction_of
from .._core.estimator.progress import Progress
from .._core.experiment import Experiment
from .._core.features import Table
from .._core.holdout import Claim
from .._core.nuisance import Covariates, Training, adjustment_folds, check_outcome_model
from .._core.randomisation import Randomisation
from .._core.seeds import draw_seed, streams
from .._core.target import Measure, Target, per_group
from .._core.text.narration import guarantee_name
from .._core.text.summary import Summary
from .._core.typing import Bools, Floats
from . import _calibration as calibrate
from ._axes import MAX_LEVELS, make_axes, write_rule
from ._contributions import (
    PeerContributions,
    RankContributions,
    Ranks,
    adjust,
    forest_leaves,
    peer_contributions,
    rank_contributions,
)
from ._grid import Layout, lay_out
from ._narration import summarise
from ._permutable import check_permutable
from ._result import ScanResult
from ._search import Search, check_search_memory
from ._starts import draw_starts
from ._statistic import AUTO_PENALTY, LIKELIHOOD_RATIOS, STATISTICS, Statistic


@with_parameters
class TESSScanner(SubgroupEstimator):
    """Ask whether the treatment changed any subgroup's outcomes, in mean, spread or tails.

    It searches the rectangles (a set of values for each feature) for the one with the most
    surprising excess of treated outcomes in a tail. The whole search is then rerun on permuted
    arms, so the test is exact: if the treatment affects nobody, the chance of confirming is at
    most ``alpha``. Confirmation means that someone was affected. The rectangle is the best guess
    at who, and is not itself tested.

    Parameters
    ----------
    alpha : float, default=0.05
        The level of the test.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        The tail to look in. ``"two-sided"`` counts both at once, and so finds a wider spread.
    reference : {"residual", "profile", "forest"}, default="residual"
        What an outcome is ranked against: all rows, after taking out what the features predict;
        the controls with exactly the same features; or the controls in the same leaves of a forest.
    outcome_model : "auto", None or a regressor, default="auto"
        For ``"residual"``: predicts the outcome without the arms. None ranks the outcome itself.
    statistic : str, default="berk_jones"
        Or "normal", "ks", "cvm", "higher_criticism" or "anderson_darling".
    quantiles : sequence of floats in (0, 1)
        The sizes of tail to try.
    penalty : float or "auto", default="auto"
        Subtracted for each restricted feature. ``"auto"`` is 3 for ``"berk_jones"`` and
        ``"normal"``, and 0 for the others.
    n_bins : int, default=8
        Numbers, dates and ordered categories take intervals of this many bins; 2 to 63.
    n_restarts : int, default=10
        The starts of the search. The first is everyone.
    n_permutations : int or "auto", default="auto"
        "auto" allows 999, falling to 99 from 50,000 to 500,000 rows, and stops once enough of them
        have beaten the observed arms; the test stays exact. A number is drawn in full. With 0,
        nothing is tested.
    calibration : {"permutation", "asymptotic"}, default="permutation"
        ``"asymptotic"`` is the paper's bound, which is not exact. It takes
        only ``reference="profile"``, the first two statistics and a plain design.
    waive : str or list of str, default=()
        Design checks that may fail without refusing the fit, by the names that ``DesignError``
        gives; or ``"all"``. The summary then opens with them.
    random_state : int, RandomState, Generator or None, default=None
        Decides the folds, the starts and the permutations.
    n_jobs : int, optional
        Threads. The result does not depend on it.
    verbose : int, default=0
        If positive, print the progress.

    Attributes
    ----------
    rule_ : Rule
        The best rectangle, confirmed or not. It may be everyone.
    significant_ : bool
        Whether the test confirms that someone was affected.
    overall_ : EffectEstimate
        The effect on all rows, with no allowance for the search.
    guarantee_ : {"exact", "approximate"}
        Approximate where the asymptotic bound gave the p-value.
    p_value_ : float
        For "the treatment affects nobody"; NaN if nothing was tested.
    statistic_ : float
        The rectangle's statistic, less the penalty.
    quantile_ : float
        The size of the tail in which it was reached.
    tail_share_ : float
        The share of the rectangle's treated rows in that tail.
    null_distribution_ : array of shape (n_draws,)
        The best statistic of each redraw of the arms.
    critical_value_ : float
        A statistic above it is confirmed.
    selected_ : boolean array of shape (n_rows,)
        The training rows in the rectangle.
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    McFowland, Somanchi and Neill, "Efficient Discovery of Heterogeneous Quantile Treatment
    Effects in Randomized Experiments via Anomalous Pattern Detection", 2018, arXiv 1803.09159.

    Examples
    --------
    >>> from sklearn_subgroups import TESSScanner
    >>> from sklearn_subgroups.datasets import make_rectangle_effect
    >>> trial = make_rectangle_effect(shift=2, random_state=0)
    >>> scan = TESSScanner(random_state=0).fit(trial.data, trial.target)
    >>> scan.p_value_, scan.rule_.columns
    (0.001, ['x0', 'x10', 'x15'])
    """

    _honoured = ("time",)
    _n_steps = 3

    _: KW_ONLY
    alpha: float = 0.05
    alternative: str = "greater"
    reference: str = "residual"
    outcome_model: Any = "auto"
    statistic: str = "berk_jones"
    quantiles: Any = (0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5)
    penalty: float | str = "auto"
    n_bins: int = 8
    n_restarts: int = 10
    n_permutations: int | str = "auto"
    calibration: str = "permutation"
    waive: Any = ()
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    def decision_function(self, X: Any) -> Floats:
        """Return ½ less the number of the rule's conditions that a row fails. Positive is in."""
        table = self._read_features(X)
        margin = np.full(table.n_rows, 0.5)
        for condition in self.rule_.clauses[0]:
            margin -= ~condition.holds(condition.read(table.column(condition.position)))
        return margin

    def _summarise(self) -> Summary:
        return summarise(self._result, self.rule_, self._counts)

    def _fit(self, experiment: Experiment, progress: Progress) -> None:
        coding_rng, layout_rng, model_rng, null_rng = streams(self._seed, 4)
        statistic = self._make_statistic()
        with progress.step("rank the outcomes"):
            rows = self._code_features(experiment, coding_rng, n_jobs=self.n_jobs)
            target = experiment.target
            self._estimate_overall(rows, target, self.alpha)
            if not (comparable := target.design.comparable).all():
                rows, target = rows.take(comparable), target.take(comparable)
            axes = make_axes(rows, self.n_bins)
            n_values = sum(axis.n_values for axis in axes)
            draws = calibrate.Draws.of(self.n_permutations, len(rows), self.alpha)
            check_search_memory(
                len(rows), n_values, statistic, self.n_restarts, draws.most, self.n_jobs
            )
            layout = lay_out(axes, rows, layout_rng)
            starts = draw_starts(layout, rows, self.n_restarts, layout_rng)
            contributions, ranks = self._weigh(rows, target, layout, statistic, model_rng)
            search = Search(layout.grid, starts, statistic, contributions)
        with progress.step("search the rectangles"):
            best = search.run(target.design.per_unit(target.treated))
            self.rule_ = write_rule(layout.axes, best.values, rows)
            self.selected_ = self._select(experiment.table)
            self.statistic_, self.quantile_ = best.statistic, best.quantile
            inside = self.selected_[rows.positions()]
            if ranks is None:
                cells = per_group(inside, layout.cell)
                share = best.quantile + best.excess[cells].sum() / best.counts[cells].sum()
                self.tail_share_ = float(np.clip(share, 0, 1))  # fixed point can overshoot
                control_share = math.nan
            else:
                mass = ranks.mass(best.quantile, self.alternative == "two-sided")
                self.tail_share_ = _mean(mass[inside & target.treated])
                control_share = _mean(mass[inside & ~target.treated])
        smallest_p = self._test(search, target, layout, draws, draw_seed(null_rng), progress)
        selected = self.selected_[experiment.everyone.included]
        self._result = ScanResult(
            effect=estimate_effect(experiment.target, selected, alpha=self.alpha),
            alternative=self.alternative,
            reference=self.reference,
            is_asymptotic=self.calibration == "asymptotic" and not len(self.null_distribution_),
            statistic=self.statistic_,
            critical_value=self.critical_value_,
            p_value=self.p_value_,
            smallest_p_value=smallest_p,
            n_permutations=len(self.null_distribution_),
            quantile=self.quantile_,
            tail_share=self.tail_share_,
            control_tail_share=control_share,
            n_selected=int(np.count_nonzero(selected)),
            outcome_varies=bool(np.ptp(working_outcome(target)) > 0),
            n_profiles=int(layout.profile.max()) + 1,
        )
        self.guarantee_ = guarantee_name(self._result.is_exact)

    def _weigh(
        self,
        rows: Covariates,
        target: Target,
        layout: Layout,
        statistic: Statistic,
        rng: np.random.Generator,
    ) -> tuple[RankContributions | PeerContributions, Ranks | None]:
        """Return the rows' contributions, and their ranks if the reference is "residual".

        Both follow from the outcomes and the design, and not from who was treated.
        """
        outcome, two_sided = working_outcome(target), self.alternative == "two-sided"
        sign = direction_of(self.alternative)
        unit = np.arange(len(target)) if target.cluster is None else target.cluster
        if self.reference != "residual":
            leaves: np.ndarray = layout.profile
            if self.reference == "forest":
                leaves = forest_leaves(rows.binned, sign * outcome, rng)
            return peer_contributions(sign * outcome, leaves, unit, layout.cell, two_sided), None
        level = None
        if self.outcome_model is not None:
            fold = adjustment_folds(target, rng, balance_arms=False)
            outcome, level = adjust(self._learner(), Training(rows, outcome, fold), rng)
        ranks, propensity = Ranks.of(sign * outcome), target.design.propensity
        contributions = rank_contributions(
            ranks, level, propensity, unit, layout.cell, statistic, two_sided, layout.grid.scale
        )
        return contributions, ranks

    def _test(
        self,
        search: Search,
        target: Target,
        layout: Layout,
        draws: calibrate.Draws,
        seed: int,
        progress: Progress,
    ) -> float:
        """Publish the test's result, and return the smallest p-value that the design allows."""
        randomisation = Randomisation.of(target.design)
        is_asymptotic = self.calibration == "asymptotic"
        draws = calibrate.Draws(calibrate.N_CHECKS) if is_asymptotic else draws
        draw = partial(search.null_batches, randomisation, seed, n_jobs=self.n_jobs)
        null = progress.collect(
            "permute the arms", draws.batches(self.statistic_, draw), draws.most
        )
        result, null = draws.calibrate(self.statistic_, null, self.alpha)
        if is_asymptotic:
            calibrate.warn_if_thin(layout.profile, target.treated)
            n_profiles = len(np.unique(layout.profile[target.treated]))
            bound = calibrate.by_asymptotics(
                self.statistic_, n_profiles, search.statistic.quantiles, self.alpha
            )
            if not calibrate.bound_fails(bound.critical_value, null, self.alpha):
                result, null = bound, np.zeros(0)
        self.null_distribution_ = null
        self.p_value_, self.critical_value_ = result.p_value, result.critical_value
        self.significant_ = bool(self.p_value_ <= self.alpha)
        return randomisation.smallest_p_value

    def _select(self, table: Table) -> Bools:
        return self.rule_.mask(table.data)

    def _skip_own_test(self) -> None:
        self.n_permutations = 0

    def _score(self, table: Table, target: Target) -> float:
        if self._result.alternative != "two-sided":
            return super()._score(table, target)
        tails = self._in_tails(target.participants())
        return subgroup_z(tails, self._select(table)[target.included])

    def _claim(self, table: Table) -> Claim:
        is_two_sided = self._result.alternative == "two-sided"
        return replace(super()._claim(table), in_tails=self._in_tails if is_two_sided else None)

    def _in_tails(self, target: Target) -> Target:
        """Return the target with, as its outcome, how far each row is in either tail."""
        mass = Ranks.of(working_outcome(target)).mass(self.quantile_, two_sided=True)
        return replace(target, outcomes=mass[:, None], measure=Measure())

    def _check_design(self, experiment: Experiment) -> None:
        check_permutable(experiment.target)
        super()._check_design(experiment)
        if self.calibration == "asymptotic":
            calibrate.check_asymptotic_design(experiment.target)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("reference", self.reference, ("residual", "profile", "forest"))
        check_outcome_model(self.outcome_model)
        check_choice("statistic", self.statistic, STATISTICS)
        check_number("penalty", self.penalty, "[0, inf)", also=("auto",))
        check_integer("n_bins", self.n_bins, 2, MAX_LEVELS)
        check_integer("n_restarts", self.n_restarts, 1)
        check_integer("n_permutations", self.n_permutations, 0, also=("auto",))
        check_choice("calibration", self.calibration, ("permutation", "asymptotic"))
        quantiles = np.ravel(np.asarray(self.quantiles, dtype=object))
        for quantile in quantiles if len(quantiles) else [self.quantiles]:
            check_number("quantiles", quantile, "(0, 1)")
        if self.calibration == "asymptotic":
            for name, allowed in (("reference", ("profile",)), ("statistic", LIKELIHOOD_RATIOS)):
                if (value := getattr(self, name)) not in allowed:
                    raise InputError(
                        f"calibration='asymptotic' does not hold for {name}={value!r}. "
                        f"Use {name}={allowed[0]!r}, or calibration='permutation'."
                    )

    def _make_statistic(self) -> Statistic:
        automatic = AUTO_PENALTY if self.statistic in LIKELIHOOD_RATIOS else 0.0
        penalty = automatic if isinstance(self.penalty, str) else float(self.penalty)
        return Statistic(
            self.statistic, np.unique(np.asarray(self.quantiles, dtype=float)), penalty
        )


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else math.nan
