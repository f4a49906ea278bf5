"""One run: fit, and score each claim that the fit makes against the truth. 1 is an error."""

import warnings
from typing import Any
from unittest.mock import patch

import numpy as np
import pyarrow as pa

from sklearn_subgroups import (
    CrossfitI3,
    GATESBands,
    HonestSelector,
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    TESSScanner,
)
from sklearn_subgroups._core.design_checks import Inspection
from sklearn_subgroups.explore import _findings
from sklearn_subgroups.explore.stream import census
from sklearn_subgroups.metrics import subgroup_effect

from ..cells import LEVEL
from .designs import draw_design
from .policies import ENTRIES
from .population import KINDS, NOISE, Population

ERRORS = (
    "overall",
    "intervals",
    "differs",
    "ratios differ",
    "slope",
    "factor",
    "trend",
    "worst case",
    "selection",
    "gain",
    "targeting",
)
POWERS = ("finds a gain", "finds a difference")
WORST_SHARE, ROUNDING, N_SAMPLED = 0.2, 1e-7, 400
EVERYONE = np.ones((1, len(KINDS)))
PLANNED = {"age": {"age": [40, 65]}, "predicted risk": None}
Generator = np.random.Generator
Scores = dict[str, float]


def run(seed: Any) -> dict[str, Any]:
    """Return the run's design, and its score on each claim."""
    rng = np.random.default_rng(seed)
    people = Population(design := draw_design(rng))
    score = {"explorer": _explore, "fit_table": _explore, "subgroup_effect": _one_subgroup}
    # A method must keep its rate on every run, also on the one in thousands that is refused.
    with patch.object(Inspection, "enforce"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scores = (score | ENTRIES).get(design["entry"], _select)(people, rng)
    return {**design, **{claim: float(value) for claim, value in scores.items()}}


def _misses(scale: Any, lower: Any, upper: Any, truth: np.ndarray) -> bool:
    """Whether any interval, as users read it, lies wholly beside its true rise."""
    least, most = np.sort(scale.rise(np.array([lower, upper], dtype=float)), axis=0)
    return bool(((least > truth[1] + ROUNDING) | (most < truth[0] - ROUNDING)).any())


def _difference_claim(people: Population) -> str:
    """Ratios that are compared at equal risk have a claim of their own."""
    return "differs" if people.is_collapsible else "ratios differ"


def _gains(people: Population, marked: np.ndarray, is_claimed: bool) -> Scores:
    """Score the claim that those who are marked gain on average."""
    is_claimed = is_claimed and marked.any()
    scores = {"selection": is_claimed and people.rises(marked[None])[1, 0] < ROUNDING}
    return scores | ({} if people.design["effect"] == "absent" else {"finds a gain": is_claimed})


def _fit_explorer(people: Population, rng: Generator) -> SubgroupExplorer:
    design, adjustment = people.design, people.design["adjustment"]
    explorer = SubgroupExplorer(
        alternative="greater",
        max_depth=int(design["depth"]),
        subgroups=PLANNED.get(design["planned"], [design["planned"]]),
        outcome_model="auto" if adjustment == "model" else None,
        adjust=["stage", "age"] if adjustment in ("least squares", "conditional") else None,
        conditional=adjustment == "conditional",
        risk_groups=3 if design["planned"] == "predicted risk" else None,
        planned_size=people.planned_size,
        effect_model=None,  # no claim depends on it
        random_state=rng,
        **people.options,
    )
    with patch.object(_findings, "N_KEPT", 10**9), patch.object(census, "N_SAMPLED", N_SAMPLED):
        if design["entry"] == "explorer":
            return explorer.fit(*people.trial(rng))
        X, columns = people.draw(rng)
        labels = {name: columns.pop(name) for name in ("treated", "control")}
        table = pa.table(
            X.assign(**columns).sort_values(["treatment", "outcome"], ignore_index=True)
        )
        return explorer.fit_table(table, **labels, **{name: name for name in columns})


def _explore(people: Population, rng: Generator) -> Scores:
    fitted = _fit_explorer(people, rng)
    has_rule = [rule is not None for rule in fitted.rules_]
    found, scale, overalls = fitted.subgroups_[has_rule], fitted.overall_.scale, fitted.overalls_
    members = np.array([people.members(rule) for rule in fitted.rules_ if rule is not None])
    found, members = found[members.any(axis=1)], members[members.any(axis=1)]
    truth = people.rises(members)
    scores = {
        "overall": _misses(scale, overalls["lower"], overalls["upper"], people.rises(EVERYONE)),
        "intervals": _misses(scale, found["lower"], found["upper"], truth),
        **_gains(people, people.marked(fitted, rng), True),
    }
    differs = fitted.heterogeneity_p_value_ <= LEVEL
    if people.is_same_for_all:
        scores[_difference_claim(people)] = differs
    elif people.is_collapsible:
        gaps = truth - people.rises(1 - members)
        scores["differs"] = _misses(
            scale, found["difference_lower"], found["difference_upper"], gaps
        )
    # Whatever the effect, it has no slope along a column of noise.
    if len(flat := fitted.trends_[fitted.trends_["feature"].isin(NOISE)]):
        scores["slope"] = _misses(scale, flat["lower"], flat["upper"], np.zeros(2))
    if people.design["effect"] == "varied":
        scores["finds a difference"] = differs

    # Each arm's test of the factor is taken alone, so the first stands for all.
    if people.is_same_for_all or people.design["planned"] in NOISE:
        for claim, column in (("factor", "p_value"), ("trend", "trend_p_value")):
            if not np.isnan(p_value := fitted.factors_[column].iloc[0]):
                scores[claim] = p_value <= LEVEL
    is_large = (found["n"] >= WORST_SHARE * fitted.overall_.n) & found["lower"].notna()
    if is_large.any():
        bound = scale.rise(fitted.worst_case(WORST_SHARE).bound)
        scores["worst case"] = bound > truth[1, is_large].min() + ROUNDING
    return scores


def _one_subgroup(people: Population, rng: Generator) -> Scores:
    (X, y), adjustment = people.trial(rng), people.design["adjustment"]
    column, least = [("stage", 3), ("marker", 2)][rng.integers(2)]
    covariates = None if adjustment == "none" else X[["stage", "age"]]
    effect = subgroup_effect(
        y,
        X[column] >= least,
        X=covariates,
        conditional=adjustment == "conditional",
        planned_size=people.planned_size,
        **people.options,
    )
    members, scale = 1.0 * (KINDS[column].to_numpy()[None] >= least), effect.overall.scale
    truth = people.rises(members)
    scores = {
        "overall": _misses(scale, *effect.overall.ci, people.rises(EVERYONE)),
        "intervals": _misses(scale, *effect.inside.ci, truth),
    }
    # With no covariate it cannot know the risks, so the manual promises only that nothing else
    # differs.
    is_known = covariates is not None or people.design["prognosis"] == "none" or column == "marker"
    if people.is_collapsible or (
        people.is_same_for_all and (is_known or people.design["effect"] == "absent")
    ):
        gaps = truth - people.rises(1 - members) if people.is_collapsible else np.zeros(2)
        scores[_difference_claim(people)] = _misses(scale, *effect.difference.ci, gaps)
    if people.design["effect"] == "varied" and column == "marker":
        scores["finds a difference"] = effect.difference.p_value <= LEVEL
    return scores


def _select(people: Population, rng: Generator) -> Scores:
    entry, model = (
        people.design["entry"],
        "auto" if people.design["adjustment"] == "model" else None,
    )
    shared = {"alpha": LEVEL, "outcome_model": model, "random_state": rng}
    tree = SignificanceTreeClassifier(**shared, **people.options)
    estimator = {
        "tree": lambda: tree,
        "forest": lambda: SignificanceForestClassifier(n_estimators=30, **shared, **people.options),
        "honest": lambda: HonestSelector(tree, random_state=rng),
        "bands": lambda: GATESBands(
            **shared, propensity_model=people.options.get("propensity_model")
        ),
        "scan": lambda: TESSScanner(n_permutations=99, **shared),
        "individuals": lambda: CrossfitI3(**shared),
    }[entry]()
    X, y = people.trial(rng)
    fitted, is_absent = estimator.fit(X, y), people.design["effect"] == "absent"
    scores: Scores = {}
    overall, horizon = fitted.overall_, people.options["horizon"]
    if horizon in (None, overall.horizon):  # the bands choose their own
        scores["overall"] = _misses(overall.scale, *overall.ci, people.rises(EVERYONE))
    if entry in ("scan", "individuals"):  # their guarantees are about any change, and single rows
        return scores | {"selection" if is_absent else "finds a gain": fitted.significant_}
    return scores | _gains(people, people.marked(fitted, rng), fitted.significant_)
