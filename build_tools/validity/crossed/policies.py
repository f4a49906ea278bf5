"""One run of ``PolicyLearner``, or of a function that judges a policy or a score."""

from typing import Any

import numpy as np

from sklearn_subgroups import PolicyLearner
from sklearn_subgroups.metrics import best_linear_projection, evaluate_score, policy_value

from ..cells import LEVEL
from .population import KINDS, Population

ROUNDING = 1e-7
MARKER, STAGE = KINDS["marker"].to_numpy(), KINDS["stage"].to_numpy()
Generator = np.random.Generator
Scores = dict[str, Any]


def _effects(people: Population) -> np.ndarray:
    return people.rises(np.eye(len(KINDS)))[0]


def _misses(lower: Any, upper: Any, truth: Any) -> bool:
    return bool(np.any((lower > truth + ROUNDING) | (upper < truth - ROUNDING)))


def _trial(people: Population, rng: Generator) -> tuple[Any, Any, dict[str, Any]]:
    X, y = people.trial(rng)
    return X, y, people.options | {"X": X if people.design["adjustment"] == "model" else None}


def learn(people: Population, rng: Generator) -> Scores:
    design, effects = people.design, _effects(people)
    policy = PolicyLearner(
        max_share=0.4 if design["limit"] == "a share" else None,
        outcome_model="auto" if design["adjustment"] == "model" else None,
        random_state=rng,
        **people.options,
    ).fit(*people.trial(rng))
    gain = np.mean(people.marked(policy, rng) * effects)
    scores = {
        "overall": _misses(*policy.overall_.ci, effects.mean()),
        "selection": policy.significant_ and gain < ROUNDING,
        "gain": policy.gain_.ci[0] > gain + ROUNDING,
    }
    if design["effect"] != "absent":
        scores["finds a gain"] = policy.significant_
    # With no limit, targeting pays only if some gain and others lose.
    is_in_vain = people.is_same_for_all or (design["limit"] == "none" and effects.min() >= 0)
    if is_in_vain or design["effect"] == "varied":
        claim = "targeting" if is_in_vain else "finds a difference"
        scores[claim] = policy.targeting_p_value_ <= LEVEL
    return scores


def value(people: Population, rng: Generator) -> Scores:
    """Treat the high markers with the last arm, where today the last stage gets the first."""
    X, y, options = _trial(people, rng)
    gain = policy_value(y, people.n_arms * (X["marker"] > 1), 0, 1 * (X["stage"] > 2), **options)
    truth = np.mean((1.0 * (MARKER > 1) - (STAGE > 2)) * _effects(people))
    return {"gain": _misses(*gain.ci, truth)}


def score(people: Population, rng: Generator) -> Scores:
    X, y, options = _trial(people, rng)
    found = evaluate_score(y, X["marker"], other=X["age"], **options)
    by_marker = np.bincount(MARKER, _effects(people))[::-1] / len(KINDS)
    curve = np.interp(found.curve["share"], np.arange(5) / 4, np.append(0, by_marker.cumsum()))
    qini = np.mean((MARKER - 1.5) / 4 * _effects(people))
    scores = {
        "overall": _misses(*found.overall.ci, _effects(people).mean()),
        "intervals": _misses(found.curve["lower"], found.curve["upper"], curve),
        # The other score is noise, so the gap is the same.
        "differs": _misses(*(found.qini if rng.random() < 0.5 else found.qini_difference).ci, qini),
    }
    if people.design["effect"] == "varied":
        scores["finds a difference"] = found.qini.p_value <= LEVEL
    elif people.is_same_for_all:
        scores["trend"] = found.autoc.p_value <= LEVEL
    return scores


def projection(people: Population, rng: Generator) -> Scores:
    X, y, options = _trial(people, rng)
    column, values = [("marker", MARKER), ("stage", STAGE)][rng.integers(2)]
    found = best_linear_projection(y, X[["stage", "marker", "age"]], **options).loc[column]
    truth = np.mean((values - 1.5) * _effects(people)) / values.var()
    return {"slope": _misses(found["lower"], found["upper"], truth)}


ENTRIES = {
    "policy": learn,
    "policy_value": value,
    "evaluate_score": score,
    "projection": projection,
}
