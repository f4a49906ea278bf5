"""The command, from a file to a report, against pandas reading that file."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from sklearn_subgroups.datasets import make_corner_effect

from .harness import compare


def command() -> None:
    trial = make_corner_effect(1_000_000, 18, random_state=0)
    frame = pd.DataFrame(trial.data).add_prefix("x").join(trial.target[["outcome", "treatment"]])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trial.csv")
        flags = ["--outcome", "outcome", "--treatment", "treatment", "--report", f"{folder}/r.html"]
        line = [sys.executable, "-m", "sklearn_subgroups.report", "analyze", str(path), *flags]
        for n_decimals in (15, 4):
            frame.round(n_decimals).to_csv(path, index=False)
            compare(
                f"CSV, 1,000,000 × 20, {n_decimals} decimals, {path.stat().st_size / 1e6:.0f} MB",
                {
                    "pandas.read_csv, already imported": partial(pd.read_csv, path),
                    "the whole command, with its start-up, on all cores": partial(
                        subprocess.run, line, check=True, capture_output=True
                    ),
                },
            )


CASES = {"report": command}
