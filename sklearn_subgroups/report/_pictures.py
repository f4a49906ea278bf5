"""Which displays suit an estimator, as inline SVG."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from .. import plotting
from .._core.estimator.composite import transform_to_last, unwrap
from ..bands import GATESBands
from ..explore import SubgroupExplorer
from ..interactive import CrossfitI3
from ..matched import MatchedSubgroupSelector
from ..metrics import ScoreEvaluation
from ..plotting._base import Display
from ..plotting._overlap import overlap_of
from ..policy import PolicyLearner
from ..scan import TESSScanner
from ..tree import SignificanceTreeClassifier

Draw = Callable[..., Display]  # draws a display on the axes `ax=`
DISPLAYS: dict[type, list[Any]] = {
    TESSScanner: [plotting.NullDistributionDisplay],
    GATESBands: [plotting.BandDisplay],
    CrossfitI3: [plotting.PathDisplay, plotting.SelectionDisplay],
    MatchedSubgroupSelector: [plotting.BalanceDisplay, plotting.SensitivityDisplay],
}
LINES_ON_A_PAGE = 40
NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# matplotlib's settings belong to the whole process.
DRAWING = threading.Lock()


@dataclass
class Picture:
    svg: Markup
    caption: str
    is_main: bool  # then it comes before every section, and takes the page's whole width


def draw_pictures(fitted: Any, X: Any, y: Any, name: str) -> list[Picture]:
    """Return the pictures that suit an estimator. ``name`` keeps their ids apart on the page."""
    draws = list(_displays(fitted, X, y))
    if overlap_of(fitted) is not None:
        kinds = plotting.OverlapDisplay, plotting.BalanceDisplay
        draws += [partial(kind.from_estimator, fitted) for kind in kinds]
    pictures = [_picture(draw, f"{name}-{k}") for k, draw in enumerate(draws)]
    for picture, following in pairwise(pictures):
        if picture.caption == following.caption:  # it stands under the last of a kind
            picture.caption = ""
    return pictures


def _displays(fitted: Any, X: Any, y: Any) -> Iterator[Draw]:
    """Yield what draws each display that suits an estimator, in the page's order."""
    outer, tester = unwrap(fitted, stops_at_test=True)
    if isinstance(tester, (PolicyLearner, ScoreEvaluation)):
        yield partial(plotting.GainDisplay.from_estimator, tester)
        if getattr(tester, "evaluation_", tester) is not None:
            yield partial(plotting.GroupsDisplay.from_estimator, tester)
        return
    steps, last = unwrap(fitted)
    has_data = X is not None and y is not None
    is_of_times = tester._counts.measure.kind.is_of_times
    if isinstance(tester, SubgroupExplorer):
        for comparison in tester._result.comparisons:
            forest = plotting.ForestDisplay._of(tester, **comparison.names)
            yield from (page.plot for page in forest._in_pages(LINES_ON_A_PAGE))
    elif not isinstance(tester, (GATESBands, CrossfitI3, TESSScanner)):
        yield partial(plotting.EffectDisplay.from_estimator, fitted)
    if has_data and is_of_times:
        yield from _curves(fitted, X, y)
    if has_data:
        results = tester._result.comparisons if isinstance(tester, SubgroupExplorer) else []
        measures = {found.outcome: found.counts.measure for found in results}
        for outcome, measure in (measures or {0: tester._counts.measure}).items():
            if measure.kind.is_of_ranks:
                yield partial(
                    plotting.DistributionDisplay.from_estimator, fitted, X, y, outcome=outcome
                )
    if isinstance(tester, SubgroupExplorer) and tester._result.max_depth:
        yield partial(plotting.FeatureEffectDisplay.from_estimator, tester)
    # After more steps, the tree's columns and cuts are not those that the summary names.
    is_tree = isinstance(last, SignificanceTreeClassifier) and len(steps) == len(outer)
    if is_tree and last.tree_.node_count > 1:
        yield partial(plotting.TreeDisplay.from_estimator, last)
    for kind, displays in DISPLAYS.items():
        if isinstance(tester, kind):
            yield from (partial(display.from_estimator, tester) for display in displays)
    if isinstance(tester, TESSScanner) and has_data and not is_of_times:
        yield partial(plotting.OutcomeDisplay.from_estimator, fitted, X, y)


def _curves(fitted: Any, X: Any, y: Any) -> Iterator[Draw]:
    """Yield the survival curves of everyone, and then of the first subgroup that was found."""
    yield partial(plotting.SurvivalDisplay.from_estimator, fitted, X, y)
    tester, transformed = transform_to_last(fitted, X, stops_at_test=True)
    if isinstance(tester, SubgroupExplorer):
        for comparison in tester._result.comparisons:
            rules = (
                comparison.findings.rules[row] for row in comparison.notable(tester._result.alpha)
            )
            if (rule := next(filter(None, rules), None)) is not None:
                yield partial(
                    plotting.SurvivalDisplay.from_estimator, tester, transformed, y, subgroup=rule
                )
                break
    elif 0 < tester.selected_.mean() < 1:
        yield partial(plotting.SurvivalDisplay.from_estimator, fitted, X, y, subgroup=True)


@contextmanager
def plain_style(name: str) -> Iterator[None]:
    """Draw the same whatever the user's matplotlib style. ``name`` keeps an SVG's ids apart."""
    with DRAWING, matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        # Text stays text, which the browser sets in a font that has the user's script.
        matplotlib.rcParams.update(
            {"svg.fonttype": "none", "svg.hashsalt": name, "pdf.fonttype": 42}
        )
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _picture(draw: Draw, name: str) -> Picture:
    """Draw a display as an ``<svg>`` element."""
    text = io.StringIO()
    with plain_style(name):
        figure = Figure(layout="constrained")
        display = draw(ax=figure.subplots())
        figure.set_size_inches(display.figure_size)
        figure.savefig(text, format="svg", metadata=NO_METADATA)
    svg = text.getvalue()
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2)
    svg = Markup(re.sub(r'<g id="[^"]*"', "<g", svg))  # matplotlib has escaped the text
    return Picture(svg, display._caption, isinstance(display, plotting.ForestDisplay))
