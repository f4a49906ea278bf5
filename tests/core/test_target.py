import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_subgroups import make_target
from sklearn_subgroups._core.target import gather_target, read_target
from sklearn_subgroups._core.target.labels import Labels
from tests.helpers import checked

OUTCOME = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
ARMS = [1, 0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    "container", [list, np.array, pd.Series, pl.Series, pd.Categorical, pd.array]
)
@pytest.mark.parametrize("kind", [int, float, bool])
def test_zeros_ones_and_booleans_need_no_labels(container, kind):
    y = make_target(container(OUTCOME), container([kind(arm) for arm in ARMS]))
    assert y.to_dict("list") == {"outcome": OUTCOME, "treatment": ARMS}


@pytest.mark.parametrize("labels", [["a", "b"], [1, 2], [-1, 1], ["0", "1"]])
def test_other_codings_are_refused_with_the_values_seen(labels):
    with pytest.raises(ValueError, match=f"holds {labels[0]!r}, {labels[1]!r}.*treated="):
        make_target(OUTCOME, labels * 3)


def test_one_label_is_enough_for_two_arms():
    arms = ["pill", "none"] * 3
    assert make_target(OUTCOME, arms, treated="pill")["treatment"].tolist() == ARMS
    assert make_target(OUTCOME, arms, control="none")["treatment"].tolist() == ARMS
    assert make_target(OUTCOME, [0, 1] * 3, treated=0)["treatment"].tolist() == ARMS


def test_a_third_arm_keeps_its_rows_and_needs_both_labels():
    arms = list("abcabc")
    with pytest.raises(ValueError, match=r"3 arms: 'a', 'b', 'c'.*control="):
        make_target(OUTCOME, arms, treated="a")
    y = make_target([1, np.nan, 3, 4, np.inf, 6], arms, treated="a", control="c")
    assert y["treatment"].tolist() == [1, -1, 0, 1, -1, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"treated": "A"}, "treated='A'.*'treatment'.* 0, 1"),
        ({"treated": 1, "control": 1}, "both 1"),
        ({"outcome": ["yes", "no"] * 3}, "'outcome' holds 'yes'.*positive="),
        ({"outcome": [1, 2, np.nan, None, 5, 6]}, "'outcome'.* 2 rows.*ignore"),
        ({"treatment": [1, 0, None, 0, 1, 0]}, "'treatment'.* 1 row.*ignore"),
        ({"stratum": ["a", None, "a", "b", "b", "b"]}, "'stratum'.* 1 row.*ignore"),
        ({"treatment": [1, 0]}, "treatment has 2.*outcome has 6"),
        ({"treatment": np.eye(6)}, r"treatment has shape \(6, 6\)"),
        ({"propensity": [0.5] * 5 + [np.nan]}, "'propensity'.* 1 row.*ignore"),
        ({"missing": "drop"}, "missing='drop'.*'raise', 'ignore'"),
        (
            {"cluster": list("ababcd"), "stratum": [1, 1, 2, 1, 1, 1]},
            "'stratum' varies.* 1 cluster.*'a'",
        ),
        (
            {"cluster": list("ababcd"), "propensity": [0.5, 0.5, 0.4, 0.5, 0.5, 0.5]},
            "'propensity' varies.* 1 cluster",
        ),
        (
            {"matched_set": [1, 1, 2, 2, 1, 1], "stratum": list("aaaabb")},
            "'stratum' varies.* 1 matched set",
        ),
    ],
)
def test_bad_columns_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_target(**{"outcome": OUTCOME, "treatment": ARMS} | arguments)


def test_ignored_rows_stay_in_the_frame_and_are_announced():
    outcome, arms = np.array([1, np.nan, 3, 4, 5, 6]), pd.Series([1, 0, None, 0, 1, 0])
    with pytest.warns(UserWarning, match=r"'treatment'.* 1 row.*'outcome' is missing"):
        y = make_target(outcome, arms, missing="ignore")
    assert y["treatment"].tolist() == [1, -1, -1, 0, 1, 0]
    assert arms.isna().sum() == 1


def test_the_target_shares_no_memory_with_its_input():
    outcome = np.array(OUTCOME)
    y = make_target(outcome, ARMS)
    y.loc[0, "outcome"] = 99
    assert outcome[0] == 1


@pytest.mark.parametrize(
    "pack",
    [
        pd.DataFrame,
        pl.DataFrame,
        lambda c: [np.array(v) for v in c.values()],
        lambda c: list(c.values()),
        lambda c: pd.MultiIndex.from_arrays(list(c.values())),
    ],
)
def test_several_columns_make_one_stratum(pack):
    columns = {"site": list("aaabbb"), "sex": [0, 0, 1, 1, 1, 0]}
    strata = make_target(OUTCOME, ARMS, stratum=pack(columns))["stratum"]
    assert pd.factorize(strata)[0].tolist() == [0, 0, 1, 2, 2, 3]


def test_several_outcomes_are_named_after_their_columns():
    y = make_target(pd.DataFrame({"pain": OUTCOME, "sleep": OUTCOME}), ARMS)
    assert list(y) == ["outcome_pain", "outcome_sleep", "treatment"]


def test_series_in_different_orders_are_refused():
    with pytest.raises(ValueError, match=r"outcome and treatment.*index labels"):
        make_target(pd.Series(OUTCOME), pd.Series(ARMS).sort_values())


def test_series_with_other_labels_are_paired_by_position():
    y = make_target(pd.Series(OUTCOME, index=list("uuwxyz")), pd.Series(ARMS))
    assert y["treatment"].tolist() == ARMS
    assert y.index.tolist() == list("uuwxyz")


def test_a_hand_built_frame_works(as_frame):
    frame = pd.DataFrame(
        {"outcome": OUTCOME, "treatment": [1, 0, -1] * 2, "stratum": list("bbbaaa")}
    )
    target = checked(as_frame(frame))
    assert target.arm.tolist() == [1, 0, -1] * 2
    assert target.stratum.tolist() == [1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"strata": 1}, "'strata'.*mean 'stratum'"),
        ({"treatment": [1, 2] * 3}, "holds 1, 2.*make_target"),
        ({"treatment": [1, -1] * 3}, "holds -1, 1.*make_target"),
        ({"treatment": ["a", "b"] * 3}, "holds 'a', 'b'.*make_target"),
        ({"treatment": [1, np.nan] * 3}, "'treatment' is missing.* 3 rows"),
        ({"outcome": [1, np.nan] * 3}, "'outcome' is missing.*3 rows"),
    ],
)
def test_a_hand_built_frame_is_checked(as_frame, columns, message):
    frame = pd.DataFrame({"outcome": OUTCOME, "treatment": ARMS} | columns)
    with pytest.raises(ValueError, match=message):
        checked(as_frame(frame))


@pytest.mark.parametrize(
    ("y", "keywords", "message"),
    [
        (np.column_stack([OUTCOME, ARMS]), {}, "make_target.*enable_metadata_routing=True"),
        (None, {}, "requires y"),
        (pd.DataFrame({"outcome": OUTCOME}), {}, "no column 'treatment'"),
        (make_target(OUTCOME, ARMS), {"treatment": ARMS}, "'treatment' was given twice"),
        (OUTCOME, {"target": make_target(OUTCOME, ARMS)}, "Both y and target"),
    ],
)
def test_an_incomplete_or_doubled_target_is_refused(y, keywords, message):
    with pytest.raises(ValueError, match=message):
        gather_target(y, keywords)


def test_keywords_add_to_a_frame_without_changing_it():
    y = make_target(OUTCOME, ARMS)
    target = read_target(gather_target(y, {"matched_set": [0, 0, 1, 1, 2, 2]}))
    assert target.matched_set.tolist() == [0, 0, 1, 1, 2, 2]
    assert list(y) == ["outcome", "treatment"]


def test_names_lapse_when_their_column_is_overwritten():
    y = make_target(pd.Series(OUTCOME, name="pain"), ["pill", "none"] * 3, treated="pill")
    assert checked(y.assign(stratum=1)).labels == Labels("pain", "pill", "none")
    assert checked(y.assign(treatment=1 - y["treatment"])).labels == Labels("pain")
    assert checked(y.assign(outcome=-y["outcome"])).labels == Labels(None, "pill", "none")


def test_an_infinite_outcome_is_refused_under_its_own_name():
    with pytest.raises(ValueError, match="Column 'spend' is infinite in 1 row"):
        make_target(pd.Series([1, np.inf, 2, 3], name="spend"), [0, 1, 0, 1])
