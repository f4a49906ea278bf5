"""All the estimators tell their findings in the same way."""

import json

import pytest
from sklearn.base import clone

from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial

SECTIONS = ["Who", "Why not", "How much", "How sure", "What is not claimed", "Data"]
KEYS = {"verdict", "significant", "p_value", "alpha", "alternative", "guarantee", "rule"}
KEYS |= {"rule_text", "n_selected", "effects", "in_sample", "labels", "data"}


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
    assert facts["n_selected"] == fitted.selected_.sum()
    assert facts["rule"] == (rule and rule.to_dict())
    assert facts["effects"]["overall"]["n"] > 0
