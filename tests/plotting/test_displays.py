"""Each display draws the estimator's own figures."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sklearn_subgroups import TESSScanner, make_target, plotting
from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial

X, Y, _ = mixed_trial(effect=4)
Y = make_target(
    Y["outcome"].rename("pay in $ or $"), np.where(Y["treatment"], "new", "old"), treated="new"
)


@pytest.fixture(scope="module")
def fitted():
    return {name_of(estimator): clone(estimator).fit(X, Y) for estimator in ESTIMATORS}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def lines(display):
    display.figure_.canvas.draw()
    return {line.get_label(): line for line in display.ax_.lines}


def test_effects(fitted):
    tree, (_, ax) = fitted["SignificanceTreeClassifier"], plt.subplots()
    display = plotting.EffectDisplay.from_estimator(make_pipeline(tree), ax=ax)
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    assert tuple(ax.lines[0].get_xdata()) == tree.holdout_effect_.inside.interval()
    assert ax.get_xlabel() == r"Effect on pay in \$ or \$ (new less old)"
    assert "held-out" in ax.get_title("left")
    with pytest.raises(TypeError, match="GainDisplay"):
        plotting.EffectDisplay.from_estimator(fitted["PolicyLearner"])
    for name, estimator in fitted.items():
        if name == "PolicyLearner":
            continue
        note = plotting.EffectDisplay.from_estimator(estimator).note
        assert ("in-sample" in note) == name.startswith(("TESS", "GATES", "Matched"))


def test_the_tree(fitted):
    tree = fitted["SignificanceTreeClassifier"]
    texts = [text.get_text() for text in plotting.TreeDisplay.from_estimator(tree).ax_.texts]
    assert "age > 40.5" in texts
    assert texts.count("in") + texts.count("out") == tree.tree_.is_leaf.sum()
    deep = (
        clone(tree).set_params(max_depth=None, min_samples_leaf=2, objective="weighted").fit(X, Y)
    )
    assert deep.tree_.node_count > 63
    assert plotting.TreeDisplay.from_estimator(deep).figure_size[1] < 40


def test_the_bands(fitted):
    bands = fitted["GATESBands"]
    drawn = lines(plotting.BandDisplay.from_estimator(bands))
    np.testing.assert_array_equal(drawn["Estimate"].get_ydata(), bands.curve_["effect"])
    np.testing.assert_array_equal(
        drawn["95% bound, all cuts at once"].get_ydata(), bands.curve_["lower"]
    )
    assert [line.get_xdata()[0] for name, line in drawn.items() if "Cut" in name] == [bands.share_]


def test_the_scan(fitted):
    scan = fitted["TESSScanner"]
    null = plotting.NullDistributionDisplay.from_estimator(scan)
    assert sum(bar.get_height() for bar in null.ax_.patches) == 99
    assert lines(null)["Observed"].get_xdata()[0] == scan.statistic_
    treated = Y["outcome"][scan.selected_ & (Y["treatment"] == 1)]
    curve = lines(plotting.OutcomeDisplay.from_estimator(scan, X, Y))[
        f"Arm new ({len(treated)} rows)"
    ]
    assert [np.mean(treated <= x) for x in curve.get_xdata()[1:]] == list(curve.get_ydata()[1:])


def test_individuals(fitted):
    i3 = fitted["CrossfitI3"]
    drawn = lines(plotting.PathDisplay.from_estimator(i3))
    assert drawn["Fold 2"].get_ydata()[-1] == i3.path_[1].fdr_estimate[-1]
    bars = plotting.SelectionDisplay.from_estimator(i3).ax_.containers[0]
    assert sum(bar.get_height() for bar in bars) == i3.n_selected_


def test_matching(fitted):
    selector = fitted["MatchedSubgroupSelector"]
    after = lines(plotting.BalanceDisplay.from_estimator(selector))["After"].get_xdata()
    assert sorted(after) == sorted(selector.balance_["after"])
    squares = plotting.SensitivityDisplay.from_estimator(selector, [1, 1000]).ax_.lines[0]
    assert squares.get_xdata().tolist() == [0] * min(selector.groups_["selected"].sum(), 15)


def test_the_wrong_estimator_is_named(fitted):
    with pytest.raises(TypeError, match=r"GATESBands.*TESSScanner"):
        plotting.BandDisplay.from_estimator(fitted["TESSScanner"])
    with pytest.raises(NotFittedError):
        plotting.NullDistributionDisplay.from_estimator(TESSScanner())
