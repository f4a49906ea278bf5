"""Every file that is not Python code has a pattern that ships it."""

import fnmatch
from pathlib import Path

import pytest

tomllib = pytest.importorskip("tomllib")
ROOT = Path(__file__).parents[1]
BUILT = {".py", ".pyc", ".so", ".pyd"}


def test_the_wheel_or_the_sdist_holds_every_file_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    patterns = [
        f"{package.replace('.', '/')}/{pattern}"
        for package, own in project["tool"]["setuptools"]["package-data"].items()
        for pattern in own
    ]
    _, folder, *sources = (ROOT / "MANIFEST.in").read_text().splitlines()[0].split()
    patterns += [f"{folder}/{pattern}" for pattern in sources]
    files = [
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "sklearn_subgroups").rglob("[!.]*")
        if path.is_file() and path.suffix not in BUILT
    ]
    assert "sklearn_subgroups/report/templates/report.css" in files
    assert [name for name in files if not any(fnmatch.fnmatch(name, p) for p in patterns)] == []
