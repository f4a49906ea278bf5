import numpy as np
import pytest
import sklearn
from sklearn.model_selection import KFold, cross_validate

from sklearn_subgroups import HonestSelector, SignificanceTreeClassifier, get_rule
from sklearn_subgroups.datasets import make_corner_effect, make_null_trial
from sklearn_subgroups.metrics import subgroup_scorer
from tests.helpers import mixed_trial


@pytest.mark.parametrize("scorer", [subgroup_scorer, subgroup_scorer(alternative="less")])
def test_routed_design_columns_reach_the_scorer(scorer):
    trial = make_null_trial(800, design="clusters", random_state=0)
    y, tree = trial.target, SignificanceTreeClassifier(max_depth=0, random_state=0)
    options = {"scoring": scorer, "cv": KFold(2), "error_score": "raise"}
    expected = cross_validate(tree, trial.data, y, **options)["test_score"]
    with sklearn.config_context(enable_metadata_routing=True):
        params = {name: y[name] for name in ("treatment", "cluster")}
        routed = cross_validate(tree, trial.data, y["outcome"], params=params, **options)
    np.testing.assert_allclose(routed["test_score"], expected)


def test_an_attribute_named_stability_does_not_pass_for_an_honest_selector():
    tree = SignificanceTreeClassifier(random_state=0).fit(*mixed_trial()[:2])
    tree.stability_ = 1.0
    assert get_rule(tree) == tree.rule_


def test_equal_parameters_give_the_honest_selector_one_result():
    trial = make_corner_effect(2000, inside=-1, outside=0.3, random_state=0)
    default = SignificanceTreeClassifier(random_state=0)
    first, second = (
        HonestSelector(tree, alternative="less", random_state=0).fit(trial.data, trial.target)
        for tree in (default, SignificanceTreeClassifier(**default.get_params()))
    )
    assert first.p_value_ == second.p_value_ < 1e-9
    assert second.estimator_.alternative == "less"
