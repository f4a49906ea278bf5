"""Redraw the README's and the tutorials' figures by their own code: ``python -m`` this module."""

import doctest
import re
from typing import Any

import matplotlib

from sklearn_subgroups.plotting import ForestDisplay

from .pages import DOC


def run(code: str) -> dict[str, Any]:
    exec(code, names := {})  # type: ignore[var-annotated]
    return names


def save(display: Any, name: str) -> None:
    with matplotlib.rc_context({"svg.hashsalt": name, "svg.fonttype": "path"}):
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        display.figure_.savefig(DOC / "images" / f"{name}.svg", metadata=metadata)


def main() -> None:
    readme = (DOC.parent / "README.md").read_text(encoding="utf-8")
    explorer = run(re.findall("```python\n(.*?)```", readme, re.S)[0])["explorer"]
    save(ForestDisplay.from_estimator(explorer), "forest")
    for page in DOC.glob("tutorial_*.md"):
        names = run(doctest.script_from_examples(page.read_text(encoding="utf-8")))
        save(names["display"], page.stem)


if __name__ == "__main__":
    main()
