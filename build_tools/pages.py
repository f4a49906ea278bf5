"""What the generated pages of the manual share."""

import json
import os
import platform
import re
import textwrap
import time
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

DOC = Path(__file__).parents[1] / "doc"
BUILD = DOC.with_name("build")


class Store(dict[str, dict[str, Any]]):
    """Results by name, saved as they arrive, so that a long run can be resumed."""

    def __init__(self, name: str) -> None:
        self.path = BUILD / f"{name}.json"
        super().__init__(json.loads(self.path.read_text()) if self.path.exists() else {})

    def put(self, name: str, result: dict[str, Any], started: float) -> None:
        self[name] = result | {"seconds": time.perf_counter() - started}
        self.path.parent.mkdir(exist_ok=True)
        _write_whole(self.path, json.dumps(self))

    def seconds(self, names: Iterable[str]) -> float:
        return sum(self[name]["seconds"] for name in names)


def paragraph(text: str) -> str:
    return textwrap.fill(
        " ".join(text.split()), 100, break_long_words=False, break_on_hyphens=False
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def describe_machine(*packages: str) -> str:
    info = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    processor = re.sub(r"\(R\)|\(TM\)", "", models[0]) if models else platform.machine()
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    python = platform.python_version()
    return f"{os.cpu_count()} cores ({processor}), with Python {python}, {versions}"


def write_page(path: Path, parts: Iterable[str]) -> None:
    _write_whole(path, "\n\n".join(parts) + "\n")
    print(f"Wrote {path}")


def _write_whole(path: Path, text: str) -> None:
    draft = path.with_suffix(".draft")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)
