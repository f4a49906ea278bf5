"""The models to save. Together they hold every stored record, and reach every kind of summary."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_subgroups import (
    CrossfitI3,
    EffectRegressor,
    GATESBands,
    HonestSelector,
    MatchedSubgroupSelector,
    PolicyLearner,
    PropensityMatcher,
    SubgroupExplorer,
    TESSScanner,
    make_target,
)
from sklearn_subgroups import SignificanceForestClassifier as Forest
from sklearn_subgroups import SignificanceTreeClassifier as Tree
from sklearn_subgroups.interactive import MaskedExperiment
from sklearn_subgroups.metrics import subgroup_effect

from .data import is_helped, make_rows
from .user_models import Line, Odds


def make_targets(X: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rng, row = np.random.default_rng(0), np.arange(len(X))
    coins, noise = rng.random(len(X)) < 0.5, rng.normal(size=len(X))

    def outcome(treated: np.ndarray) -> pd.Series:
        return X["member"] + (7 * is_helped(X) - 1) * treated + noise

    arm = np.where(row % 20 == 7, "diet", np.where(coins, "pill", "none"))
    in_pair, in_cluster = coins[row // 2] == row % 2, coins[row // 4]
    took = coins & (row % 4 > 0)
    both = pd.DataFrame({"pain": outcome(in_pair), "sleep": noise[::-1]})
    return {
        "plain": make_target(outcome(coins), coins),
        "null": make_target(noise, coins),
        "constant": make_target(np.ones(len(X)), coins),
        "named": make_target(
            outcome(coins).rename("pain"), arm, treated="pill", control="none", stratum=row % 4
        ),
        "propensity": make_target(outcome(coins), coins, propensity=0.5),
        "clusters": make_target(outcome(in_cluster), in_cluster, cluster=row // 4),
        "pairs": make_target(outcome(in_pair), in_pair, matched_set=row // 2),
        "groups": make_target(outcome(coins), coins, subgroup=X["joined"].dt.dayofyear // 4),
        "outcomes": make_target(both, in_pair, matched_set=row // 2),
        "times": make_target(np.exp(outcome(coins) / 4), coins, event=row % 5 > 0),
        "competing": make_target(
            np.exp(outcome(coins) / 4), coins, event=row % 5 > 1, competing=row % 5 == 1
        ),
        "late": make_target(
            1 + np.exp(outcome(coins) / 4), coins, event=row % 5 > 0, start=row % 3 / 2
        ),
        "scale": make_target(np.digitize(outcome(coins), [0, 1, 3]), coins, order=range(4)),
        "received": make_target(outcome(took), coins, received=took),
        "metric": make_target(
            outcome(coins) + 9, coins, denominator=1 + row % 3, weight=1 + row % 4
        ),
        "events": make_target(outcome(coins) > 0.5, coins),
        "spared": make_target(~(coins & is_helped(X)) & (noise > 0), coins),
        "spread": make_target(noise * (1 + 4 * coins * is_helped(X)), coins),
        "several": make_target(
            pd.DataFrame({"pain": outcome(coins), "sleep": noise[::-1]}),
            np.where(coins, np.where(row % 2, "pill", "diet"), "none"),
            treated=["pill", "diet"],
        ),
        "harmed": make_target(
            noise + np.where(coins, np.where(X["member"] & (X["age"] < 45), -4, 4), 0),
            np.where(coins, 1 + row % 2, 0),
            treated=[1, 2],
        ),
        "scores": (outcome(coins) * (4 * coins - 2)).to_frame("effect_score"),
    }


def fit_models() -> dict[str, Any]:
    X = make_rows()
    targets = make_targets(X)
    baseline = Tree(max_depth=1, random_state=0).fit(X, targets["plain"]).rule_
    profiles = {"partition": "profile", "partition_features": ["region"], "method": "bh"}
    explorer = partial(SubgroupExplorer, min_size=100)
    models = {
        "explorer": (explorer(subgroups={"Region": "region", "Before": baseline}), "named"),
        "explorer_clusters": (explorer(max_depth=1, alternative="less"), "clusters"),
        "explorer_times": (explorer(max_depth=1, alternative="greater"), "times"),
        "explorer_compliers": (explorer(max_depth=1), "received"),
        "explorer_metric": (
            explorer(max_depth=1, measure="ratio", adjust=["member"], waive="outcome_in_features"),
            "metric",
        ),
        "explorer_several": (explorer(max_depth=1, alternative={"pain": "greater"}), "several"),
        "explorer_no_ratio": (SubgroupExplorer(measure="ratio", alternative="greater"), "spared"),
        "explorer_harmed": (explorer(alternative="greater"), "harmed"),
        "explorer_protocol": (
            explorer(
                subgroups={"age": [40, 60]},
                adjust=["member"],
                conditional=True,
                risk_groups=3,
                margin=-0.2,
                alternative="greater",
                max_depth=1,
            ),
            "times",
        ),
        "explorer_shrunken": (explorer(subgroups=["region"], max_depth=1), "plain"),
        "explorer_competing": (explorer(max_depth=1, measure="incidence"), "competing"),
        "explorer_late": (explorer(max_depth=1), "late"),
        "explorer_running": (explorer(max_depth=1, planned_size=2000), "scale"),
        "explorer_cohort": (explorer(max_depth=1, propensity_model="auto"), "plain"),
        "model": (EffectRegressor(), "plain"),
        "model_arms": (EffectRegressor(), "harmed"),
        "policy": (PolicyLearner(cost=0.5, max_share=0.2), "named"),
        "policy_tree": (PolicyLearner(cost={1: 1, 2: 2}, budget=0.5, max_depth=2), "harmed"),
        "policy_user_model": (PolicyLearner(effect_model=Line(), baseline=baseline), "clusters"),
        "bands_model": (GATESBands(), "clusters"),
        "individuals_model": (CrossfitI3(), "propensity"),
        "tree_rmst": (Tree(measure="rmst"), "times"),
        "tree_survival": (Tree(measure="survival", horizon=1), "times"),
        "tree_odds": (Tree(measure="odds_ratio"), "events"),
        "tree_compliers": (Tree(), "received"),
        "tree_cost": (Tree(cost=0.5), "plain"),
        "bands_times": (GATESBands(), "times"),
        "tree": (Tree(max_depth=3), "plain"),
        "tree_baseline": (Tree(baseline=baseline), "plain"),
        "tree_heterogeneity": (Tree(objective="heterogeneity"), "plain"),
        "tree_weighted": (Tree(objective="weighted", alternative="two-sided"), "named"),
        "tree_value": (Tree(objective="value", alternative="less"), "clusters"),
        "tree_untested": (Tree(solver="partition", test_size=0), "propensity"),
        "tree_null": (Tree(max_depth=2), "null"),
        "tree_constant": (Tree(), "constant"),
        "tree_scores": (Tree(), "scores"),
        "tree_observational": (Tree(propensity_model=Odds()), "plain"),
        "tree_user_models": (Tree(propensity_model=Odds(), outcome_model=Line()), "plain"),
        "forest": (Forest(n_estimators=8), "plain"),
        "forest_baseline": (Forest(n_estimators=8, objective="significance", baseline=1), "pairs"),
        "forest_heterogeneity": (Forest(n_estimators=8, objective="heterogeneity"), "named"),
        "scan": (TESSScanner(n_permutations=99), "plain"),
        "scan_two_sided": (TESSScanner(n_permutations=99, alternative="two-sided"), "named"),
        "scan_null": (TESSScanner(n_permutations=99, reference="forest"), "null"),
        "bands": (GATESBands(), "plain"),
        "bands_column": (GATESBands("member", cost=0.1, alternative="two-sided"), "named"),
        "bands_regressor": (GATESBands(Line(), curve="toc"), "plain"),
        "bands_tree": (GATESBands(Tree(max_depth=2), alternative="less"), "clusters"),
        "individuals": (CrossfitI3(), "plain"),
        "individuals_regressor": (CrossfitI3(estimator=Line()), "propensity"),
        "individuals_pairs": (CrossfitI3(estimator=Line(), alternative="two-sided"), "pairs"),
        "individuals_groups": (CrossfitI3(estimator=Line(), n_permutations=99), "groups"),
        "matched": (MatchedSubgroupSelector(matcher=PropensityMatcher(ratio=1)), "plain"),
        "matched_profile": (MatchedSubgroupSelector(**profiles), "plain"),
        "matched_outcomes": (MatchedSubgroupSelector(screening_model=Odds()), "outcomes"),
        "matcher": (PropensityMatcher(exact="member"), "plain"),
        "honest": (HonestSelector(Tree(), n_repeats=2), "plain"),
        "honest_forest": (HonestSelector(Forest(n_estimators=8)), "named"),
        "honest_baseline": (HonestSelector(Tree(baseline=baseline)), "plain"),
        "honest_heterogeneity": (HonestSelector(Tree(objective="heterogeneity")), "pairs"),
        "honest_tails": (HonestSelector(TESSScanner(alternative="two-sided")), "spread"),
    }
    fitted = {
        name: model.set_params(random_state=0).fit(X, targets[target])
        for name, (model, target) in models.items()
    }
    masked = MaskedExperiment(X, targets["propensity"], random_state=0)
    masked.auto()
    effect = subgroup_effect(targets["named"], is_helped(X))
    return fitted | {"masked_result": masked.result(), "effect": effect, "rule": baseline}
