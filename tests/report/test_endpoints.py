"""The command on ordered, competing and recurrent outcomes; on daily looks; and on cohorts."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups import make_target
from sklearn_subgroups.metrics import subgroup_effect

RNG, N = np.random.default_rng(0), 300
ROWS = pd.DataFrame(
    {
        "arm": RNG.integers(2, size=N),
        "age": RNG.integers(20, 80, N),
        "improved": RNG.choice(["None", "Some", "Marked"], N),
        "stage": RNG.choice([1.0, 2, 4], N),
        "stop": RNG.integers(20, 90, N),
        "status": RNG.choice(["relapse", "death", "alive"], N),
        "since": RNG.integers(15, size=N),
    }
)
RELAPSE, DEATH = ROWS["status"] == "relapse", ROWS["status"] == "death"
ROWS["relapsed"], ROWS["died"] = 1 * RELAPSE, 1 * DEATH
EXPLORE = "explore t.csv --treatment arm --adjust age --conditional --json t.json --outcome"
BOTH = {"event": RELAPSE, "competing": DEATH}


@pytest.mark.parametrize(
    ("flags", "columns", "options"),
    [
        (
            "improved --order none,some marked --measure odds_ratio",
            {"order": ["None", "Some", "Marked"]},
            {"measure": "odds_ratio"},
        ),
        (
            "stage --order 4 3 2 1 --measure odds_ratio",
            {"order": [4, 2, 1]},
            {"measure": "odds_ratio"},
        ),
        ("stop --event status=relapse --competing status=death", BOTH, {}),
        ("stop --event relapsed --competing died", BOTH, {}),
        ("stop --event relapsed --start since", {"event": RELAPSE, "start": ROWS["since"]}, {}),
        ("stage --planned-size 900", {}, {"planned_size": 900}),
    ],
)
def test_the_flags_give_the_functions_figures(run, flags, columns, options):
    ROWS.to_csv("t.csv", index=False)
    result = run(f"{EXPLORE} {flags}", as_given=True)
    assert result.status == 0, result.err
    y = make_target(ROWS[flags.split()[0]], ROWS["arm"], **columns)
    expected = subgroup_effect(y, X=ROWS[["age"]], conditional=True, **options).overall
    found = json.loads(Path("t.json").read_text())["results"][0]["overall"]
    assert found["ci"] == pytest.approx(expected.ci, rel=1e-5)
    assert ("competing" in found) == ("competing" in columns)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("improved", "--order"),
        ("improved --order None Some", "--order lacks 'Marked'"),
        ("stop --event status=relapse", "--competing"),
        ("stop --event relapsed --better lower", "Say longer if the event is bad"),
        ("stop --competing died", "--competing needs --event"),
        ("stop --event status=relapse,death --competing status=death", "names 'death' too"),
        ("stop --event relapsed --start age", "at or after"),
        ("stop --event relapsed --planned-size 900", "--planned-size"),
    ],
)
def test_a_mistake_names_its_remedy(run, flags, message):
    ROWS.to_csv("t.csv", index=False)
    result = run(f"{EXPLORE} {flags}", as_given=True)
    assert result.status == 2
    assert message in " ".join(result.err.split())


def test_a_cohort_is_refused_until_it_is_called_one(run):
    rng = np.random.default_rng(0)
    need = rng.normal(size=2000)
    arm = rng.logistic(size=2000) < need
    pd.DataFrame({"need": need, "arm": arm, "y": need + rng.normal(size=2000)}).to_csv(
        "c.csv", index=False
    )
    line = "explore c.csv --outcome y --treatment arm"
    assert "--observational" in run(line).err
    assert "Overall effect not confirmed" in run(line, "--observational").out
    evaluate = "evaluate c.csv --outcome y --treatment arm --score need --observational"
    assert "--features" in run(evaluate).err
