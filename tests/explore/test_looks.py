"""``planned_size``: every interval and p-value holds at every look."""

import numpy as np
import pytest
from scipy.stats import norm

from sklearn_subgroups import InputError, SubgroupExplorer, make_target
from sklearn_subgroups.metrics import subgroup_effect
from tests.helpers import mixed_trial

X, Y, HELPED = mixed_trial(4000, effect=0.6)


def explore(y=Y, **options):
    return SubgroupExplorer(subgroups=["region"], random_state=0, **options).fit(X, y)


@pytest.mark.parametrize(("planned", "stretch"), [(4000, 1), (16_000, 2), (1000, 2)])
def test_a_test_is_at_a_third_of_alpha_and_its_critical_value_is_stretched(planned, stretch):
    once, running = (subgroup_effect(Y, HELPED, planned_size=size) for size in (None, planned))
    for part in ("inside", "outside", "difference", "overall"):
        plain, found = getattr(once, part), getattr(running, part)
        widening = np.ptp(found.ci) / np.ptp(plain.ci)
        assert widening == pytest.approx(stretch * norm.isf(0.05 / 6) / norm.isf(0.025), rel=0.02)
        assert found.interval(0.05) == found.ci
    assert min(np.abs(running.overall.interval(running.overall.p_value))) < 1e-4
    at_third, fitted = explore(alpha=0.05 / 3), explore(planned_size=planned)
    expected = {tier: stretch * z for tier, z in at_third.critical_values_.items()}
    assert fitted.critical_values_ == pytest.approx(expected)


@pytest.mark.parametrize("planned", [4000, 9000])
@pytest.mark.parametrize("n_arms", [1, 2])
def test_every_figure_is_more_cautious_and_p_values_agree_with_intervals(planned, n_arms):
    arm = Y["treatment"] * (1 + np.arange(len(Y)) % n_arms)
    y = make_target(Y["outcome"], arm, treated=[1, 2][:n_arms], control=0)
    once, running = (
        explore(y, alternative="greater"),
        explore(y, alternative="greater", planned_size=planned),
    )
    for name in ("overalls_", "trends_", "factors_"):
        before, after = (getattr(fitted, name)["p_value"] for fitted in (once, running))
        assert (after >= np.minimum(2 * before, 1)).all()
    assert running.diffuse_p_value_ > 2 * once.diffuse_p_value_
    assert running.worst_case(arm=1).bound < once.worst_case(arm=1).bound
    assert (
        running.subgroups_["pointwise_lower"][:5] < once.subgroups_["pointwise_lower"][:5]
    ).all()
    for table in (running.subgroups_.dropna(subset="lower"), running.overalls_):
        assert ((table["p_value"] <= 0.05) == (table["lower"] * table["upper"] > 0)).all()
    assert f"4,000 of the {planned:,} rows" in " ".join(str(running.summary()).split())


def test_clusters_are_the_units_and_a_table_is_counted_whole():
    cluster = np.arange(len(Y)) // 10
    y = make_target(Y["outcome"], cluster % 2, cluster=cluster)
    assert subgroup_effect(y, planned_size=400).overall.looks.stretch == 1
    assert explore(y, planned_size=1600).overall_.looks.stretch == 2
    table = pytest.importorskip("pyarrow").table(X.join(Y))
    fitted = SubgroupExplorer(planned_size=1000).fit_table(
        table, outcome="outcome", treatment="treatment"
    )
    assert fitted.overall_.looks.stretch == 2


def test_a_first_look_at_a_vast_plan_claims_nothing():
    fitted = explore(planned_size=10**9)
    assert not fitted.significant_
    assert fitted.overall_.ci == (-np.inf, np.inf)
    assert "nan" not in str(fitted.summary())
    with pytest.raises(InputError, match="planned_size=0"):
        explore(planned_size=0)
