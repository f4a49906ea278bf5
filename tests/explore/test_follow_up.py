"""What the explorer says, and refuses, about competing events, late entry and ceilings."""

import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups import (
    DesignError,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    make_target,
)


def people(n):
    rng = np.random.default_rng(0)
    return (
        rng,
        pd.DataFrame({"g": rng.integers(0, 2, n), "x": rng.normal(size=n)}),
        np.arange(n) % 2,
    )


@pytest.mark.parametrize("kind", [SubgroupExplorer, SignificanceTreeClassifier])
def test_a_gain_that_comes_from_deaths_in_the_subgroup_alone_gets_the_caution(kind):
    rng, X, arm = people(8000)
    event = rng.exponential(size=8000)
    death = rng.exponential(size=8000) / np.where(X["g"], 2, 0.4) ** arm
    y = make_target(np.minimum(event, death), arm, event=event < death, competing=death < event)
    fitted = kind(measure="incidence", horizon=2, alternative="greater", random_state=0).fit(X, y)
    assert fitted.overall_.competing.effect < 0
    assert "more common in the subgroup" in " ".join(str(fitted.summary()).split()[:200])


def test_rows_that_continue_one_another_need_their_people():
    rng, X, arm = people(100)
    stops = rng.exponential(size=(100, 3)).cumsum(axis=1)
    starts, person = np.c_[np.zeros(100), stops[:, :-1]].ravel(), np.arange(100).repeat(3)
    columns = {"start": starts, "event": np.tile([1, 1, 0], 100)}
    X, explorer = X.iloc[person].reset_index(drop=True), SubgroupExplorer(random_state=0)
    with pytest.raises(DesignError, match="Name the people"):
        explorer.fit(X, make_target(stops.ravel(), arm[person], **columns))
    explorer.fit(X, make_target(stops.ravel(), arm[person], cluster=person, **columns))
    assert "The treated had 100 events" in " ".join(str(explorer.summary()).split())


@pytest.mark.parametrize("is_randomised", [True, False])
def test_only_those_who_were_there_from_the_start_must_be_balanced(is_randomised):
    rng, X, arm = people(12_000)
    arm = arm if is_randomised else 1 * (rng.logistic(size=12_000) < X["x"].to_numpy())
    time = rng.exponential(size=12_000) / np.exp(X["x"].to_numpy() - 2 * arm)
    start = rng.uniform(0, 3, 12_000) * (rng.random(12_000) < 0.9)
    y = make_target(time, arm, event=np.ones(12_000), start=np.minimum(start, time / 2))
    y, explorer = y.assign(start=start)[time > start], SubgroupExplorer(random_state=0)
    if is_randomised:
        assert explorer.fit(X[time > start], y).overall_.ci[1] < 0.5
    else:
        with pytest.raises(DesignError, match="follows column 'x'"):
            explorer.fit(X[time > start], y)


def test_the_overall_effect_is_no_guide_for_those_at_a_ceiling():
    rng, X, arm = people(2000)
    latent = rng.logistic(size=2000) + 1.5 * arm + 8 * X["g"]
    y = make_target(np.digitize(latent, [-1, 0, 1, 2]), arm, order=range(5))
    explorer = SubgroupExplorer(subgroups=["g"], random_state=0).fit(X, y)
    assert explorer.heterogeneity_p_value_ > 0.05
    assert "does vary with the predicted outcome" in " ".join(str(explorer.summary()).split())
