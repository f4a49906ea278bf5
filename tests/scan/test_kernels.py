from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sklearn_subgroups import TESSScanner, make_target
from sklearn_subgroups._core.features import Table, code_table
from sklearn_subgroups._core.nuisance import Covariates
from sklearn_subgroups._core.randomisation import Assigner, Randomisation
from sklearn_subgroups.scan._ascent import Ascent
from sklearn_subgroups.scan._axes import make_axes
from sklearn_subgroups.scan._contributions import Ranks, peer_contributions, rank_contributions
from sklearn_subgroups.scan._grid import lay_out
from sklearn_subgroups.scan._starts import draw_starts
from sklearn_subgroups.scan._statistic import STATISTICS, Statistic
from sklearn_subgroups.scan._trials import search_observed
from tests.helpers import checked
from tests.scan import slow_scan as slow


def random_table(rng, n_rows, sizes):
    """Nominal and ordered columns, some with gaps, and an outcome that some treated rows raise."""
    X = pd.DataFrame(
        {f"x{j}": rng.integers(size, size=n_rows).astype(float) for j, size in enumerate(sizes)}
    )
    treated = rng.permutation(n_rows) < n_rows * rng.choice([0.3, 0.5])
    outcome = rng.normal(size=n_rows) + rng.choice([0, 1.5]) * treated * (X["x0"] == 1) * (
        X["x1"] < 2
    )
    for name in X:
        X[name] = X[name].mask(rng.random(n_rows) < rng.choice([0, 0, 0.15]))
        X[name] = X[name].astype("category") if rng.random() < 0.5 else X[name]
    return X, np.round(outcome.to_numpy(), rng.choice([0, 6])), treated


def laid_out(X, rng, n_bins=8):
    table = Table(X)
    rows = Covariates(table, None, code_table(table, rng))
    layout = lay_out(make_axes(rows, n_bins), rows, rng)
    return (
        layout,
        draw_starts(layout, rows, 10, rng),
        [axis.values(rows) for axis in layout.axes],
    )


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("seed", range(12))
def test_one_step_equals_brute_force(name, seed):
    rng = np.random.default_rng(seed)
    # The larger table packs several features into each group, and fills more than one pack.
    n_rows, n_features = (150, 3) if seed % 2 else (2500, 12)
    X, outcome, treated = random_table(rng, n_rows, rng.integers(2, 7, n_features))
    quantiles = slow.QUANTILES if seed % 3 else np.linspace(0.02, 0.5, 16)
    two_sided, penalty = seed % 4 == 0, rng.choice([0, 0.3])
    statistic = Statistic(name, quantiles, penalty)
    layout, starts, columns = laid_out(X, rng)
    propensity = rng.choice([0.3, 0.6], n_rows)
    contributions = rank_contributions(
        Ranks.of(outcome),
        None,
        propensity,
        np.arange(n_rows),
        layout.cell,
        statistic,
        two_sided,
        layout.grid.scale,
    )
    ascent = Ascent(layout.grid, starts, statistic)
    search_observed(ascent, contributions.accumulator(), treated.view(np.uint8))
    count, mass = slow.residual_evidence(outcome, treated, propensity, quantiles, two_sided)

    for rectangle, feature in product(starts.values[:4], range(n_features)):
        passes = [
            int(values) >> column.astype(int) & 1
            for values, column in zip(rectangle, columns, strict=True)
        ]
        context = np.all(np.delete(passes, feature, axis=0), axis=0)
        axis = layout.axes[feature]
        scores = {}
        for values in slow.value_sets(axis.n_values, axis.n_ordered):
            rows = context & np.isin(columns[feature], values)
            score = slow.statistic(name, count[rows].sum(), mass[rows].sum(axis=0), quantiles)
            scores[sum(1 << value for value in values)] = score - penalty * (
                len(values) < axis.n_values
            )
        score, chosen = ascent.best_step(rectangle, feature)
        best = pytest.approx(max(scores.values()), abs=2e-3)  # fixed point rounds each row
        assert scores[chosen] == best
        assert score - penalty * (chosen != 2**axis.n_values - 1) == best


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("n_trees", [None, 5])
@pytest.mark.parametrize("seed", range(4))
def test_ranking_among_peers_matches_the_definition(seed, n_trees, two_sided):
    rng = np.random.default_rng(seed)
    X, outcome, treated = random_table(rng, 200, [3, 4])
    quantiles = np.linspace(0.05, 0.9, 9)
    layout, starts, _ = laid_out(X, rng)
    leaves = rng.integers(6, size=(n_trees, 200), dtype=np.uint8) if n_trees else layout.profile
    contributions = peer_contributions(outcome, leaves, np.arange(200), layout.cell, two_sided)
    ascent = Ascent(layout.grid, starts, Statistic("normal", quantiles, 0))
    _, cells = search_observed(ascent, contributions.accumulator(), treated.view(np.uint8))
    count, mass = slow.peer_contributions(
        outcome, treated, np.atleast_2d(leaves), quantiles, two_sided
    )
    expected = pd.DataFrame(mass - quantiles * count[:, None]).groupby(layout.cell).sum()
    np.testing.assert_allclose(
        np.hstack(cells[:, :, :7])[:, :9] / layout.grid.scale, expected, atol=1e-5
    )
    np.testing.assert_array_equal(cells[1, :, 7], np.bincount(layout.cell, count))


@pytest.mark.parametrize("reference", ["residual", "profile"])
@pytest.mark.parametrize("penalty", [0, 1])
def test_the_whole_search_nearly_always_finds_the_best_rectangle(reference, penalty):
    n_found = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        X, outcome, treated = random_table(rng, 120, rng.integers(2, 5, 3))
        name = STATISTICS[seed % 6]
        scan = TESSScanner(
            reference=reference,
            outcome_model=None,
            statistic=name,
            penalty=penalty,
            n_permutations=0,
            random_state=seed,
        ).fit(X, outcome, treatment=treated)
        layout, _, columns = laid_out(X, rng)
        if reference == "residual":
            contributions = slow.residual_evidence(outcome, treated, treated.mean())
        else:
            contributions = slow.peer_contributions(outcome, treated, [layout.profile])
        sets = [slow.value_sets(axis.n_values, axis.n_ordered) for axis in layout.axes]
        best = slow.best_rectangle(columns, sets, contributions, name, penalty)
        # The statistic is that of the published rule, and so cannot pass the best.
        own = slow.statistic(name, *(scan.selected_ @ part for part in contributions))
        assert scan.statistic_ == pytest.approx(own - penalty * len(scan.rule_.columns), abs=1e-4)
        n_found += scan.statistic_ > best - 1e-4
    assert n_found >= 0.95 * 150


@pytest.mark.parametrize("n_profiles", [2, 40_000])
def test_sums_do_not_overflow_on_many_rows(n_profiles):
    rng = np.random.default_rng(0)
    n_rows = 400_000
    X = rng.integers(2, size=(n_rows, int(np.log2(n_profiles))))
    treated = np.arange(n_rows) % 2 == 0
    # Every row adds the most that it can, and all with one sign.
    scan = TESSScanner(
        outcome_model=None, quantiles=[0.5], statistic="cvm", n_permutations=0, random_state=0
    )
    scan.fit(X, treated + rng.random(n_rows) / 2, treatment=treated)
    assert scan.statistic_ == pytest.approx(n_rows / 4)


def draws(n, **design):
    treatment = design.pop("treatment")
    randomisation = Randomisation.of(
        checked(make_target(np.zeros(len(treatment)), treatment, **design)).design
    )
    assigner = Assigner(randomisation)
    return randomisation, Counter(tuple(assigner.draw(7, number)) for number in range(n))


def test_permutations_are_uniform_within_strata():
    stratum, treatment = np.array([0, 1, 0, 1, 0, 1, 1]), np.array([1, 1, 0, 1, 0, 0, 1])
    randomisation, seen = draws(6000, treatment=treatment, stratum=stratum)
    assert len(seen) == 3 * 4 == round(1 / randomisation.smallest_p_value)
    assert all(np.bincount(stratum, arms).tolist() == [1, 3] for arms in seen)
    assert stats.chisquare(list(seen.values())).pvalue > 0.001


def test_clusters_are_permuted_whole():
    _, seen = draws(300, treatment=[1, 1, 1, 0, 0, 1, 0], cluster=[0, 0, 0, 1, 1, 2, 3])
    assert sorted(seen) == [arms for arms in product([0, 1], repeat=4) if sum(arms) == 2]


def test_varying_propensities_are_tossed_afresh():
    chance = np.array([0.2, 0.5, 0.9])
    _, seen = draws(8000, treatment=[0, 1, 1], propensity=chance)
    expected = [8000 * np.where(arms, chance, 1 - chance).prod() for arms in seen]
    assert stats.chisquare(list(seen.values()), expected).pvalue > 0.001
