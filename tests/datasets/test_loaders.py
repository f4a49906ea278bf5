"""The published check figures, recomputed with plain pandas where that is possible."""

import numpy as np
import pytest
from scipy import stats

from sklearn_subgroups import make_target
from sklearn_subgroups.datasets import (
    load_hiv_results,
    load_lalonde,
    load_nhefs,
    load_prostate,
    load_star,
)
from sklearn_subgroups.metrics import subgroup_effect


def as_printed(value, printed):
    return f"{value:.{len(printed.partition('.')[2])}f}"


def assert_figures(values, printed):
    printed = printed.split()
    assert [as_printed(*pair) for pair in zip(values, printed, strict=True)] == printed


def within_strata(y):
    """The strata's differences weighted by size, and how many strata have one arm."""
    cells = y[y["treatment"] >= 0].groupby(["stratum", "treatment"])["outcome"]
    n, mean, variance = (getattr(cells, name)().unstack() for name in ("size", "mean", "var"))
    both = n.notna().all(axis=1)
    weight = n[both].sum(axis=1) / n[both].sum().sum()
    error = np.sqrt((weight**2 * (variance / n)[both].sum(axis=1)).sum())
    return (weight * (mean[1] - mean[0])[both]).sum(), error, (~both).sum(), len(both)


@pytest.mark.parametrize(
    ("load", "options", "printed"),
    [
        (load_star, {}, "5786 1738 2005 13.899 2.454"),
        (load_star, {"treated": "aide"}, "5786 2043 2005 0.314 2.271"),
        (load_star, {"grade": 1}, "6379 1817 2430 29.781 2.831"),
        (load_star, {"grade": 2}, "6049 1786 2048 19.394 2.712"),
        (load_star, {"grade": "3"}, "5967 1904 1807 15.587 2.396"),
        (load_star, {"grade": "all", "treated": "aide"}, "24181 8646 8290 13.720 2.159"),
        (load_prostate, {}, "502 125 127 -0.355 2.949"),
        (load_nhefs, {}, "1566 403 1163 2.5406 0.4875"),
        (load_lalonde, {}, "445 185 260 1794.34 671.00"),
        (load_lalonde, {"controls": "survey"}, "16177 185 15992 -8497.52 583.43"),
        (load_hiv_results, {}, "2830 2207 623 0.4520 0.0209"),
    ],
)
def test_sizes_and_plain_differences(load, options, printed):
    X, y = load(**options, return_X_y=True)
    treated, control = (y["outcome"][y["treatment"] == arm] for arm in (1, 0))
    error = np.hypot(treated.sem(), control.sem())
    assert_figures(
        [len(X), len(treated), len(control), treated.mean() - control.mean(), error], printed
    )
    assert X.index.equals(y.index)


@pytest.mark.parametrize(
    ("options", "printed"),
    [
        ({}, "16.199 2.182"),
        ({"treated": "aide"}, "1.942 1.952"),
        ({"grade": 1}, "28.720 2.466"),
        ({"grade": 2}, "22.998 2.446"),
        ({"grade": 3}, "15.383 2.250"),
        ({"grade": "all", "treated": "aide"}, "3.648 1.095"),
    ],
)
def test_star_within_schools(options, printed):
    y = load_star(**options).target
    effect, error, _, _ = within_strata(y)
    assert_figures([effect, error], printed)
    ours = subgroup_effect(y).overall
    assert ours.effect == pytest.approx(effect)
    assert error - 1e-9 <= ours.standard_error < 1.02 * error  # the pooled variance may be larger


def test_one_armed_strata():
    assert within_strata(load_star().target)[2:] == (1, 79)
    assert within_strata(load_star("all", treated="aide").target)[2:] == (13, 302)
    villages = (
        load_hiv_results().target.groupby(["stratum", "treatment"]).size().unstack(fill_value=0)
    )
    assert [len(villages), *(np.sum(villages.min(axis=1) == n) for n in (0, 1))] == [119, 12, 13]
    test = stats.chi2_contingency(villages)
    assert (round(test.statistic), test.dof) == (345, 118)


@pytest.mark.parametrize(
    ("grade", "table_3", "clustered", "within_schools"),
    [
        (
            "2",
            ["4263 3.479 2.547", "620 36.066 6.055", "3643 1.309 2.772"],
            "16.03 31",
            "36.60 6.16 393 8",
        ),
        (
            "3",
            ["4063 -0.291 2.277", "706 18.703 5.180", "3357 0.100 2.478"],
            "11.67 34",
            "3.18 4.94 462 8",
        ),
    ],
)
def test_the_aide_subgroup_of_the_scan_paper(grade, table_3, clustered, within_schools):
    star = load_star("all", treated="aide")
    X, y = star.data, star.target
    compared = (X["grade"] == grade) & (y["treatment"] >= 0)
    urban = X["school_type"].isin(["inner-city", "urban"])
    detected = compared & urban & (X["teacher_experience"] >= 10) & X.notna().all(axis=1)
    for rows, printed in zip([compared, detected, compared & ~detected], table_3, strict=True):
        treated, control = (y["outcome"][rows & (y["treatment"] == arm)] for arm in (1, 0))
        difference = treated.mean() - control.mean()
        error = difference / stats.ttest_ind(treated, control).statistic
        assert_figures([rows.sum(), difference, error], printed)

    inside, classroom = y[detected], star.frame["classroom"][detected]
    arms = inside.groupby("treatment")["outcome"]
    sums = (
        ((inside["outcome"] - arms.transform("mean")) / arms.transform("size"))
        .groupby(classroom)
        .sum()
    )
    n, n_classes = len(inside), len(sums)
    correction = n_classes / (n_classes - 1) * (n - 1) / (n - 2)
    assert_figures([np.sqrt(correction * (sums**2).sum()), n_classes], clustered)

    effect, error, n_one_armed, n_schools = within_strata(inside)
    n_rows = subgroup_effect(inside).overall.n
    assert_figures([effect, error, n_rows, n_schools - n_one_armed], within_schools)


def test_figures_in_the_cautions():
    panel = load_star("all").frame
    assert panel["pupil_id"].nunique() == 10_638
    make_target(
        panel["score"], panel["arm"], treated="aide", control="regular", cluster=panel["classroom"]
    )
    prostate = load_prostate()
    alive = prostate.frame[(prostate.target["treatment"] >= 0) & (prostate.frame["died"] == 0)]
    assert (len(alive), alive["months"].min(), prostate.data["ekg"].isna().sum()) == (64, 51, 8)


@pytest.mark.parametrize(
    ("load", "features", "credit"),
    [
        (load_star, "gender ethnicity birth lunch school_type", "doi:10.7910/DVN/SIWH9F"),
        (
            load_prostate,
            "stage age wt pf hx sbp dbp ekg hg sz sg ap bm",
            "Data obtained from http://hbiostat.org/data courtesy of the Vanderbilt University",
        ),
        (
            load_nhefs,
            "sex race age education cigarettes_per_day years_smoked exercise activity weight",
            "Hernán and Robins",
        ),
        (load_lalonde, "age educ black hisp marr nodegree re74 re75", "Dehejia"),
        (load_hiv_results, "age distance_km hiv_positive", "Thornton 2008"),
    ],
)
def test_features_and_credits(load, features, credit):
    study = load()
    assert list(study.data) == features.split()
    assert set(study.data) < set(study.frame)
    assert all(text in study.DESCR for text in (credit, "Terms", "Caution"))


def test_unknown_choices_are_refused():
    with pytest.raises(ValueError, match="grade=4"):
        load_star(4)
    with pytest.raises(ValueError, match="'aide', 'regular', 'small'"):
        load_star(treated="tiny")
    with pytest.raises(ValueError, match="'experiment', 'survey'"):
        load_lalonde("cps")
