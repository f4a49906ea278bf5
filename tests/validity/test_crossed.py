"""The first runs of the crossed study, and that its truths and its flags can be trusted."""

import numpy as np
import pandas as pd
import pytest

from build_tools.validity.crossed.claims import ERRORS
from build_tools.validity.crossed.designs import FACTORS, draw_design
from build_tools.validity.crossed.pools import pool, simulate
from build_tools.validity.crossed.population import KINDS, Population
from sklearn_subgroups.metrics import subgroup_effect

N_RUNS = 300


def test_the_first_runs_flag_nothing_and_find_what_is_there():
    runs = simulate(range(N_RUNS))
    pools = pool(runs)
    assert pools.query("is_flagged and not is_limit")["pool"].tolist() == []
    assert all(set(levels) <= set(runs[name]) for name, levels in FACTORS.items())
    overall = pools.query("pool == 'all runs'").set_index("claim")
    assert (overall.loc[list(ERRORS), "chance"] > 0.001).all()
    assert (overall.loc[["finds a gain", "finds a difference"], "rate"] > 0.4).all()


def test_a_fault_in_one_pair_of_levels_is_flagged_and_a_kept_promise_is_not():
    rng = np.random.default_rng(0)
    runs = pd.DataFrame([draw_design(rng) for _ in range(4000)]).reindex(
        columns=simulate([0]).columns
    )
    runs[list(ERRORS)] = 1.0 * (rng.random((4000, len(ERRORS))) < 0.05)
    is_faulty = (runs["measure"] == "hazard ratio") & (runs["prognosis"] == "strong")
    runs.loc[is_faulty, "differs"] = 1.0 * (rng.random(is_faulty.sum()) < 0.3)
    flags = pool(runs).query("is_flagged").sort_values("chance")
    assert set(flags["claim"]) == {"differs"}
    assert flags["pool"].iloc[0] == "measure: hazard ratio; prognosis: strong"


@pytest.mark.parametrize("measure", sorted(set(FACTORS["measure"])))
@pytest.mark.parametrize("how", ["by propensities", "in strata of unequal shares"])
def test_a_truth_is_what_a_very_large_trial_estimates(measure, how):
    design = {name: levels[0] for name, levels in FACTORS.items()}
    design |= {"measure": measure, "randomised": how, "prognosis": "strong", "effect": "varied"}
    people = Population(design | {"censoring": "by arm"})
    people.n_rows = 60_000
    estimate = subgroup_effect(people.trial(np.random.default_rng(0))[1], **people.options).overall
    truth = people.rises(np.ones((1, len(KINDS))))[0, 0]
    assert (
        abs(estimate.scale.rise(estimate.effect) - truth)
        < 3.5 * estimate.standard_error
        < truth / 2
    )
