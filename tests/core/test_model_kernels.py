"""The effect model's kernels, against slow and obvious versions."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

from sklearn_subgroups._core.features import Table, code_table
from sklearn_subgroups._core.model import Basis, Scores
from sklearn_subgroups._core.model._scanner import Product
from sklearn_subgroups._core.model.chains import Chain, Posterior


def posterior_of(n_rows, effect=0.0, seed=0, cluster=None, columns=slice(None)):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "number": np.where(rng.random(n_rows) < 0.1, np.nan, rng.normal(size=n_rows)),
            "level": rng.choice(["a", "b", "c", None], n_rows),
            "flag": rng.random(n_rows) < 0.3,
            "few": rng.integers(5, size=n_rows),
            "constant": 1.0,
        }
    )
    information = rng.uniform(0.5, 1.5, n_rows)
    score = information * effect * (X["few"] > 1) * X["flag"] + rng.standard_t(5, n_rows)
    binned = code_table(Table(X.iloc[:, columns]), rng)
    basis = Basis.of(binned)
    scores = Scores(score.to_numpy(), information, cluster)
    return Posterior(basis, basis.curve_values(), basis.cells(binned.codes), scores)


def slow_factor(posterior, factor, by_group=False):
    basis = posterior.basis
    column, k = divmod(factor, basis.n_factors)
    cell, missing = posterior.cells[column].astype(int), basis.n_cells[column] - 1
    if k >= basis.n_sides and by_group:
        return posterior.group_means[column, basis.groups[column, cell], k - basis.n_sides]
    if k >= basis.n_sides:
        return posterior.curves[column, k - basis.n_sides, cell]
    cut, is_other = divmod(k, 2)
    if basis.nominal[column]:
        return 1.0 * (cell != cut if is_other else cell == cut)
    if not is_other:
        return 1.0 * (cell <= cut)
    return 1.0 * (cell == missing if cut == missing - 1 else (cell > cut) & (cell != missing))


def slow_term(posterior, factors):
    ones = np.ones(posterior.cells.shape[1])
    return np.prod([ones, *(slow_factor(posterior, f) for f in factors if f >= 0)], axis=0)


@pytest.mark.parametrize("n_rows", [37, 511, 512, 1300])
def test_a_sum_of_terms_is_that_of_its_products(n_rows):
    posterior, rng = posterior_of(n_rows), np.random.default_rng(1)
    terms = rng.choice(np.flatnonzero(posterior.prior), size=(300, 4)).astype(np.int32)
    terms[rng.random(terms.shape) < 0.5] = -1
    sizes, found = rng.normal(size=300), np.zeros(n_rows)
    Product(posterior.basis, posterior.curves, posterior.cells).add_terms(terms, sizes, found)
    np.testing.assert_allclose(found, sizes @ [slow_term(posterior, t) for t in terms], atol=1e-10)


@pytest.mark.parametrize("n_rows", [200, 1300])
@pytest.mark.parametrize("others", [[], [(2, 1)], [(1, 3), (3, 2)]])
def test_every_factors_z_is_that_of_its_centred_term(n_rows, others):
    posterior = posterior_of(n_rows, effect=1)
    basis, u, v = posterior.basis, posterior.residual, posterior.information
    term = [column * basis.n_factors + k for column, k in others] + [-1] * (4 - len(others))
    found = posterior.sampler(u.copy(), 0).scores_of(np.array(term, dtype=np.int32)).ravel()
    n_compared = 0
    for factor in np.flatnonzero(posterior.prior):
        g = slow_term(posterior, term) * slow_factor(posterior, factor, by_group=True)
        mean = np.average(g, weights=v)
        information = v @ (g - mean) ** 2
        if information <= 5 * (v @ v) / v.sum():
            assert found[factor] == -1
            continue
        sandwich = u**2 @ (g - mean) ** 2
        if not np.isin(g, (0, 1)).all():  # its middle part is approximated
            sandwich += 2 * mean * (u**2 @ g - (v @ g) * (u**2 @ g**2) / (v @ g**2))
        variance = max(information * (u @ u) / v.sum(), sandwich)
        assert found[factor] == pytest.approx((u @ g) ** 2 / variance, rel=1e-7, abs=1e-9)
        n_compared += 1
    assert n_compared > 40


def test_a_chain_keeps_its_residual_true():
    posterior = posterior_of(1500, effect=2)
    chain, v = Chain(posterior, np.random.default_rng(0)), posterior.information
    chain.climb()
    for _ in range(30):
        chain.sweep()
    terms, sizes, _ = chain.sampler.state()
    by_cell = posterior.diffuse.by_cell(chain.slopes, 5)
    fitted = sizes @ [slow_term(posterior, term) for term in terms]
    fitted += np.take_along_axis(by_cell, posterior.cells, axis=1).sum(axis=0)
    expected = posterior.residual - v * (fitted - np.average(fitted, weights=v))
    np.testing.assert_allclose(chain.residual, expected, atol=1e-9)
    assert chain.residual @ chain.residual < 0.9 * posterior.residual @ posterior.residual


def test_a_first_term_is_drawn_by_its_prior_times_its_bayes_factor():
    posterior = posterior_of(400, effect=0.3, columns=slice(1, 3))  # both have only sides
    z2 = posterior.sampler(posterior.residual, 0).scores_of(np.full(4, -1, np.int32)).ravel()
    factors, k = np.flatnonzero(posterior.prior), np.array([*2.0 ** np.arange(2, 9), 1024, 4096])
    bayes = np.mean(np.exp(z2[factors, None] / 2 * k / (1 + k)) / np.sqrt(1 + k), axis=1)
    weights = np.append(1, 0.4 / 2 * posterior.prior.ravel()[factors] * bayes)
    counts = dict.fromkeys([-1, *factors], 0)
    for seed in range(4000):
        sampler = posterior.sampler(posterior.residual.copy(), seed)
        sampler.sweep(False)
        counts[next(iter(sampler.state()[0][:, 0]), -1)] += 1
    assert counts[-1] < 3800
    assert chisquare(list(counts.values()), 4000 * weights / weights.sum()).pvalue > 0.001


def test_only_a_column_of_the_whole_cluster_has_a_design_effect():
    rng, cluster = np.random.default_rng(0), np.arange(8000) // 20
    X = np.column_stack([rng.random(400)[cluster], rng.random(8000)])
    binned, score = code_table(Table(X), rng), rng.normal(size=400)[cluster] + rng.normal(size=8000)
    basis, scores = Basis.of(binned), Scores(score, np.ones(8000), cluster)
    posterior = Posterior(basis, basis.curve_values(), basis.cells(binned.codes), scores)
    np.testing.assert_allclose(posterior.inflation, [1 + 19 * 0.5, 1], rtol=0.2)
