"""Which displays suit an estimator, as inline SVG."""

import io
import re
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from .. import plotting
from .._core.composite import unwrap
from ..bands import GATESBands
from ..interactive import CrossfitI3
from ..matched import MatchedSubgroupSelector
from ..plotting._base import Display
from ..scan import TESSScanner
from ..tree import SignificanceTreeClassifier

DISPLAYS: dict[type, list[type[Display]]] = {
    TESSScanner: [plotting.NullDistributionDisplay],
    GATESBands: [plotting.BandDisplay],
    CrossfitI3: [plotting.PathDisplay, plotting.SelectionDisplay],
    MatchedSubgroupSelector: [plotting.BalanceDisplay, plotting.SensitivityDisplay],
}
NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# matplotlib's settings belong to the whole process.
DRAWING = threading.Lock()


def draw_pictures(fitted: Any, X: Any, y: Any, name: str) -> list[tuple[Markup, str]]:
    """Each picture with its caption. ``name`` keeps their ids apart from others on the page."""
    displays = enumerate(_displays(fitted, X, y))
    return [(_svg(display, f"{name}-{number}"), display._caption) for number, display in displays]


def _displays(fitted: Any, X: Any, y: Any) -> Iterator[Display]:
    tester, last = unwrap(fitted, stops_at_test=True)[1], unwrap(fitted)[1]
    if not isinstance(tester, (GATESBands, CrossfitI3, TESSScanner)):
        yield plotting.EffectDisplay._of(fitted)
    if isinstance(last, SignificanceTreeClassifier) and last.tree_.node_count > 1:
        yield plotting.TreeDisplay._of(last)
    for kind, displays in DISPLAYS.items():
        if isinstance(tester, kind):
            yield from (display._of(tester) for display in displays)
    if isinstance(tester, TESSScanner) and X is not None and y is not None:
        yield plotting.OutcomeDisplay._of(fitted, X, y)


def _svg(display: Display, name: str) -> Markup:
    text = io.StringIO()
    with DRAWING, matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        # Text stays text, which the browser sets in a font that has the user's script.
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": name})
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(display.figure_size, layout="constrained")
        display.plot(figure.subplots())
        figure.savefig(text, format="svg", metadata=NO_METADATA)
    svg = text.getvalue()
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2)
    # matplotlib has escaped the text.
    return Markup(re.sub(r'<g id="[^"]*"', "<g", svg))
