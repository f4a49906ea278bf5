"""No label is dropped, or counted as 0, merely for not being named."""

import numpy as np
import pandas as pd
import pytest

from sklearn_subgroups import InputError, make_target


def code_of(*arguments, **keywords):
    with pytest.raises(InputError) as caught:
        make_target(*arguments, **keywords)
    return caught.value.code, str(caught.value)


@pytest.mark.parametrize("stray", ["Drug ", "DRUG", " placebo", "drug\u200b"])
@pytest.mark.parametrize("treated", ["drug", ["drug"], {"any": ["drug"]}])
def test_a_misspelt_arm_is_refused(stray, treated):
    arms = pd.Series(["drug", "placebo", stray, "diet"])
    code, message = code_of(np.zeros(4), arms, treated=treated, control="placebo")
    assert (code, repr(stray) in message) == ("misspelt_label", True)


def test_the_advice_for_a_misspelt_arm_works():
    for arms, labels in ((["drug", "none", "Drug "], ("drug", "none")), ([1, 0, "1"], ("1", "0"))):
        arms = pd.Series(arms, dtype=object)
        code_of(np.zeros(3), arms, treated=arms[0], control=arms[1])
        tidy = arms.astype(str).str.strip().str.lower()
        y = make_target(np.zeros(3), tidy, treated=labels[0], control=labels[1])
        assert y["treatment"].tolist() == [1, 0, 1]


def test_arms_that_differ_in_case_may_both_be_named():
    assert make_target([0, 0], ["a", "A"], treated="a", control="A")["treatment"].tolist() == [1, 0]


def test_unknown_is_missing_unless_it_is_named():
    answers, arms = ["Yes", "No", "Unknown", "No"], [0, 1, 0, 1]
    assert code_of(answers, arms, positive="Yes")[0] == "missing_values"
    with pytest.warns(UserWarning, match="missing in 1 row"):
        y = make_target(answers, arms, positive="Yes", missing="ignore")
    assert y["treatment"].tolist() == [0, 1, -1, 1]
    y = make_target(answers, arms, positive="Yes", negative=["No", "Unknown"])
    assert y["outcome"].tolist() == [1, 0, 0, 0]


def test_a_third_label_is_asked_about():
    scale, arms = pd.Categorical(["None", "Some", "Marked"]), [0, 1, 0]
    assert "positive=" in code_of(scale, arms)[1]
    code, message = code_of(scale, arms, positive="Marked")
    assert (code, "negative=['None', 'Some']" in message) == ("unclear_labels", True)
    y = make_target(scale, arms, positive="Marked", negative=["None", "Some"])
    assert y["outcome"].tolist() == [0, 0, 1]
    assert code_of(scale, arms, positive="Marked", negative="None")[0] == "unclear_labels"
    assert code_of(["Yes", "yes ", "No"], arms, positive="Yes")[0] == "misspelt_label"


def test_every_positive_censoring_code_is_censored():
    assert make_target([1, 2, 3], [0, 1, 0], censored=[0, 1, 2])["event"].tolist() == [1, 0, 0]
    assert code_of([1, 2, 3], [0, 1, 0], censored=[0, 1, 9])[0] == "unclear_labels"


@pytest.mark.parametrize(
    ("role", "advice"), [("event", "column == 2"), ("censored", "column == 1")]
)
def test_the_advice_for_a_flag_of_1_and_2_is_as_in_r(role, advice):
    column = np.array([1, 2, 2])
    assert f"`{advice}`" in code_of([1, 2, 3], [0, 1, 0], **{role: column})[1]
    y = make_target([1, 2, 3], [0, 1, 0], **{role: eval(advice, {"column": column})})
    assert y["event"].tolist() == [0, 1, 1]


def test_competing_events_are_not_sent_to_censoring():
    assert "competing=" in code_of([1, 2, 3], [0, 1, 0], event=[0, 1, 2])[1]


def test_missing_zero_fills_outcomes_and_denominators_and_nothing_else():
    clicks, views = np.array([np.nan, 2.0]), pd.Series([None, 5], dtype="Int64")
    y = make_target(clicks, [0, 1], denominator=views, missing="zero")
    assert y.to_numpy().tolist() == [[0, 0, 0], [2, 1, 5]]
    assert np.isnan(clicks[0])
    assert code_of(clicks, [0, None], missing="zero")[0] == "missing_values"
    assert code_of(clicks, [0, 1], event=[0, 1], missing="zero")[0] == "invalid_parameter"
