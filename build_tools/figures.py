"""Draw the README's forest plot from its first example: ``python -m build_tools.readme_figure``."""

import re
from typing import Any

import matplotlib

from sklearn_subgroups.plotting import ForestDisplay

from .pages import DOC


def main() -> None:
    readme, path = (DOC.parent / "README.md").read_text(encoding="utf-8"), DOC / "images/forest.svg"
    names: dict[str, Any] = {}
    exec(re.findall("```python\n(.*?)```", readme, re.S)[0], names)
    with matplotlib.rc_context({"svg.hashsalt": path.name, "svg.fonttype": "path"}):
        figure = ForestDisplay.from_estimator(names["explorer"]).figure_
        figure.savefig(path, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))


if __name__ == "__main__":
    main()
