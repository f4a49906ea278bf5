import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups import (
    HonestSelector,
    InputError,
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    TESSScanner,
)
from sklearn_subgroups._core.effect import ESTIMANDS, MeanDifference, estimate_effect
from sklearn_subgroups._core.effect._sums import RowSums
from sklearn_subgroups._core.effect.arms import ArmContrast
from sklearn_subgroups._core.target import COLUMNS, columns
from sklearn_subgroups.metrics import subgroup_effect
from sklearn_subgroups.report._arguments import make_parser
from sklearn_subgroups.report._experiment import load_experiment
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
    cuts = MeanDifference(target, adjustment).linearise(None, ends)[0]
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


class RatioOfSums(ArmContrast):
    """The example of doc/contributing.md."""

    def responses(self):
        return [self.target.outcome, self.target.columns["exposure"]]

    def arm_value(self, means):
        ratio = means[..., 0] / means[..., 1]
        return ratio, np.stack([np.ones_like(ratio), -ratio], axis=-1) / means[..., 1:]


@pytest.fixture
def exposure(monkeypatch):
    """A new estimand is one class and one column."""
    column = columns.Column("the time at risk", columns.read_numbers, role="measure")
    monkeypatch.setitem(COLUMNS, "exposure", column)
    monkeypatch.setitem(ESTIMANDS, "exposure", RatioOfSums)


@each_design
def test_a_ratio_to_a_constant_is_the_difference_in_means(exposure, y):
    rng = np.random.default_rng(0)
    mask, adjustment = rng.random(400), rng.normal(size=400)
    ratio = subgroup_effect(
        y.assign(outcome=2 * y["outcome"], exposure=2), mask, adjustment=adjustment
    )
    expected = subgroup_effect(y, mask, adjustment=adjustment)
    pd.testing.assert_frame_equal(ratio.to_frame(), expected.to_frame())


def rates(n_rows=4000):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(100, size=n_rows)})
    treated, years = np.arange(n_rows) % 2, rng.uniform(0.5, 5, n_rows)
    counts = rng.poisson(years * (1 + treated * np.where(X["age"] >= 50, 0.5, -0.5)))
    return X, pd.DataFrame({"outcome": counts, "treatment": treated, "exposure": years})


def test_a_new_estimand_gets_the_delta_methods_error(exposure):
    _, y = rates()
    arms = [arm for _, arm in y.groupby("treatment")]
    ratios = [arm["outcome"].sum() / arm["exposure"].sum() for arm in arms]
    variance = sum(
        (arm["outcome"] - ratio * arm["exposure"]).var() / arm["exposure"].mean() ** 2 / len(arm)
        for arm, ratio in zip(arms, ratios, strict=True)
    )
    result = subgroup_effect(y).overall
    assert (result.mean_control, result.mean_treated) == pytest.approx(ratios)
    assert result.standard_error**2 == pytest.approx(variance)


@pytest.mark.parametrize(
    "estimator",
    [
        SignificanceTreeClassifier(),
        SignificanceTreeClassifier(objective="heterogeneity"),
        SignificanceForestClassifier(n_estimators=20),
        HonestSelector(SignificanceTreeClassifier()),
    ],
)
def test_the_hold_out_estimators_take_a_new_estimand(exposure, estimator):
    X, y = rates()
    assert estimator.set_params(random_state=0).fit(X, y).significant_
    assert np.mean(estimator.selected_ == (X["age"] >= 50)) > 0.85
    assert estimator.holdout_effect_.inside.effect == pytest.approx(0.5, abs=0.15)
    assert estimator.score(X, y) > 5


def test_the_other_estimators_refuse_a_new_estimand(exposure):
    with pytest.raises(InputError, match="cannot honour the target's column 'exposure'"):
        TESSScanner().fit(*rates())
    with pytest.raises(InputError, match="baseline needs a difference in means"):
        SignificanceTreeClassifier(baseline=1).fit(*rates())


def test_a_new_column_gets_a_flag(exposure, tmp_path):
    X, y = rates(200)
    X.join(y.rename(columns={"exposure": "years"})).to_csv(tmp_path / "rates.csv", index=False)
    flags = ["--outcome", "outcome", "--treatment", "treatment", "--exposure", "years"]
    options = make_parser().parse_args(["analyze", str(tmp_path / "rates.csv"), *flags])
    features, target, _ = load_experiment(options)
    assert list(features) == ["age"]
    np.testing.assert_allclose(target["exposure"], y["exposure"])
