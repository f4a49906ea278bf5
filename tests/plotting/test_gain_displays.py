"""``GainDisplay`` and ``GroupsDisplay`` draw the figures of the tables."""

import numpy as np
import pytest

from sklearn_subgroups import InputError, PolicyLearner, make_target
from sklearn_subgroups.metrics import evaluate_score
from sklearn_subgroups.plotting import GainDisplay, GroupsDisplay
from tests.helpers import mixed_trial

X, Y, HELPED = mixed_trial()


def drawn(display):
    return [line.get_xydata() for line in display.ax_.lines]


def has_line(display, x, y):
    wanted = np.column_stack([x, y])
    ends = (xy[-len(wanted) :] for xy in drawn(display))  # a curve also has its origin
    return any(xy.shape == wanted.shape and np.allclose(xy, wanted) for xy in ends)


@pytest.mark.parametrize(("budget", "axis"), [(None, "share"), (0.1, "spending")])
def test_a_policys_curve_is_drawn_against_treating_at_random(budget, axis):
    policy = PolicyLearner(cost=0.5, budget=budget, random_state=0).fit(X, Y)
    display, curve = GainDisplay.from_estimator(policy), policy.curve_
    assert has_line(display, curve[axis], curve["gain"])
    assert has_line(display, curve[axis], curve["at_random"])


def test_a_scores_curve_and_groups_are_drawn():
    found = evaluate_score(Y, X["age"], n_groups=4)
    assert has_line(GainDisplay.from_estimator(found), found.curve["share"], found.curve["gain"])
    assert has_line(GroupsDisplay.from_estimator(found), range(1, 5), found.groups["effect"])


def test_several_arms_have_no_groups():
    y = make_target(Y["outcome"], np.arange(len(X)) % 3, treated=[1, 2])
    with pytest.raises(InputError, match="one treated arm"):
        GroupsDisplay.from_estimator(PolicyLearner(random_state=0).fit(X, y))
