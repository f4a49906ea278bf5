import numpy as np
import pytest

from sklearn_subgroups import datasets
from sklearn_subgroups.metrics import subgroup_effect

GENERATORS = [getattr(datasets, name) for name in datasets.__all__ if name.startswith("make_")]


@pytest.mark.parametrize("make", GENERATORS)
def test_the_seed_decides_the_study(make):
    first, again, other = (make(random_state=seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.data, again.data)
    assert first.target.equals(again.target)
    assert not first.target.equals(other.target)
    assert len(first.data) == len(first.target) == len(first.effect)


@pytest.mark.parametrize("make", GENERATORS)
def test_the_true_effect_is_the_one_in_the_outcome(make):
    study = make(2000 if make is datasets.make_matched_sets else 200_000, random_state=0)
    high = study.effect >= study.effect.mean() - 1e-9
    y = study.target.assign(propensity=study.propensity) if "propensity" in study else study.target
    estimate = subgroup_effect(y, high).inside
    assert estimate.effect == pytest.approx(
        study.effect[high].mean(), abs=4 * estimate.standard_error
    )


def test_hidden_bias_favours_the_upper_half_of_a_set():
    y = datasets.make_matched_sets(100, 100, 2, effect=0, gamma=3, random_state=0).target
    higher = y.loc[y.groupby("matched_set")["outcome"].idxmax(), "treatment"]
    assert higher.mean() == pytest.approx(0.75, abs=0.02)
