"""Stopping the permutations early keeps the test exact."""

import numpy as np
import pytest

from sklearn_subgroups import TESSScanner
from sklearn_subgroups.datasets import make_corner_effect, make_null_trial
from sklearn_subgroups.scan._calibration import Draws, by_permutation
from sklearn_subgroups.scan._contributions import RankContributions


@pytest.mark.parametrize(
    ("n_rows", "alpha", "most"),
    [
        (100, 0.05, 999),
        (50_000, 0.05, 999),
        (10**5, 0.05, 499),
        (10**7, 0.05, 99),
        (10**7, 0.01, 499),
    ],
)
def test_the_default_falls_with_the_rows(n_rows, alpha, most):
    assert Draws.of("auto", n_rows, alpha).most == most


@pytest.mark.parametrize("n_rows", [100, 10**6])
def test_the_p_value_is_valid_at_every_level_and_agrees_with_the_threshold(n_rows):
    rng, draws, p_values = np.random.default_rng(0), Draws.of("auto", n_rows, 0.05), []
    for _ in range(4000):
        statistic, *all_draws = rng.random(draws.most + 1)
        drawn = draws.batches(statistic, lambda numbers, pool=all_draws: [np.take(pool, numbers)])
        result, null = draws.calibrate(statistic, np.concatenate(list(drawn)), 0.05)
        assert (result.p_value <= 0.05) == (statistic > result.critical_value)
        if len(null) < draws.most and draws.most == 99:  # stopping never changes this verdict
            assert by_permutation(statistic, np.array(all_draws), 0.05).p_value > 0.05
        p_values.append(result.p_value)
    for level in (0.05, 0.1, 0.25, 0.5):
        error = np.sqrt(level * (1 - level) / 4000)
        assert abs(np.mean(np.array(p_values) <= level) - level) < 3 * error


def test_a_given_number_is_drawn_in_full_and_the_default_is_its_start():
    trial = make_null_trial(random_state=0)
    full, serial, threaded = (
        TESSScanner(random_state=0, **options).fit(trial.data, trial.target).null_distribution_
        for options in ({"n_permutations": 999}, {}, {"n_jobs": 2})
    )
    assert len(serial) < len(full) == 999
    assert serial.tolist() == threaded.tolist() == full[: len(serial)].tolist()


def test_cells_that_name_their_entries_give_the_same_statistics(monkeypatch):
    trial = make_corner_effect(40_000, 12, random_state=0)
    scan = TESSScanner(n_permutations=3, quantiles=np.arange(1, 10) / 20, random_state=0)
    named = scan.fit(trial.data, trial.target).null_distribution_
    accumulator = RankContributions.accumulator
    monkeypatch.setattr(RankContributions, "accumulator", lambda self, **_: accumulator(self))
    assert scan.fit(trial.data, trial.target).null_distribution_.tolist() == named.tolist()
