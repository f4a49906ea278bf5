"""All the estimators tell their findings in the same way."""

import json
import re

import numpy as np
import pytest
from sklearn.base import clone

from sklearn_subgroups import HonestSelector, SignificanceTreeClassifier, make_target
from sklearn_subgroups.datasets import make_constant_effect
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.report import build_report
from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial

SECTIONS = [
    "Overall",
    "Does it differ",
    "Who",
    "Whom to treat",
    "Why not",
    "How much",
    "Worst case",
]
SECTIONS += ["How sure", "What is not claimed", "Data"]
KEYS = {"verdict", "significant", "p_value", "alpha", "alternative", "guarantee", "rule"}
KEYS |= {"rule_text", "n_selected", "effects", "in_sample", "labels", "data", "overall", "seed"}
KEYS |= {"status", "waived"}


@pytest.mark.parametrize("has_effect", [True, False])
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=name_of)
def test_summaries_share_their_sections_and_keys(estimator, has_effect):
    X, y, _ = mixed_trial()
    fitted = clone(estimator).fit(X, y if has_effect else y.assign(outcome=1.0))
    summary = fitted.summary()
    titles = [section.title.partition(" (")[0] for section in summary.sections]
    assert titles == [title for title in SECTIONS if title in titles]
    assert ("Why not" in titles) != fitted.significant_
    facts, rule = json.loads(json.dumps(summary.to_dict())), getattr(fitted, "rule_", None)
    assert set(facts) >= KEYS
    assert (facts["significant"], facts["guarantee"]) == (fitted.significant_, fitted.guarantee_)
    assert (
        (summary.status == "confirmed") == (facts["status"] == "confirmed") == fitted.significant_
    )
    assert facts["n_selected"] == fitted.selected_.sum()
    assert facts["rule"] == (rule and rule.to_dict())
    assert facts["effects"]["overall"]["n"] > 0


def words(fitted):
    return " ".join(str(fitted.summary()).split())


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=name_of)
def test_the_overall_effect_is_on_all_rows_and_adjusted(estimator):
    X, y, helped = mixed_trial()
    y = y.assign(outcome=y["outcome"] + X["age"] / 3)
    fitted = clone(estimator).fit(X, y)
    overall, plain = fitted.overall_, subgroup_effect(y).overall
    assert overall.n == (
        len(y) if estimator._assumes_randomisation else (fitted.matched_set_ >= 0).sum()
    )
    assert overall.standard_error < plain.standard_error / 2
    assert abs(overall.effect - 2 * helped.mean()) < 3 * overall.standard_error
    assert fitted.summary().to_dict()["overall"]["effect"] == overall.effect
    assert fitted.summary().sections[0].title == "Overall"


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=name_of)
def test_a_clear_effect_against_the_stated_direction_is_in_the_first_line(estimator):
    X, y, _ = mixed_trial()
    fitted = clone(estimator).set_params(alternative="less").fit(X, y)
    assert re.search(r"raises .* by 0\.", fitted.summary().verdict)
    assert 'class="verdict harm"' in build_report(fitted)


def test_a_clearly_positive_trial_never_reads_as_a_failure():
    trial = make_constant_effect(1000, effect=0.2, random_state=0)
    trees = [
        SignificanceTreeClassifier(random_state=seed).fit(trial.data, trial.target)
        for seed in range(12)
    ]
    unconfirmed = [tree for tree in trees if not tree.significant_]
    assert unconfirmed
    for tree in unconfirmed:
        assert re.search(r"clear overall: .* raises", tree.summary().verdict)
        assert "one-sided p" in tree.summary().verdict
        assert 'class="verdict neutral"' in build_report(tree)


def test_a_change_is_a_success_only_if_it_is_known_which_way_is_good():
    X, y, _ = mixed_trial()
    for alternative, is_known, style in (
        ("greater", True, "confirmed"),
        ("greater", False, "neutral"),
        ("two-sided", True, "neutral"),
        ("less", True, "harm"),
    ):
        tree = SignificanceTreeClassifier(alternative=alternative, random_state=0)
        for estimator in (tree, HonestSelector(tree, random_state=0)):
            page = build_report(estimator.fit(X, y), knows_direction=is_known)
            assert f'class="verdict {style}"' in page
            assert ("as the gain" in page) == (style != "neutral")


def overall_words(X, y):
    return " ".join(str(SignificanceTreeClassifier(random_state=0).fit(X, y).summary()).split())


def test_risks_say_when_they_are_weighted_adjusted_or_of_an_offer():
    rng = np.random.default_rng(0)
    x, arm, stratum = rng.normal(size=(2000, 1)), np.arange(2000) % 2, rng.integers(2, size=2000)
    event = x[:, 0] + rng.normal(size=2000) + 0.3 * arm > 0
    text = overall_words(x, make_target(event, arm))
    assert f"({event[arm == 1].mean():.1%})" in text
    assert "and once adjusted, treating" in text
    uneven = rng.random(2000) < 0.2 + 0.6 * stratum
    assert "%, weighted)" in overall_words(x, make_target(event, uneven, stratum=stratum))
    assert "offering treatment to" in overall_words(
        x, make_target(event, arm, received=arm * stratum)
    )


def test_a_sliced_target_does_not_call_unlabelled_rows_another_arm():
    rng, arm = np.random.default_rng(0), np.where(np.arange(400) < 30, np.nan, np.arange(400) % 2)
    with pytest.warns(UserWarning, match="30"):
        y = make_target(rng.normal(size=400), arm, missing="ignore")
    text = overall_words(rng.normal(size=(300, 1)), y.iloc[:300])
    assert re.search(r" 30 rows.* no label", text)
