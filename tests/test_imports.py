"""Imports point one way, and never at scikit-learn's private modules."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sklearn_subgroups
from sklearn_subgroups._core import vocabulary
from sklearn_subgroups._core.rules.dialects import DIALECTS
from sklearn_subgroups._core.target import COLUMNS, measures

ROOT = Path(sklearn_subgroups.__file__).parent
LAYERS = {"_core": 0, "plotting": 2, "report": 3}  # all others are 1
MODULES = [path for path in sorted(ROOT.rglob("*.py")) if path.parent != ROOT]


def imported(path):
    package = (ROOT.name, *path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = [*base, *(node.module.split(".") if node.module else ())]
            yield from ([*module, alias.name] for alias in node.names)


@pytest.mark.parametrize("part", sorted({path.relative_to(ROOT).parts[0] for path in MODULES}))
def test_a_part_imports_only_itself_and_lower_layers(part):
    names = [
        name for path in MODULES if path.is_relative_to(ROOT / part) for name in imported(path)
    ]
    others = {name[1] for name in names if name[0] == ROOT.name} - {part}
    assert {other for other in others if LAYERS.get(other, 1) >= LAYERS.get(part, 1)} == set()
    modules = [name[:-1] for name in names if name[0] == "sklearn"]
    assert [module for module in modules if any(word.startswith("_") for word in module)] == []


def test_help_waits_for_neither_scikit_learn_nor_pandas():
    line = [sys.executable, "-X", "importtime", "-m", "sklearn_subgroups.report", "explore", "-h"]
    done = subprocess.run(line, capture_output=True, text=True, check=True, timeout=60)
    assert "--outcome" in done.stdout
    assert re.findall(r"\| +(sklearn|pandas|numpy|argparse)$", done.stderr, re.M) == ["argparse"]


def test_a_program_that_imports_no_estimator_can_load_data():
    program = "from sklearn_subgroups.datasets import *; print(len(load_colon().target))"
    assert subprocess.check_output([sys.executable, "-c", program], timeout=60).strip() == b"929"


def test_the_vocabulary_names_what_the_library_has():
    assert ["auto", *vocabulary.MEASURES] == measures()
    assert list(vocabulary.DIALECTS) == list(DIALECTS)
    assert [*vocabulary.MEANINGS, "arm"] == list(COLUMNS)
    assert set(sklearn_subgroups.__all__) <= set(dir(sklearn_subgroups))
