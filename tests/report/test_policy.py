"""The ``policy`` and ``evaluate`` commands."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups import make_target
from sklearn_subgroups.metrics import evaluate_score

ROLES = "offers.csv --outcome spend --treatment offer --control none"
POLICY = f"policy {ROLES} --treated mail --treated call --features age region"


@pytest.fixture
def offers(run):
    rng, n = np.random.default_rng(0), 1500
    frame = pd.DataFrame(
        {
            "age": rng.integers(18, 70, n),
            "region": rng.choice(["<b>North", "it's South"], n),
            "postage": rng.choice([0.2, 0.4], n),
            "offer": rng.choice(["none", "mail", "call"], n),
        }
    )
    gain = (frame["offer"] == "mail") * 2 * (frame["age"] > 45)
    gain += (frame["offer"] == "call") * 4 * (frame["region"] == "<b>North")
    frame["spend"] = (gain + rng.normal(size=n)).round(2)
    frame.to_csv("offers.csv", index=False)
    return frame


def test_the_saved_policy_its_json_and_its_sql_give_the_same_arms(run, offers):
    outputs = "--json p.json --save p.joblib --sql sqlite --report p.html"
    result = run(f"{POLICY} --cost mail=postage --cost call=1 --depth 2 {outputs}")
    assert result.status == 0, result.err
    policy = joblib.load("p.joblib")
    expected = policy.predict_arm(offers[policy.feature_names_in_]).tolist()
    assert set(expected) == {"none", "mail", "call"}
    for model in ("p.json", "p.joblib"):
        assert run(f"predict {model} offers.csv --output marked.csv").status == 0
        assert pd.read_csv("marked.csv").iloc[:, -1].tolist() == expected
    with closing(sqlite3.connect(":memory:")) as database:
        offers.to_sql("people", database)
        sql = json.loads(Path("p.json").read_text())["results"][0]["sql"]
        rows = database.execute(f"SELECT {sql} FROM people")
        assert [arm for (arm,) in rows] == expected
    page = Path("p.html").read_text()
    questions = ["Whom to treat?", "What does it gain?", "Does targeting pay?"]
    assert sorted(questions, key=page.index) == questions
    assert "<b>North" not in page


def test_a_model_keeps_its_limit_in_a_saved_file(run, offers):
    assert run(f"{POLICY} --max-share 0.25 --save p.joblib --json p.json").status == 0
    assert run("predict p.joblib offers.csv --output marked.csv").status == 0
    assert (pd.read_csv("marked.csv").iloc[:, -1] != "none").mean() == pytest.approx(0.25, abs=1e-3)
    assert "--save" in run("predict p.json offers.csv --output other.csv").err


def test_evaluate_gives_the_functions_figures(run, offers):
    result = run(f"evaluate {ROLES} --treated mail --score age --other postage --json e.json")
    assert result.status == 0, result.err
    y = make_target(offers["spend"], offers["offer"], treated="mail", control="none")
    expected = evaluate_score(y, offers["age"], X=offers[["age", "postage"]])
    (found,) = json.loads(Path("e.json").read_text())["results"]
    assert found["qini"]["effect"] == pytest.approx(expected.qini.effect)
    assert found["qini_difference"]["p_value"] < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--cost fax=1", "--cost names the arm 'fax'"),
        ("--cost mail=1", "'call'"),
        ("--cost=-1", "cost"),
        ("--cost stamps", "'stamps'"),
        ("--budget 1", "--budget"),
        ("--sql sqlite", "--depth"),
        ("--baseline fax", "--baseline names the arm 'fax'"),
    ],
)
def test_bad_options_are_named_and_nothing_is_written(run, offers, options, message):
    result = run(f"{POLICY} {options}")
    assert result.status == 2
    assert message in result.err
    assert [path.name for path in Path().iterdir()] == ["offers.csv"]
