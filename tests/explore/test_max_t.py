"""Critical values against plain draws."""

import numpy as np
import pytest
from scipy.stats import norm, rankdata

from sklearn_subgroups import SubgroupExplorer
from sklearn_subgroups.datasets import make_null_trial
from sklearn_subgroups.explore._family import WEIGHTS
from sklearn_subgroups.explore._max_t import MaxT
from sklearn_subgroups.explore._tiers import Criteria


def unit_rows(rng, n, shared):
    draws = rng.normal(size=(n, 40)) + shared * np.ones(40)
    return (draws / np.linalg.norm(draws, axis=1, keepdims=True)).astype(np.float32)


@pytest.mark.parametrize("shared", [0, 1, 4])
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3])
def test_critical_values_are_those_of_many_plain_draws(shared, alpha):
    rng = np.random.default_rng(0)
    tiers = {tier: unit_rows(rng, n, shared) for tier, n in ((0, 1), (2, 20), (3, 150))}
    multipliers = rng.standard_normal((40, 200_000), dtype=np.float32)
    maxima = {tier: np.abs(draws @ multipliers).max(axis=0) for tier, draws in tiers.items()}
    least = np.min([rankdata(-own) / 200_000 / WEIGHTS[tier] for tier, own in maxima.items()], 0)
    level = np.quantile(least, alpha)
    found = MaxT.draw(
        {t: (len(d), d) for t, d in tiers.items()}, Criteria(alpha, 1, (0, 0)), 50_000, rng
    )
    for tier, own in maxima.items():
        expected = np.quantile(own, 1 - level * WEIGHTS[tier])
        assert found.critical_values[tier] == pytest.approx(expected, abs=0.04)


def test_p_values_fall_and_lie_between_the_single_test_and_bonferroni():
    rng, z = np.random.default_rng(0), np.linspace(0, 9, 500)
    tiers = {0: (1, unit_rows(rng, 1, 1)), 2: (30, unit_rows(rng, 30, 1)), 3: (10**6, None)}
    calibration = MaxT.draw(tiers, Criteria(0.05, 1, (0, 0)), "auto", rng)
    for tier, (n, _) in tiers.items():
        p_values, single = calibration.p_values(tier, z), 2 * norm.sf(z)
        bound = np.minimum(single * n * 4 / WEIGHTS[tier], 1)
        assert (np.diff(p_values) <= 1e-15).all()
        assert (single * (1 - 1e-9) <= p_values).all()
        assert (p_values <= bound * (1 + 1e-9)).all()
        assert p_values[-1] == pytest.approx(bound[-1])


def test_the_seed_barely_moves_a_critical_value():
    trial = make_null_trial(1000, n_features=10, random_state=0)
    explorers = (SubgroupExplorer(outcome_model=None, random_state=seed) for seed in range(10))
    values = np.array(
        [[*e.fit(trial.data, trial.target).critical_values_.values()] for e in explorers]
    )
    np.testing.assert_allclose(values.mean(axis=0), [2.15, 3.8, 4.3], atol=0.06)
    assert (values.std(axis=0) < 0.03).all()
