import json
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from build_tools.validity.bands import simulate
from sklearn_subgroups import GATESBands, Rule, SignificanceTreeClassifier, TESSScanner, make_target
from sklearn_subgroups._core.experiment import code_and_check, read_experiment
from sklearn_subgroups._core.holdout import SampleSplitter
from sklearn_subgroups._core.nuisance import Learner
from sklearn_subgroups.datasets import make_constant_effect, make_ranked_effect
from sklearn_subgroups.metrics import subgroup_effect
from tests.helpers import mixed_trial, select_in_sqlite

TRIAL = make_ranked_effect(4000, random_state=0)
X, Y = pd.DataFrame({"uplift": TRIAL.data[:, 0], "price": TRIAL.data[:, 0] ** 2 / 5}), TRIAL.target
RANKERS = [
    None,
    Ridge(),
    RandomForestRegressor(10, min_samples_leaf=30),
    make_pipeline(make_column_transformer((OneHotEncoder(), ["region"])), Ridge()),
    SignificanceTreeClassifier(),
    make_pipeline(FunctionTransformer(), TESSScanner()),
]


def fit(X=X, y=Y, **options):
    return GATESBands(
        **{"ranker": "uplift", "outcome_model": None, "random_state": 0} | options
    ).fit(X, y)


def text_of(bands):
    return " ".join(str(bands.summary()).split())


def test_the_curve_is_the_effect_above_each_threshold(as_frame):
    bands = fit(as_frame(X), max_cuts=50)
    curve = bands.curve_
    assert 40 < len(curve) <= 50
    assert (curve["share"].iloc[-1], bands.holdout_mask_.all()) == (1, True)
    for cut in curve.iloc[::7].itertuples():
        expected = subgroup_effect(Y, X["uplift"] >= cut.threshold, alternative="greater").inside
        assert min(expected.n_treated, expected.n_control) >= 10
        assert (cut.n, cut.effect, cut.standard_error, cut.pointwise_lower) == pytest.approx(
            (expected.n, expected.effect, expected.standard_error, expected.ci[0])
        )
    assert (curve["lower"] < curve["pointwise_lower"]).all()
    assert np.isposinf(curve[["upper", "pointwise_upper"]]).all(axis=None)


def test_the_band_is_no_wider_than_it_must_be():
    widths = []
    for seed in range(30):
        trial = make_ranked_effect(1000, random_state=seed)
        cut = fit(trial.data, trial.target, ranker=0).curve_.set_index("n").loc[250]
        widths.append(cut["effect"] - cut["lower"])
    assert 0.3 < np.mean(widths) <= 0.38


def test_four_scores_give_four_cuts_and_a_narrower_band():
    coarse, fine = fit(np.floor(4 * X)), fit(max_cuts=4000)
    assert coarse.curve_["threshold"].tolist() == [3, 2, 1, 0]
    widths = [(b.curve_["effect"] - b.curve_["lower"]).iloc[-1] for b in (coarse, fine)]
    assert widths[0] / widths[1] == pytest.approx(0.85, abs=0.03)


@pytest.mark.parametrize("design", ["normal", "pairs", "strata", "60 clusters", "propensities"])
@pytest.mark.parametrize("curve", ["gates", "toc"])
def test_neither_the_outcomes_origin_nor_the_rows_order_matters(design, curve):
    X, y, _ = simulate(design, 600, np.random.default_rng(0))
    X, order = X.round(2), np.random.default_rng(1).permutation(600)
    expected = fit(X, y, ranker=0, curve=curve)
    for same in ((X, y.assign(outcome=y["outcome"] + 1e6)), (X[order], y.iloc[order])):
        other = fit(*same, ranker=0, curve=curve)
        pd.testing.assert_frame_equal(other.curve_, expected.curve_, atol=1e-5)
        assert other.p_value_ == pytest.approx(expected.p_value_, rel=1e-3)


def test_a_constant_effect_is_confirmed_by_gates_and_not_by_toc():
    trial = make_constant_effect(4000, effect=0.5, random_state=0)
    assert fit(trial.data, trial.target, ranker=0).significant_
    assert not fit(trial.data, trial.target, ranker=0, curve="toc").significant_
    toc, gates = fit(curve="toc"), fit().curve_["effect"]
    assert toc.significant_
    np.testing.assert_allclose(toc.curve_["effect"], gates - gates.iloc[-1], atol=1e-12)


@pytest.mark.parametrize("design", ["normal", "pairs"])
@pytest.mark.parametrize("options", [{}, {"curve": "toc"}, {"alternative": "two-sided"}])
def test_the_p_value_is_the_level_at_which_a_cut_just_clears(design, options):
    X, y, _ = simulate(design, 1000, np.random.default_rng(0))
    highest = fit(X, y, ranker=0, **options).curve_.query("share <= 0.5")["lower"].max()
    below, above, far = (
        fit(X, y, ranker=0, max_share=0.5, min_effect=highest + d, **options)
        for d in (-1e-4, 1e-4, 0.1)
    )
    assert (below.significant_, above.significant_) == (True, False)
    assert 0.048 < below.p_value_ <= 0.05 < above.p_value_ < 0.052 < far.p_value_


def test_the_three_ways_to_select_and_choosing_again():
    bands = fit(min_effect=0.2, max_share=0.8)
    allowed = bands.curve_.query("lower > 0.2 and share <= 0.8")
    merits = {
        "max_lower": allowed["lower"],
        "largest": allowed["share"],
        "max_gain": allowed["share"] * (allowed["lower"] - 0.2),
    }
    for select, merit in merits.items():
        expected, refit = (
            allowed.loc[merit.idxmax()],
            fit(min_effect=0.2, max_share=0.8, select=select),
        )
        pd.testing.assert_series_equal(bands.select_cut(select), expected)
        published = [refit.threshold_, refit.share_, refit.effect_, refit.lower_bound_]
        assert published == expected[["threshold", "share", "effect", "lower"]].tolist()
    assert bands.select_cut("largest", 0, 0.3)["share"] == pytest.approx(0.3, abs=0.01)
    assert bands.select_cut(min_effect=5) is None
    assert bands.share_ == allowed.loc[allowed["lower"].idxmax(), "share"]


def test_predict_the_decision_and_the_rule_agree_on_the_threshold():
    bands = fit()
    rule = Rule.from_dict(json.loads(json.dumps(bands.rule_.to_dict())))
    assert 0 < bands.threshold_ - float(str(rule).removeprefix("uplift >= ")) < 1e-5
    for mask in (bands.selected_, bands.predict(X), bands.decision_function(X) > 0, rule.mask(X)):
        np.testing.assert_array_equal(mask, X["uplift"] >= bands.threshold_)
    coarse = fit(X.round(1))
    np.testing.assert_array_equal(
        select_in_sqlite(coarse.rule_.to_sql(), X.round(1)), coarse.selected_
    )


def test_costs_come_off_each_rows_gain():
    plain = fit().curve_
    np.testing.assert_allclose(fit(cost=0.3).curve_["lower"], plain["lower"] - 0.3)
    net = Y.assign(outcome=Y["outcome"] - X["price"] * Y["treatment"])
    by_hand = fit(X, net, outcome_model=None).curve_
    pd.testing.assert_frame_equal(fit(cost="price", outcome_model=None).curve_, by_hand)


def test_a_smallest_share_and_the_power_band_change_the_widths():
    def widths(**options):
        return fit(max_cuts=4000, **options).curve_.set_index("n").eval("effect - lower")

    trimmed = widths(min_share=0.2)
    assert trimmed.index[0] == 800
    assert trimmed[4000] < widths()[4000]
    flat, steep = widths(band="power", exponent=0), widths(band="power", exponent=0.45)
    assert steep[100] < flat[100]
    assert steep[4000] > flat[4000]


@pytest.mark.parametrize("ranker", ["age", *RANKERS], ids=lambda r: type(r).__name__)
def test_less_is_greater_on_the_negated_outcome(ranker):
    X, y, _ = mixed_trial()
    options = {"ranker": ranker, "cost": 0.1, "outcome_model": "auto"}
    raised = fit(X, y, **options)
    lowered = fit(X, y.assign(outcome=-y["outcome"]), alternative="less", **options)
    assert raised.significant_
    np.testing.assert_array_equal(lowered.selected_, raised.selected_)
    np.testing.assert_allclose(
        lowered.curve_[["effect", "upper", "lower"]], -raised.curve_[["effect", "lower", "upper"]]
    )
    assert lowered.lower_bound_ == pytest.approx(-raised.lower_bound_)


@pytest.mark.parametrize("ranker", RANKERS, ids=lambda r: type(r).__name__)
def test_a_learned_ranker_finds_the_group_and_never_sees_the_evaluation_rows(as_frame, ranker):
    X, y, helped = mixed_trial(3000)
    X, options = as_frame(X), {"ranker": ranker, "outcome_model": "auto", "test_size": 0.4}
    bands = fit(X, y, **options)
    assert bands.curve_["n"].iloc[-1] == bands.holdout_mask_.sum() == 1200
    assert helped[bands.selected_].mean() > 0.5
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(bands)).predict(X), bands.selected_)
    for rows, is_same in ((bands.holdout_mask_, True), (~bands.holdout_mask_, False)):
        other = fit(X, y.assign(outcome=y["outcome"] - 5 * rows * y["treatment"]), **options)
        assert (other.score_samples(X) == bands.score_samples(X)).all() == is_same


def test_a_rows_outcome_never_reaches_its_own_centring():
    def centre(y):
        experiment, rng = read_experiment(X, y, {}, (), "test"), np.random.default_rng(0)
        splitter = SampleSplitter(
            code_and_check(experiment, rng), experiment.target, Learner("auto")
        )
        return splitter.keep_all(rng).sample.adjustment

    X, y, _ = mixed_trial()
    is_same = centre(y) == centre(y.assign(outcome=y["outcome"] + 50 * (y.index == 0)))
    assert is_same[0]
    assert is_same.mean() == pytest.approx(0.5, abs=0.01)


class Elsewhere(BaseEstimator):
    """A model in EconML's style, whose ``predict`` is not the effect."""

    def __init__(self, output=None):
        self.output = output

    def effect(self, X):
        return X["uplift"] if self.output is None else self.output

    def predict(self, X):
        return -X["uplift"]


def test_a_frozen_model_is_used_as_it_is_on_all_rows():
    pd.testing.assert_frame_equal(fit(ranker=FrozenEstimator(Elsewhere())).curve_, fit().curve_)
    line = Ridge().fit(X, X["uplift"])
    assert fit(ranker=FrozenEstimator(line)).share_ == fit().share_
    X_tree, y_tree, _ = mixed_trial(seed=1)
    tree = SignificanceTreeClassifier(random_state=0).fit(X_tree, y_tree)
    assert len(fit(*mixed_trial()[:2], ranker=FrozenEstimator(tree)).curve_) > 2


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (X.assign(uplift="high"), {}, "'uplift' holds 'high', which is not a number"),
        (
            X,
            {"ranker": "uplfit"},
            "ranker names 'uplfit', which is not a column.*Did you mean 'uplift'",
        ),
        (X, {"ranker": 2}, "ranker names 2, which is not a column"),
        (X, {"ranker": np.zeros(4000)}, "ranker=ndarray is not allowed"),
        (X, {"ranker": Elsewhere()}, "ranker=Elsewhere.*FrozenEstimator"),
        (
            X,
            {"ranker": FrozenEstimator(Elsewhere(np.zeros((4000, 2))))},
            r"Elsewhere.effect.*\(4000, 2\)",
        ),
        (
            X,
            {"ranker": FrozenEstimator(Elsewhere(np.full(4000, np.nan)))},
            "Elsewhere.effect returned NaN",
        ),
        (X.assign(price=np.inf), {"cost": "price"}, "'price' holds the cost.*4,000 rows"),
        (X, {"ranker": None, "test_size": 0}, "test_size=0"),
        (X, {"band": "power", "curve": "toc"}, "not defined for curve='toc'"),
        (X, {"exponent": 0.5}, "exponent=0.5"),
        (X, {"min_share": 0.5, "max_share": 0.2}, "max_share=0.2 is below min_share"),
        (X, {"select": "best"}, "select='best'"),
    ],
)
def test_bad_scores_rankers_and_options_are_named(X, options, message):
    with pytest.raises(ValueError, match=message):
        fit(X, **options)


def test_with_nothing_certified_nobody_is_selected_and_the_shortfall_is_given():
    bands = fit(min_effect=2)
    assert not bands.significant_
    assert not bands.predict(X + 100).any()
    assert str(bands.rule_) == "nobody"
    assert (bands.decision_function(X + 100) < 0).all()
    assert (bands.decision_function(X).argsort() == X["uplift"].argsort()).all()
    assert "not confirmed" in bands.summary().verdict
    shortfall = float(text_of(bands).split("fell short by ")[1].split(":")[0])
    assert shortfall == pytest.approx(2 - bands.curve_["lower"].max(), abs=0.01)
    assert "a cut needs 10 in each arm" in text_of(fit(X[:15], Y[:15]))


def test_the_summary_quotes_the_band_and_marks_the_rest_in_sample():
    bands = fit(cost=0.1)
    assert bands.summary().verdict.startswith("Effect confirmed: in the top")
    for part in (
        "by more than its cost",
        f"at least {bands.lower_bound_:.2f}"[:-1],
        "in-sample",
        "large-sample",
    ):
        assert part in text_of(bands)
    assert (
        json.loads(json.dumps(bands.summary().to_dict(), allow_nan=False))["cut"]["share"]
        == bands.share_
    )


def test_a_search_tunes_it_with_no_scorer():
    search = GridSearchCV(
        GATESBands("uplift", outcome_model=None), {"min_effect": [9, 0]}, error_score="raise"
    )
    assert search.fit(X, Y).best_params_ == {"min_effect": 0}


def test_the_saved_model_is_plain_and_grows_only_by_its_masks():
    sizes = [
        len(pickle.dumps(fit(t.data, t.target, ranker=0, max_cuts=200)))
        for t in (make_ranked_effect(n, random_state=0) for n in (20_000, 220_000))
    ]
    assert sizes[1] - sizes[0] < 2 * 200_000 + 1000
    operations = pickletools.genops(pickle.dumps(fit(ranker=None), protocol=2))
    assert not any(
        op.name == "GLOBAL" and name.startswith("sklearn.") for op, name, _ in operations
    )


def test_a_two_sided_ranker_still_ranks_by_gain():
    y = Y.assign(outcome=Y["outcome"] - 0.5 * Y["treatment"])  # the harm is the easier to prove
    bands = fit(X, y, ranker=SignificanceTreeClassifier(alternative="two-sided"))
    assert bands.score_samples(X)[X["uplift"] > 0.9].mean() > bands.score_samples(X).mean()


def test_rows_of_another_arm_need_no_score():
    idle = X.index < 100
    gaps, y = (
        X.assign(uplift=X["uplift"].mask(idle)),
        Y.assign(treatment=Y["treatment"].mask(idle, -1)),
    )
    bands = fit(gaps, y)
    assert not bands.selected_[idle].any()
    assert bands.score(gaps, y) == fit(X[100:], Y[100:]).score(X[100:], Y[100:])


def test_a_level_beyond_the_simulation_is_refused():
    with pytest.raises(ValueError, match=r"alpha=1e-06 is too small.*0.0001"):
        fit(X, Y.assign(stratum=X.index % 2), alpha=1e-6)


def test_against_everyone_a_fixed_cost_is_not_said_to_be_cleared():
    rng, arm = np.random.default_rng(0), np.arange(2000) % 2
    frame = pd.DataFrame({"x": rng.normal(size=2000), "price": rng.random(2000)})
    y = make_target(rng.normal(size=2000) + arm * (frame["x"].to_numpy() > 0), arm)
    fixed, own = (
        GATESBands("x", curve="toc", cost=cost, random_state=0).fit(frame, y)
        for cost in (1000, "price")
    )
    assert fixed.significant_
    assert "cost" not in str(fixed.summary())
    assert "net of its cost, by more than it does overall" in own.summary().verdict


@pytest.mark.parametrize("select", ["max_lower", "largest"])
def test_rows_with_no_score_rank_last(select):
    rng = np.random.default_rng(0)
    score, arm = rng.normal(size=2000), np.arange(2000) % 2
    y = make_target(rng.normal(size=2000) + arm * (1 + score), arm)
    gappy = pd.DataFrame({"s": np.where(np.arange(2000) < 300, np.nan, score)})
    bands, filled = (
        GATESBands(ranker="s", select=select, outcome_model=None, random_state=0).fit(X, y)
        for X in (gappy, gappy.fillna(-4))
    )
    np.testing.assert_allclose(bands.curve_["lower"], filled.curve_["lower"])
    assert bands.selected_[:300].mean() == (select == "largest")
    for marks in (
        bands.predict(gappy),
        bands.rule_.mask(gappy),
        bands.decision_function(gappy) > 0,
    ):
        np.testing.assert_array_equal(marks, filled.selected_)
    assert "missing in 300 rows" in " ".join(str(bands.summary()).split())
