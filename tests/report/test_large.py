"""`explore` streams large Parquet input, and says what it would in memory."""

import json
import re
import sys

import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups.explore.stream import census
from sklearn_subgroups.report import _large

LINE = "explore trial.parquet --json a.json --features region "


@pytest.fixture
def large(trial, run, monkeypatch):
    monkeypatch.setattr(census, "N_SAMPLED", 1000)
    frame = pd.concat([trial] * 10, ignore_index=True)
    frame["score"] += np.random.default_rng(0).normal(size=2000) / 10  # or they would be copies
    frame = frame.assign(
        flag=1 * (frame["arm"] == "drug"),
        dose=np.where(frame["arm"] == "drug", ["low", "high"] * 1000, "none"),
        state=np.where(frame["score"] > 0, "well", "ill"),
        site=frame.index % 3,
        views=frame.index % 5,
    )
    frame = frame.drop(columns="joined")  # the copies of a date keep to one arm, as clusters do
    frame.to_parquet("trial.parquet")
    return frame


@pytest.mark.parametrize(
    ("flags", "streams"),
    [
        ("--outcome SCORE --treatment arm --stratum site --report a.html --save a.joblib", True),
        ("--outcome score --treatment flag --weight age", True),
        ("--outcome state --positive Well --treatment dose --control none", True),
        ("--outcome dose --positive low,high --treatment arm", True),
        ("--outcome score age --denominator score=views --treatment arm --adjust site", True),
        ("--outcome score --treatment arm --propensity 0.45", False),
    ],
)
def test_flags_mean_what_they_do_in_memory(large, run, monkeypatch, tmp_path, flags, streams):
    results = []
    for limit in (10**9, 0):
        monkeypatch.setattr(_large, "MIN_CELLS", limit)
        done = run(LINE + flags)
        assert (done.status, "in batches" in done.err) == (0, streams and not limit), done.err
        results.append(json.loads((tmp_path / "a.json").read_text())["results"][0])
    whole, streamed = results
    assert (streamed["labels"], streamed["data"]) == (whole["labels"], whole["data"])
    for name in ("mean_treated", "mean_control"):
        assert streamed["overall"][name] == pytest.approx(whole["overall"][name])


def test_a_terminal_sees_the_rows_go_by_and_a_gap_names_the_flag(large, run, monkeypatch):
    monkeypatch.setattr(_large, "MIN_CELLS", 0)
    assert "--missing ignore" in run(LINE + "--outcome income --treatment arm").err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "2,000 of 2,000 rows" in run(LINE + "--outcome score --treatment arm").err


def test_an_excluded_column_of_repeated_users_is_named(large, run, monkeypatch):
    monkeypatch.setattr(_large, "MIN_CELLS", 0)
    large.assign(user=large.index % 200).to_parquet("trial.parquet")
    assert re.search(r"'user'.*--cluster", run(LINE + "--outcome score --treatment arm").err)
