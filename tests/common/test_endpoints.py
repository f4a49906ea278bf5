"""Ordered, competing and recurrent outcomes, in every estimator."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from sklearn_subgroups import (
    DesignError,
    EffectRegressor,
    InputError,
    SubgroupExplorer,
    make_target,
)
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.report import build_report
from tests.estimators import ESTIMATORS, name_of
from tests.helpers import mixed_trial

TAKERS = [e for e in ESTIMATORS if "endpoint" in e._honoured]
OTHERS = [*(e for e in ESTIMATORS if e not in TAKERS), EffectRegressor()]


def make_cases(n_rows):
    X, plain, helped = mixed_trial(n_rows)
    rng, arm, rise = (
        np.random.default_rng(1),
        plain["treatment"].to_numpy(),
        plain["outcome"].to_numpy(),
    )
    scale = make_target(np.digitize(rise, [0, 1, 2]), arm, order=range(4))
    time, other = rng.exponential(np.exp(2 * helped * arm)), rng.exponential(3, n_rows)
    competing = make_target(
        np.minimum(time, other), arm, event=time < other, competing=time >= other
    )
    start = rng.random(n_rows)
    late = make_target(start + np.minimum(time, other), arm, event=time < other, start=start)
    return {
        "win odds": (X, scale, helped, "auto", "Darker is higher"),
        "common odds ratio": (X, scale, helped, "odds_ratio", "proportional-odds"),
        "difference in incidence": (X, competing, helped, "incidence", "who have had the event"),
        "competing event": (X, competing, helped, "auto", "who have had the event"),
        "at risk from its start": (X, late, helped, "auto", "with no event yet"),
    }


CASES = make_cases(1200)


@pytest.mark.parametrize("phrase", CASES)
@pytest.mark.parametrize("estimator", TAKERS, ids=name_of)
def test_an_endpoint_is_found_scored_told_and_drawn(estimator, phrase):
    X, y, helped, measure, on_page = CASES[phrase]
    prefix = "estimator__" * (name_of(estimator) == "HonestSelector")
    fitted = clone(estimator).set_params(**{f"{prefix}measure": measure}).fit(X, y)
    assert fitted.significant_
    assert fitted.selected_[helped].mean() > 0.7
    assert fitted.score(X, y) > 4
    text = " ".join(str(fitted.summary()).split())
    assert phrase in text
    assert "nan" not in text
    json.dumps(fitted.summary().to_dict(), allow_nan=False)
    if isinstance(fitted, SubgroupExplorer):
        assert set(fitted.rules_[fitted.differences_.index[0]].columns) == {"age", "region"}
        assert fitted.heterogeneity_p_value_ < 1e-4
        assert on_page in build_report(fitted, X, y)


@pytest.mark.parametrize("n_rows", [1200, 6000])
@pytest.mark.parametrize("phrase", CASES)
def test_the_explorers_estimates_are_those_of_each_subgroup_alone(phrase, n_rows):
    X, y, _, measure, _ = make_cases(n_rows)[phrase]
    options = {"measure": measure, "horizon": 1 if measure == "incidence" else None}
    fitted = SubgroupExplorer(max_depth=1, outcome_model=None, effect_model=None, **options).fit(
        X, y
    )
    for row, rule in list(zip(fitted.subgroups_.itertuples(), fitted.rules_, strict=True))[::9]:
        alone = subgroup_effect(y, rule.mask(X), **options).inside
        gap = alone.scale.rise(row.effect) - alone.scale.rise(alone.effect)
        assert abs(gap) < 0.15 * alone.standard_error
        assert row.raw_standard_error == pytest.approx(alone.standard_error, rel=0.1)


@pytest.mark.parametrize("phrase", ["win odds", "competing event", "at risk from its start"])
@pytest.mark.parametrize("estimator", OTHERS, ids=name_of)
def test_the_others_name_an_estimator_that_can(estimator, phrase):
    with pytest.raises(InputError, match="SubgroupExplorer and"):
        clone(estimator).fit(*CASES[phrase][:2])


def test_a_scale_survives_cross_validation():
    X, y, *_ = CASES["win odds"]
    assert cross_val_score(SubgroupExplorer(), X, y, cv=2).min() > 4


@pytest.mark.parametrize("estimator", TAKERS, ids=name_of)
def test_a_treatment_that_prevents_the_event_by_killing_says_so_in_its_first_line(estimator):
    X, plain, _ = mixed_trial()
    rng, arm = np.random.default_rng(0), plain["treatment"]
    time, death = rng.exponential(size=len(X)), rng.exponential(np.where(arm, 0.3, 3))
    y = make_target(np.minimum(time, death), arm, event=time < death, competing=time > death)
    assert "makes the competing event more common" in clone(estimator).fit(X, y).summary().verdict


def test_a_feature_that_changes_between_a_persons_rows_is_refused():
    person, visit = np.divmod(np.arange(600), 3)
    y = make_target(visit + 1, person % 2, event=visit < 2, start=visit, cluster=person)
    with pytest.raises(DesignError, match="'visit' changes between the rows of 200"):
        SubgroupExplorer().fit(pd.DataFrame({"age": person % 7, "visit": visit % 2}), y)
