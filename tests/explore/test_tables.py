"""The explorer's tables against one subgroup at a time."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups import SubgroupExplorer, make_target
from sklearn_subgroups._core.effect import histogram_sample, multipliers, slots
from sklearn_subgroups.explore import _axes, _cross_tables, _explorer, _findings, _source, _tiers
from sklearn_subgroups.explore._tables import add_rows
from sklearn_subgroups.metrics import subgroup_effect
from tests.helpers import assert_same_estimate, designs, mixed_trial

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "dose": np.where(RNG.random(400) < 0.2, np.nan, RNG.integers(3, size=400)),
        "ward": RNG.choice(["a", "b", "c"], 400),
    }
)
EXTRA = RNG.random((2, 400))
MEASURES = {
    "difference": lambda y: y,
    "weights": lambda y: y.assign(weight=EXTRA[0] * (EXTRA[1] > 0.1)),
    "metric": lambda y: y.assign(denominator=EXTRA[0] + 1),
    "ratio": lambda y: y.assign(outcome=np.exp(y["outcome"] / 4)),
    "odds_ratio": lambda y: y.assign(outcome=y["outcome"] > y["outcome"].median()),
    "complier": lambda y: y.assign(received=EXTRA[0] < 0.1 + 0.8 * y["treatment"]),
    **dict.fromkeys(
        ("hazard_ratio", "rmst", "survival"),
        lambda y: y.assign(outcome=np.ceil(20 * y["outcome"].rank(pct=True)), event=EXTRA[0] < 0.8),
    ),
}


@pytest.fixture(autouse=True)
def keep_all(monkeypatch):
    monkeypatch.setattr(_findings, "N_KEPT", 10**9)


def explore(X, y, **options):
    options = {"outcome_model": None, "n_draws": 100, "random_state": 0} | options
    return SubgroupExplorer(**options).fit(X, y)


@pytest.mark.parametrize("shape", [(4,), (3, 5), (2, 3, 4)])
@pytest.mark.parametrize("width", [1, 2, 10])
def test_the_kernel_adds_each_row_to_its_cell(shape, width):
    codes = np.array([RNG.integers(n, size=50) for n in shape], dtype=np.uint8)
    place, values = RNG.integers(-1, 3, size=50).astype(np.int32), RNG.normal(size=(50, width))
    out, expected = np.zeros((1, np.prod(shape), 3, width)), np.zeros((*shape, 4, width))
    add_rows(codes, np.arange(len(shape), dtype=np.int32)[None], shape, place, values, out)
    np.add.at(expected, (*codes, place), values)
    np.testing.assert_allclose(out.reshape(*shape, 3, width), expected[..., :3, :])
    with pytest.raises(ValueError, match="do not match"):
        add_rows(codes, np.arange(len(shape), dtype=np.int32)[None], shape, place + 1, values, out)


def assert_agrees(fitted, X, y, /, step=1, close=1e-6, **options):
    """With every guard on. The search's can only widen an error, and the raw one is kept."""
    table = fitted.subgroups_
    for row, rule in list(zip(table.itertuples(), fitted.rules_, strict=True))[::step]:
        expected = subgroup_effect(y, rule.mask(X), **options)
        inside, scale = expected.inside, expected.inside.scale
        assert (row.n_treated, row.n_control) == (inside.n_treated, inside.n_control)
        assert (row.mean_treated, row.mean_control) == pytest.approx(
            (inside.mean_treated, inside.mean_control), rel=close, nan_ok=True
        )
        if row.reason or inside.is_infinite or np.isnan(row.effect):
            assert row.effect == pytest.approx(inside.effect, nan_ok=True)
            continue
        assert scale.rise(row.effect) == pytest.approx(
            scale.rise(inside.effect), abs=close * row.standard_error
        )
        assert row.raw_standard_error == pytest.approx(inside.standard_error, rel=close)
        assert row.standard_error >= row.raw_standard_error * (1 - 1e-12)
        is_same = not {"received", "event"} & set(y) and scale.name != "odds_ratio"
        if is_same and not np.isnan(row.difference_lower):
            assert row.difference == pytest.approx(expected.difference.effect, rel=close, abs=close)
            yield row.Index, expected.difference.standard_error


@pytest.mark.parametrize("y", [pytest.param(y, id=name) for name, y in designs()])
@pytest.mark.parametrize("name", MEASURES)
def test_every_subgroup_is_as_subgroup_effect_has_it(monkeypatch, name, y):
    findings, kept = _findings.SimultaneousBounds.findings, []
    monkeypatch.setattr(
        _findings.SimultaneousBounds, "findings", lambda self: kept.extend(findings(self)) or kept
    )
    y, known = MEASURES[name](y), name not in ("weights", "metric", "complier")
    options = {"measure": name if known else "auto", "horizon": 10 if "event" in y else None}
    fitted = explore(X, y, **options)
    assert len(fitted.rules_) > 15
    step = 1 if name == "difference" else 4
    for row, error in assert_agrees(fitted, X, y, step, **options):
        assert kept[1].difference.raw_error[row] == pytest.approx(error, rel=1e-6)


@pytest.mark.parametrize("name", MEASURES)
def test_also_when_adjusted_by_least_squares(name):
    y = MEASURES[name](dict(designs())["strata"])
    options = {"measure": name if name not in ("weights", "metric", "complier") else "auto"}
    options["horizon"] = 10 if "event" in y else None
    covariate = pd.DataFrame({"before": y["outcome"].rank() + 100 * RNG.normal(size=400)})
    fitted = explore(X.join(covariate), y, adjust="before", rule_features=list(X), **options)
    assert_same_estimate(fitted.overall_, subgroup_effect(y, X=covariate, **options).overall)
    list(assert_agrees(fitted, X, y, 3, X=covariate, **options))


def test_the_shrinkage_follows_its_formula():
    X, y, _ = mixed_trial(500)
    y = y.assign(outcome=np.exp(y["outcome"] / 2))
    fitted, arms = explore(X, y, max_depth=1), [arm["outcome"] for _, arm in y.groupby("treatment")]
    for row, rule in zip(fitted.subgroups_.itertuples(), fitted.rules_, strict=True):
        parts, sizes, freedoms = [], [], []
        weight, inside = 1 / y.groupby("treatment")["outcome"].transform("size"), rule.mask(X)
        a = np.abs(y["outcome"] - y["outcome"].median()) * weight
        doubt = a.std(ddof=0) / a.mean() / row.n**0.5
        ratio = a[inside].sum() / weight[inside].sum() / (a.sum() / weight.sum())
        rho = min(max(ratio * (1 + 2 * doubt), 8 * doubt**2), 1)
        for everyone in arms:
            own, k0 = everyone[rule.mask(X)[everyone.index]], len(everyone)
            k, deviations = len(own), everyone - everyone.mean()
            nu = 10 + 20 * np.mean(deviations**3) ** 2 / np.mean(deviations**2) ** 3
            v, v0 = (np.var(values) / len(values) * k0 / (k0 - 1) for values in (own, everyone))
            parts.append(max(v, ((k - 1) * v + nu * rho**2 * v0 * k0 / k) / (k - 1 + nu)))
            sizes.append(k)
            freedoms.append(min(k - 1 + nu, k0 - 1))
        v, k = np.array(parts), np.array(sizes)
        pooled = (v * k) @ (k - 1) / (k.sum() - 2) * np.sum(1 / k)
        assert row.standard_error**2 == pytest.approx(max(v.sum(), pooled))
        assert row.df == pytest.approx(v.sum() ** 2 / np.sum(v**2 / freedoms))


@pytest.mark.parametrize("measure", ["hazard_ratio", "rmst", "survival"])
@pytest.mark.parametrize("design", ["simple", "strata", "clusters"])
def test_many_times_are_tabulated_closely(monkeypatch, measure, design):
    monkeypatch.setattr(histogram_sample, "MAX_ROW_BINS", 2000)
    rng, n = np.random.default_rng(1), 4000
    X, group = rng.integers(3, size=(n, 2)), rng.integers(200, size=n)
    arm = group % 2 if design == "clusters" else rng.integers(2, size=n)
    time = rng.exponential(np.exp(arm * X[:, 0] / 3 + X[:, 1] / 3 + group / 200))
    end = np.minimum(rng.exponential(8 / (1 + 2 * arm)), 4)
    columns = {"strata": {"stratum": group // 50}, "clusters": {"cluster": group}}.get(design, {})
    y = make_target(np.minimum(time, end), arm, event=time < end, **columns)
    options = {"measure": measure, "horizon": 4}
    fitted = explore(X, y, adjust=[1], **options)
    list(
        assert_agrees(fitted, X, y, 2, 0.06 if design == "clusters" else 0.03, X=X[:, 1], **options)
    )


@pytest.mark.parametrize("design", ["pairs", "clusters", "clusters in strata", "strata"])
def test_past_their_limits_units_are_joined_at_random(monkeypatch, design):
    rng, n = np.random.default_rng(2), 12_000
    X, unit = rng.integers(3, size=(n, 2)), np.arange(n) // (4 if design == "strata" else 2)
    arm = unit % 2 if "clusters" in design else np.arange(n) % 2
    columns = {
        "pairs": {"matched_set": unit},
        "strata": {"stratum": unit},
        "clusters": {"cluster": unit},
        "clusters in strata": {"cluster": unit, "stratum": unit // 2 % 5},
    }[design]
    y = make_target(rng.normal(size=n)[unit] + unit // 2 % 5 + rng.normal(size=n), arm, **columns)
    assert unit.max() > slots.MAX_GROUPS / 2
    list(assert_agrees(explore(X, y, max_depth=1), X, y, 1, 0.1))


def test_the_family_is_every_distinct_conjunction():
    y = dict(designs())["simple"]
    frame = X.assign(flag=EXTRA[0] < 0.5)
    dose, ward = frame["dose"], frame["ward"]
    singles = [dose <= 0, dose <= 1, dose > 0, dose > 1, dose.isna(), dose.notna()]
    singles += [
        *(ward == w for w in "abc"),
        *(ward != w for w in "abc"),
        frame["flag"],
        ~frame["flag"],
    ]
    expected = {np.ones(400, dtype=bool).tobytes(): "everyone"}
    for length, tier in enumerate(("one", "two", "three"), 1):
        for chosen in combinations(singles, length):
            mask = np.all(chosen, axis=0)
            if mask.sum() >= 40 and np.bincount(y["treatment"][mask], minlength=2).min() >= 5:
                expected.setdefault(mask.tobytes(), tier)
    fitted = explore(frame, y, max_depth=3)
    masks = [rule.mask(frame).tobytes() for rule in fitted.rules_]
    assert dict(zip(masks, fitted.subgroups_["tier"], strict=True)) == expected
    assert fitted.n_subgroups_ == len(masks) == len(expected)


def test_chunks_passes_and_threads_change_nothing(monkeypatch):
    X, y, _ = mixed_trial(3000)
    y = y.assign(stratum=X["member"])
    expected = explore(X, y).subgroups_
    for module, name, value in (
        (_cross_tables, "CHUNK_ROWS", 700),
        (_cross_tables, "NUMBERS_PER_SLICE", 3000),
        (_source.ComparedRows, "numbers_per_pass", 15_000),
        (_cross_tables, "ROWS_PER_THREAD", 1),
    ):
        monkeypatch.setattr(module, name, value)
    pd.testing.assert_frame_equal(explore(X, y, n_jobs=2).subgroups_, expected, rtol=1e-4)


@pytest.mark.parametrize("stratum", [None, np.arange(20_000) % 3], ids=["simple", "strata"])
def test_the_short_cuts_for_many_rows_change_no_estimate(monkeypatch, stratum):
    rng = np.random.default_rng(4)
    X, arm = rng.random((20_000, 5)).round(3), rng.random(20_000) < 0.5
    X[rng.random(20_000) < 0.1, :2] = np.nan
    y = make_target(rng.normal(size=20_000) + 5 * (np.arange(20_000) % 3), arm, stratum=stratum)
    expected = explore(X, y, n_draws="auto").critical_values_
    monkeypatch.setattr(_axes, "MAX_SORTED_ROWS", 1000)
    monkeypatch.setattr(multipliers, "MAX_DRAWN_ROWS", 5000)
    fitted = explore(X, y, n_draws="auto")
    list(assert_agrees(fitted, X, y, 13))
    assert fitted.critical_values_ == pytest.approx(expected, abs=0.05)
    cuts = [
        end for rule in fitted.rules_[1:] for c in rule.clauses[0] for end in (c.lower, c.upper)
    ]
    assert not np.isin(cuts, X).any()


def test_a_tier_that_is_too_large_to_draw_loses_no_finding(monkeypatch):
    rng = np.random.default_rng(3)
    X, arm = rng.random((3000, 6)), rng.random(3000) < 0.5
    effect = 1.0 * (X[:, :2] > 0.5).all(axis=1) - (X[:, 2:4] > 0.5).all(axis=1)
    y = make_target(effect * arm + rng.normal(size=3000), arm)
    drawn = explore(X, y, n_draws="auto")
    monkeypatch.setattr(_explorer, "MAX_DRAWN", 200)
    monkeypatch.setattr(_tiers, "MAX_WAITING", 50)
    monkeypatch.setattr(_tiers, "N_HELD", 30)
    monkeypatch.setattr(_cross_tables, "NUMBERS_PER_SLICE", 1000)
    thinned = explore(X, y, n_draws="auto")
    assert len(thinned.rules_) < len(drawn.rules_)
    assert (thinned.n_subgroups_, thinned.rule_) == (drawn.n_subgroups_, drawn.rule_)
    assert 0 < thinned.critical_values_["two"] - drawn.critical_values_["two"] < 0.25
    for name in ("rises_", "falls_", "differences_"):
        assert getattr(thinned, name)["rule"].iloc[0] == getattr(drawn, name)["rule"].iloc[0]
    assert thinned.differences_["rule"].iloc[1] == drawn.differences_["rule"].iloc[1]
    for share in (0, 0.1, 0.3, 0.6):
        first, second = (own.worst_case(share, alternative="less") for own in (thinned, drawn))
        assert (first.bound, first.rule) == (pytest.approx(second.bound), second.rule)


def test_a_subgroup_with_one_row_of_each_cluster_is_judged_by_the_noise_of_rows():
    cluster, noise = np.arange(2000) // 20, np.random.default_rng(0).normal(size=2000)
    is_rare = (np.arange(2000) % 20 == 0) & (cluster < 12)
    y = make_target(np.where(is_rare, 0.8 * (-1) ** cluster, noise), cluster % 2, cluster=cluster)
    fitted = explore(pd.DataFrame({"rare": is_rare}), y, subgroups=["rare"], max_depth=0)
    (error,) = fitted.subgroups_.query("n == 12")["standard_error"]
    # Six rows in each arm, whose own variance of 0 counts for 5 units beside everyone's 10.
    assert error == pytest.approx(np.sqrt(2 / 6 * 10 / 15), rel=0.15)
