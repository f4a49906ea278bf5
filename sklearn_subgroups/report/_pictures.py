"""Which displays suit an estimator, as inline SVG."""

import io
import re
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

NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def draw_pictures(fitted: Any, X: Any, y: Any, name: str) -> list[tuple[Markup, str]]:
    """Each picture with its caption. ``name`` keeps their ids apart from others on the page."""
    return [
        (_svg(display, f"{name}-{number}"), caption)
        for number, (display, caption) in enumerate(_displays(fitted, X, y))
    ]


def _displays(fitted: Any, X: Any, y: Any) -> Iterator[tuple[Display, str]]:
    tester, last = unwrap(fitted, stops_at_test=True)[1], unwrap(fitted)[1]
    if not isinstance(tester, (GATESBands, CrossfitI3, TESSScanner)):
        yield plotting.EffectDisplay._of(fitted), "An interval that crosses 0 allows for no effect."
    if isinstance(last, SignificanceTreeClassifier) and last.tree_.node_count > 1:
        yield plotting.TreeDisplay._of(last), "Each line narrows the group above it."
    if isinstance(tester, TESSScanner):
        yield (
            plotting.NullDistributionDisplay._of(tester),
            "Shuffling the arms shows what the same search finds by chance.",
        )
        if X is not None and y is not None:
            yield (
                plotting.OutcomeDisplay._of(fitted, X, y),
                "A curve further right has higher outcomes. These rows chose the subgroup, so the "
                "gap is exaggerated.",
            )
    if isinstance(tester, GATESBands):
        yield (
            plotting.BandDisplay._of(tester),
            "The average effect among the top-ranked rows, for every size of that group.",
        )
    if isinstance(tester, CrossfitI3):
        yield plotting.PathDisplay._of(tester), "A fold selects only if it reaches the dashed line."
        yield (
            plotting.SelectionDisplay._of(tester),
            "To be selected, a row's own outcome must also point to a gain.",
        )
    if isinstance(tester, MatchedSubgroupSelector):
        yield (
            plotting.BalanceDisplay._of(tester),
            "Matching should bring each feature into the grey.",
        )
        yield (
            plotting.SensitivityDisplay._of(tester),
            "At Γ = 2, one of two people who look alike may have had twice the odds of treatment. "
            "The guarantee holds for each column alone.",
        )


def _svg(display: Display, name: str) -> Markup:
    text = io.StringIO()
    with matplotlib.rc_context(), warnings.catch_warnings():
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
