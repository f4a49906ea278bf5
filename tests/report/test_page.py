import html
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_subgroups import (
    HonestSelector,
    MatchedSubgroupSelector,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    make_target,
)
from sklearn_subgroups.datasets import make_corner_effect
from sklearn_subgroups.report import build_report
from sklearn_subgroups.report._page import TUNED
from tests.estimators import ESTIMATORS
from tests.helpers import mixed_trial

SCRIPT = "<script>alert(1)</script>"
X, Y, _ = mixed_trial(600, effect=4)
X = X.rename(columns={"age": f"{SCRIPT} $a^$ 年", "income": "a_very_long_name" * 6})
X["region"] = X["region"] + SCRIPT
ARMS = np.where(Y["treatment"], SCRIPT, "usual care")


@pytest.fixture(scope="module", params=[True, False], ids=["confirmed", "unconfirmed"])
def page(request):
    outcome = Y["outcome"] if request.param else 0 * Y["outcome"] + np.arange(600) % 7
    y = make_target(outcome.rename(SCRIPT), ARMS, treated=SCRIPT)
    fitted = [clone(estimator).fit(X, y) for estimator in ESTIMATORS]
    assert fitted[-2].significant_ == request.param
    assert all("<script" not in one.summary()._repr_html_() for one in fitted)
    return build_report(fitted, X, y, title=SCRIPT, notes=[SCRIPT], command=SCRIPT)


def test_the_page_is_self_contained_and_users_text_stays_text(page):
    tags, links = set(), []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            links.extend(value for name, value in attributes if name.endswith(("href", "src")))

    Reader().feed(page)
    assert not tags & {"script", "link", "img", "iframe"}
    assert all(link.startswith("#") for link in links)
    assert "http:" not in page
    assert html.escape(SCRIPT) in page
    assert "<script" not in page._repr_html_()


def test_the_verdict_comes_first_and_the_small_print_last(page):
    parts = [
        'class="verdict',
        "<h3>How much",
        "<svg",
        "<h2>Assumptions",
        "<code>random_state=0",
        "scikit-learn 1.",
    ]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)


def test_a_tuned_model_is_flagged_unless_it_is_honest():
    search = GridSearchCV(SignificanceTreeClassifier(random_state=0), {"max_depth": [1, 2]}, cv=2)
    assert "guarantee does not hold" in build_report(search.fit(X, Y), X, Y)
    honest = HonestSelector(search, random_state=0).fit(X, Y)
    assert "guarantee does not hold" not in build_report(honest, X, Y)


MEASURE = """<script>
const all = () => [...document.querySelectorAll("iframe")];
onload = () => document.body.textContent = JSON.stringify(all().map(
  ({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    verdict: page.querySelector(".verdict p").innerText,
    title: page.querySelector("h1").innerText,
    pictures: [...page.querySelectorAll("svg")].map(svg => svg.getBoundingClientRect().width),
  })))
</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_a_browser_shows_it_at_desktop_and_phone_width(page, tmp_path):
    frames = "".join(
        f'<iframe width="{w}" srcdoc="{html.escape(page)}"></iframe>' for w in (1200, 360)
    )
    (path := tmp_path / "frames.html").write_text(f"<meta charset=utf-8>{MEASURE}{frames}", "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]
    line = ["chromium", *flags, f"--user-data-dir={tmp_path / 'profile'}", path.as_uri()]
    shown = subprocess.run(
        line, capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout
    desktop, phone = json.loads(html.unescape(re.findall("<body>(.*)</body>", shown, re.S)[0]))
    # On a desktop, the forest plot is wider than the text.
    for view, least, most in ((desktop, 600, 1000), (phone, 290, 360)):
        assert (view["overflow"], view["title"]) == (0, SCRIPT)
        assert view["verdict"].startswith(("Effect ", "Overall effect "))
        assert len(view["pictures"]) == page.count("<figure") >= 11
        assert all(least < width <= most for width in view["pictures"])


def test_a_tree_behind_a_scaler_is_not_drawn_with_its_scaled_cuts():
    trial, tree = (
        make_corner_effect(600, 3, random_state=0),
        SignificanceTreeClassifier(max_depth=1),
    )
    pages = [
        build_report(HonestSelector(inner, random_state=0).fit(trial.data, trial.target))
        for inner in (tree, make_pipeline(StandardScaler(), tree))
    ]
    assert [page.count("<svg") for page in pages] == [2, 1]


def test_a_search_inside_nested_pipelines_is_still_called_tuned():
    trial = make_corner_effect(400, 3, random_state=0)
    search = GridSearchCV(SignificanceTreeClassifier(random_state=0), {"max_depth": [1, 2]}, cv=2)
    nested = make_pipeline(make_pipeline(search)).fit(trial.data, trial.target)
    assert TUNED[:30] in build_report(nested)


def test_a_full_calibration_is_drawn_where_it_can_be_had():
    rows = np.arange(600)
    outcome = np.random.default_rng(0).normal(size=600) + 2 * (rows % 2)
    y = make_target(outcome, rows % 2, matched_set=rows // 2, subgroup=rows // 60)
    selector = MatchedSubgroupSelector(
        alpha=0.025, calibration="full", n_representatives=5, random_state=0
    ).fit(rows[:, None] // 60, y)
    with pytest.raises(ValueError, match="at gamma=3"):
        selector.sensitivity()
    assert "Hidden bias Γ" in build_report(selector)


def test_a_feature_whose_square_overflows_is_reported():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": np.append(1e155, rng.normal(size=199))})
    y = make_target(rng.normal(size=200), np.arange(200) % 2)
    fitted = SubgroupExplorer(max_depth=0, subgroups=["dose"], random_state=0).fit(X, y)
    page = build_report(fitted, X, y)
    assert "dose" in page
    assert not re.search(r">\s*-?(nan|inf)\s*<", page)
