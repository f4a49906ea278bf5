"""The explorer's pictures, and survival curves."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from sklearn_subgroups import SubgroupExplorer
from sklearn_subgroups.datasets import load_colon
from sklearn_subgroups.plotting import FeatureEffectDisplay, ForestDisplay, SurvivalDisplay
from tests.helpers import mixed_trial

X, Y, _ = mixed_trial()
COLON = load_colon()


@pytest.fixture(scope="module")
def fitted():
    return SubgroupExplorer(subgroups=["region", "age"], random_state=0).fit(X, Y)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_forest_plot_has_each_rows_counts_and_both_intervals(fitted, ax):
    ForestDisplay.from_estimator(fitted, ax=ax)
    texts, (plot,) = [text.get_text() for text in ax.texts], ax.child_axes
    order = ["Overall", "region", "east", "age", "≤ 44.5", "Found by the search"]
    assert [text for text in texts if text in order] == order
    assert sum(text.startswith("interaction p") for text in texts) == 2
    row = fitted.subgroups_.iloc[1]
    assert texts[texts.index("east") + 1 :][:2] == [str(row.n_treated), str(row.n_control)]
    spans = [tuple(line.get_xdata()) for line in plot.lines]
    assert {(row.lower, row.upper), (row.pointwise_lower, row.pointwise_upper)} <= set(spans)
    assert fitted.overall_.ci in spans


def test_a_long_forest_plot_is_split_between_factors_and_loses_no_row(fitted):
    whole = ForestDisplay._of(fitted)
    pages = whole._in_pages(9)
    assert len(pages) > 1
    assert [line for page in pages for line in page.lines] == whole.lines
    assert all(page.lines[0].row is None for page in pages[1:])


def test_ratios_are_drawn_on_a_log_scale_with_their_events(ax):
    fitted = SubgroupExplorer(max_depth=0, random_state=0).fit(COLON.data, COLON.target)
    ForestDisplay.from_estimator(fitted, arm="Lev+5FU", ax=ax)
    assert ax.child_axes[0].get_xscale() == "log"
    assert {"123/304", "168/315"} <= {text.get_text() for text in ax.texts}


def test_the_effect_along_each_feature(fitted, ax):
    display = FeatureEffectDisplay.from_estimator(fitted, ax=ax)
    assert {panel.get_xlabel() for panel in display.axes_[:2]} == {"age", "region"}
    age = FeatureEffectDisplay.from_estimator(fitted, "age", ax=Figure().subplots()).ax_
    above, below = (line.get_ydata() for line in age.lines[-2:])
    assert np.median(above) > 0.7 > 0.4 > np.median(below)
    with pytest.raises(ValueError, match="No subgroup of 'height'"):
        FeatureEffectDisplay.from_estimator(fitted, "height", ax=ax)


def test_survival_curves_have_every_arm_and_its_numbers_at_risk(ax):
    fitted = SubgroupExplorer(subgroups="sex", max_depth=0).fit(COLON.data, COLON.target)
    SurvivalDisplay.from_estimator(fitted, COLON.data, COLON.target, ax=ax)
    assert [line.get_label().partition(":")[0] for line in ax.lines] == ["Obs", "Lev", "Lev+5FU"]
    assert {"315", "310", "304"} <= {text.get_text() for text in ax.texts}
    times, survival = ax.lines[0].get_data()
    assert times[np.argmax(np.array(survival) <= 0.5)] == 2083
    women = SurvivalDisplay.from_estimator(
        fitted, COLON.data, COLON.target, subgroup=fitted.rules_[1], ax=Figure().subplots()
    )
    assert (
        sum(len(rows[0]) for rows in women.arms.values()) == (COLON.data["sex"] == "female").sum()
    )
    with pytest.raises(ValueError, match=r"needs.*'event'"):
        SurvivalDisplay.from_estimator(fitted, X, Y, ax=ax)
