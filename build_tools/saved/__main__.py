"""``python -m build_tools.saved FOLDER`` adds the files that the folder lacks, and changes none.

The tests open every folder in ``tests/saved``. Only the release that a folder stands for may add
to it.
"""

import subprocess
import sys
from pathlib import Path

import joblib

from .answers import answers_path, write_answers
from .data import make_rows
from .models import fit_models, make_targets

COMMANDS = (
    "analyze trial.csv --outcome outcome --treatment treatment --all-features --json result.json "
    "--save model.joblib",
    "predict model.joblib trial.csv --output marked.csv",
)


def save(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, model in fit_models().items():
        if not (file := folder / f"{name}.joblib").exists():
            joblib.dump(model, file, compress=9)
        if not answers_path(file).exists():
            write_answers(file)
    if not (folder / "command").exists():
        save_command_outputs(folder / "command")


def save_command_outputs(folder: Path) -> None:
    folder.mkdir()
    X = make_rows()
    X.join(make_targets(X)["plain"].round(3)).to_csv(folder / "trial.csv", index=False)
    for command in COMMANDS:
        line = [sys.executable, "-m", "sklearn_subgroups.report", *command.split()]
        subprocess.run(line, cwd=folder, check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    save(Path(sys.argv[1]))
