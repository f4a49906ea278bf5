"""The factors of a run, and which of their levels can go together."""

from collections.abc import Mapping

import numpy as np

Design = Mapping[str, str]
NONE = "–"  # where a factor does not apply

WITH_START = ("late entry", "recurrent events")
HAZARDS = ("hazard ratio", "cause-specific", *WITH_START)
OF_CURVES = ("restricted mean", "survival")
TIMES = (*HAZARDS, *OF_CURVES, "incidence")
RANKS = ("win odds", "common odds ratio")
COHORT = "not: a cohort"
RISKS = ("risk difference", "risk ratio", "odds ratio")
AMOUNTS = ("difference", "ratio", "compliers")
CLUSTERED = ("20 clusters", "60 clusters", "10 pairs of clusters", "40 clusters in strata")
OF_GAINS = ("policy", "policy_value", "evaluate_score", "projection")
# The documented limit: no test of means survives equal means with different long tails.
LIMIT = ("tails", "opposite")

# A level that is repeated is drawn more often.
FACTORS = {
    "entry": [
        *["explorer"] * 9,
        *["fit_table", "subgroup_effect"] * 2,
        *("tree", "forest", "honest", "bands", "scan", "individuals"),
        *("policy", "policy", *OF_GAINS),
    ],
    "measure": [
        *AMOUNTS,
        "difference",
        *RISKS,
        *TIMES,
        *RANKS,
        "difference",
        "hazard ratio",
        "rate ratio",
        "metric",
    ],
    "rows": ["200", "200", "600", "600", "600", "2,000", "2,000", "5,000"],
    "treated": ["50%", "50%", "20%", "80%"],
    "randomised": [
        *("simply", "simply", "in strata", "in strata of unequal shares", "by propensities"),
        *("in blocks of 4", "in pairs", *CLUSTERED, COHORT, COHORT),
    ],
    "arms": ["1", "1", "1", "3"],
    "weights": ["none", "none", "none", "lognormal"],
    "tails": ["normal", "normal", "skewed", "skewed", "opposite"],
    "events": ["common", "common", "rare", "rare", "nearly all"],
    "censoring": ["light", "heavy", "by arm"],
    "prognosis": ["none", "moderate", "strong", "one stage apart"],
    "effect": ["absent", "constant", "constant and large", "varied"],
    "adjustment": ["model", "model", "none", "least squares", "conditional"],
    "depth": ["1", "2"],
    "planned size": ["none"] * 6 + ["reached", "half reached"],
    "limit": ["none", "a share"],
    # The planned factor whose tests are scored.
    "planned": ["group", "month", "month", "site", "age", "stage", "predicted risk"],
}


def draw_design(rng: np.random.Generator) -> Design:
    """Draw the entry point, and then the other factors until it can take them."""
    entry = str(rng.choice(FACTORS["entry"]))
    while True:
        design = {name: levels[rng.integers(len(levels))] for name, levels in FACTORS.items()}
        if _is_possible(design := _without_idle_factors(design | {"entry": entry})):
            return design


def _without_idle_factors(design: dict[str, str]) -> dict[str, str]:
    measure, entry = design["measure"], design["entry"]
    applies = {
        "tails": measure in AMOUNTS,
        "events": measure not in AMOUNTS,
        "censoring": measure in TIMES,
        "depth": entry in ("explorer", "fit_table"),
        "planned size": entry in ("explorer", "fit_table", "subgroup_effect")
        and measure not in TIMES,
        "limit": entry == "policy",
        "planned": entry in ("explorer", "fit_table"),
    }
    is_even = design["randomised"] in (
        "in pairs",
        "in blocks of 4",
        "10 pairs of clusters",
        "20 clusters",
    )
    return (
        design
        | {name: NONE for name, does in applies.items() if not does}
        | ({"treated": "50%"} if is_even else {})
    )


def _is_possible(design: Design) -> bool:
    """Leave out what the manual says is refused."""
    entry, measure, how = design["entry"], design["measure"], design["randomised"]
    if design["tails"] == "opposite" and measure == "ratio":
        return False
    if design["events"] == "nearly all" and measure != "odds ratio":
        return False
    if measure in WITH_START and (how in CLUSTERED or design["adjustment"] == "least squares"):
        return False
    if measure == "common odds ratio" and how in ("in pairs", "in blocks of 4"):
        return False
    if how == COHORT and not (
        entry in ("explorer", "bands", *OF_GAINS)
        and measure in ("difference", "risk difference")
        and (design["adjustment"], design["weights"]) == ("model", "none")
    ):
        return False
    if design["arms"] != "1" and (
        entry not in ("explorer", "fit_table", *OF_GAINS[:2])
        or how not in ("simply", "in strata", "60 clusters")
    ):
        return False
    if design["adjustment"] == "conditional":
        has_model = measure in ("difference", "ratio", "rate ratio", RANKS[1], *HAZARDS, *RISKS)
        is_in_small_strata = measure == "odds ratio" and how in ("in pairs", "in blocks of 4")
        return entry in ("explorer", "subgroup_effect") and has_model and not is_in_small_strata
    if entry == "fit_table":
        is_taken = how not in ("by propensities", "in pairs", "in blocks of 4")
        is_taken &= design["planned"] != "predicted risk"
        return is_taken and measure not in (*TIMES, *RANKS, "compliers") and design["rows"] != "200"
    if entry in ("explorer", "subgroup_effect"):
        return entry == "explorer" or design["adjustment"] != "model"
    if design["adjustment"] == "least squares":
        return False
    if entry in OF_GAINS:
        measures = (
            "difference",
            "risk difference",
            *OF_CURVES,
            *["metric"] * (entry in OF_GAINS[:2]),
        )
        has_units = entry != "policy" or how not in CLUSTERED or design["treated"] == "50%"
        return measure in measures and has_units
    if entry in ("tree", "forest", "honest"):
        return True
    measures = ("difference", "risk difference", *["restricted mean"] * (entry == "bands"))
    is_plain = measure in measures and design["weights"] == "none"
    if entry == "scan":  # its null is that the arms' outcomes are alike
        return is_plain and design["tails"] != "opposite" and design["rows"] in ("200", "600")
    return is_plain and (
        entry == "bands" or (how not in CLUSTERED and design["tails"] != "opposite")
    )
