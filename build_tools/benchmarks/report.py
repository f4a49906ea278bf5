"""The command, from a file to a report, against pandas reading that file."""

import io
import subprocess
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sklearn_subgroups.datasets import make_corner_effect
from sklearn_subgroups.report.__main__ import main

from .harness import Result, compare


def _quietly(arguments: list[str]) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        assert main(arguments) == 0


def command() -> Result:
    trial = make_corner_effect(1_000_000, 18, random_state=0)
    frame = pd.DataFrame(trial.data).add_prefix("x").join(trial.target[["outcome", "treatment"]])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trial.csv")
        flags = ["--outcome", "outcome", "--treatment", "treatment", "--report", f"{folder}/r.html"]
        arguments = ["analyze", str(path), *flags, "--all-features"]
        line = [sys.executable, "-m", "sklearn_subgroups.report", *arguments]
        frame.round(15).to_csv(path, index=False)
        return compare(
            f"`analyze`, on a CSV of 1,000,000 × 20 ({path.stat().st_size / 1e6:.0f} MB)",
            {
                "pandas.read_csv alone": partial(pd.read_csv, path),
                "from the file to the report": partial(_quietly, arguments),
                "the same, with Python's start-up and the imports": partial(
                    subprocess.run, line, check=True, capture_output=True
                ),
            },
            "The command uses all cores. The last line's memory is in another process.",
        )


def dates() -> Result:
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"outcome": rng.normal(size=100_000), "treatment": np.arange(100_000) % 2})
    rows["joined"] = pd.Timestamp("2021") + pd.to_timedelta(rng.integers(10**6, size=100_000), "m")
    flags, calls = ["--outcome", "outcome", "--treatment", "treatment", "--all-features"], {}
    with tempfile.TemporaryDirectory() as folder:
        for number, form in enumerate(("%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M")):
            rows.to_csv(path := f"{folder}/{number}.csv", index=False, date_format=form)
            calls[f"written as `{form}`"] = partial(_quietly, ["analyze", path, *flags])
        return compare("`analyze`, on a CSV of 100,000 times", calls)


CASES = {"report": command, "report-dates": dates}
