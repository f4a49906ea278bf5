import numpy as np
import pytest

from sklearn_subgroups._core.effect import estimate_effect
from sklearn_subgroups._core.effect.running import RankedRows
from tests.helpers import checked, designs


@pytest.mark.parametrize("y", [pytest.param(y, id=name) for name, y in designs()])
@pytest.mark.parametrize("adjusted", [False, True])
def test_each_cut_matches_its_own_estimate(y, adjusted):
    rng = np.random.default_rng(0)
    target = checked(y.sample(frac=1, random_state=0))
    target = target.take(target.design.comparable)
    adjustment = rng.normal(size=len(target)) if adjusted else None
    rows = RankedRows(target, adjustment)
    first = rows.first_with(5)
    assert estimate_effect(target, np.arange(len(target)) < first - 1).inside.reason
    ends = np.array([first, first + 1, 150, 201, len(target)])
    running = rows.effects(ends)
    for k, end in enumerate(ends):
        expected = estimate_effect(
            target, np.arange(len(target)) < end, adjustment=adjustment
        ).inside
        assert (running.effect[k], running.standard_error[k], running.df[k]) == pytest.approx(
            (expected.effect, expected.standard_error, expected.df)
        )
