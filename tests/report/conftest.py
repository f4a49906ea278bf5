from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups.report.__main__ import main


@pytest.fixture
def trial():
    """Only those who joined after mid-May gain."""
    rng, n = np.random.default_rng(0), 200
    joined = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(300, size=n), "D")
    arm = rng.choice(["drug", "placebo"], n)
    effect = np.where(joined > "2021-05-15", 4, -2) * (arm == "drug")
    return pd.DataFrame(
        {
            "age": rng.integers(18, 70, n),
            "region": rng.choice(["North", "Süd", "East, far"], n),
            "income": np.where(rng.random(n) < 0.1, np.nan, rng.normal(4e4, 9e3, n).round(2)),
            "joined": joined.as_unit("us"),
            "arm": arm,
            "score": (rng.normal(size=n) + effect).round(3),
        }
    )


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            status = main([*line.split(), *more])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
