from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups.report.__main__ import main


def with_features(words):
    is_search = bool(words) and words[0] in ("explore", "analyze")
    is_said = {"--features", "--exclude", "--all-features"} & set(words)
    return [*words, "--all-features"] if is_search and not is_said else words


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
    """Run the command in an empty folder. A search that names no features gets them all."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, as_given=False):
        words = [*line.split(), *more]
        try:
            status = main(words if as_given else with_features(words))
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
