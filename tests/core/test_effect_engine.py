import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups import (
    HonestSelector,
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    SubgroupExplorer,
    make_target,
)
from sklearn_subgroups._core.effect import ESTIMANDS, MeanDifference, estimate_effect
from sklearn_subgroups._core.effect._sums import RowSums
from sklearn_subgroups._core.effect.means import MeanContrast
from sklearn_subgroups._core.target import measure
from sklearn_subgroups.metrics import subgroup_effect
from tests.helpers import checked, designs

each_design = pytest.mark.parametrize("y", [pytest.param(y, id=name) for name, y in designs()])


@pytest.mark.parametrize("n_values", [1, 3])
@pytest.mark.parametrize("has_mask", [False, True])
@pytest.mark.parametrize("is_grouped", [False, True])
def test_the_kernel_matches_sums_of_whole_vectors(n_values, has_mask, is_grouped):
    rng, ends = np.random.default_rng(0), np.array([0, 7, 8, 30])
    values, (weight, mask) = 5 + rng.normal(size=(n_values, 30)), rng.random((2, 30))
    arm, group = rng.integers(2, size=30, dtype=np.uint8), rng.integers(6, size=30)
    sums = RowSums(values, weight, arm, mask if has_mask else None, ends)
    sides = np.array([mask, 1 - mask]) if has_mask else np.ones((1, 30))
    vectors = np.einsum(
        "ia,si,di->iasd", np.eye(2)[arm], sides * weight, np.vstack([values, [1] * 30])
    )
    np.testing.assert_allclose(sums.totals, [vectors[:end].sum(axis=0) for end in ends])

    loadings = rng.normal(size=(1, *vectors.shape[1:]))
    terms, centred = np.einsum("iasd,asd->i", vectors, loadings[0]), sums.centre(loadings)
    own, factor = group if is_grouped else np.arange(30), rng.random(6 if is_grouped else 30)
    gram = sums.gram(group if is_grouped else None, factor)
    flat = centred.reshape(1, 2, -1)
    np.testing.assert_allclose(
        np.einsum("ai,kaibj,bj->k", flat[0], gram, flat[0]),
        [factor @ np.bincount(own[:end], terms[:end], len(factor)) ** 2 for end in ends],
    )
    assert sums.cubes(flat) == pytest.approx(np.sum(terms**3))
    table = np.zeros((2, flat.shape[2]))
    sums.add_by_group(table, arm.astype(np.int64), 3, 20)
    assert np.sum(table * flat[0]) == pytest.approx(terms[3:20].sum())


@each_design
@pytest.mark.parametrize("adjusted", [False, True])
def test_each_cut_matches_its_own_estimate(y, adjusted):
    rng = np.random.default_rng(0)
    target = checked(y.sample(frac=1, random_state=0))
    target = target.take(target.design.comparable)
    adjustment = rng.normal(size=len(target)) if adjusted else None
    ends = np.array([60, 61, 150, 201, len(target)])
    cuts = MeanDifference(target, adjustment).linearise(ends)[0]
    for k, end in enumerate(ends):
        one = estimate_effect(target, np.arange(len(target)) < end, adjustment=adjustment).inside
        score = one.score_test
        assert (
            cuts.effect[k],
            cuts.standard_error[k],
            cuts.df[k],
            *cuts.score[k],
        ) == pytest.approx(
            (one.effect, one.standard_error, one.df, score.centre, score.a, score.b, score.c)
        )
    assert cuts.skewness[-1] == pytest.approx(one.skewness)


@each_design
def test_a_ratio_to_a_constant_is_the_difference_in_means(y):
    rng = np.random.default_rng(0)
    mask, adjustment = rng.random(400), rng.normal(size=400)
    metric = y.assign(outcome=2 * y["outcome"], denominator=2)
    found, expected = (subgroup_effect(own, mask, adjustment=adjustment) for own in (metric, y))
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


class RootDifference(MeanContrast):
    """The example of doc/contributing.md."""

    is_shift = False

    def link(self, value):
        return np.sqrt(value), 0.5 / np.sqrt(value)


@pytest.mark.parametrize(
    "estimator",
    [
        SubgroupExplorer(margin=0.05, alternative="greater"),
        SignificanceTreeClassifier(),
        SignificanceTreeClassifier(objective="heterogeneity"),
        HonestSelector(SignificanceForestClassifier(n_estimators=20)),
    ],
)
def test_a_new_measure_is_one_class_and_one_name(monkeypatch, estimator):
    monkeypatch.setitem(ESTIMANDS, "root", RootDifference)
    monkeypatch.setitem(
        measure.KINDS, "root", measure.Kind("gap in roots", "by {size} in its root")
    )
    rng = np.random.default_rng(0)
    X, treated = rng.integers(100, size=(4000, 1)), np.arange(4000) % 2
    counts = rng.poisson(4 + treated * np.where(X[:, 0] >= 50, 5, -3))
    fitted = estimator.set_params(measure="root", random_state=0).fit(
        X, make_target(counts, treated)
    )
    assert np.mean(fitted.selected_ == (X[:, 0] >= 50)) > 0.9
    assert fitted.overall_.effect == pytest.approx(5**0.5 - 2, abs=0.06)
    assert "gap in roots" in str(fitted.summary())
