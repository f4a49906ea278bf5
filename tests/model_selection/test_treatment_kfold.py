import re

import numpy as np
import pytest
from sklearn import config_context
from sklearn.model_selection import cross_val_score

from sklearn_subgroups import SignificanceTreeClassifier, make_target
from sklearn_subgroups.datasets import load_star, make_null_trial
from sklearn_subgroups.model_selection import TreatmentKFold


def folds(splitter, y, **design):
    fold = np.full(len(y), -1)
    for k, (train, test) in enumerate(splitter.split(np.zeros((len(y), 1)), y, **design)):
        assert (fold[test] == -1).all()
        assert sorted([*train, *test]) == list(range(len(y)))
        fold[test] = k
    assert fold.min() == 0
    return fold


def test_arms_are_balanced_within_strata_and_other_arms_are_dealt_out():
    y = load_star().target
    y = y.assign(fold=folds(TreatmentKFold(3, random_state=0), y))
    counts = y.groupby(["stratum", "treatment", "fold"]).size().unstack().drop(index=14)
    assert (counts.max(axis=1) - counts.min(axis=1)).max() == 1


@pytest.mark.parametrize(("design", "column"), [("pairs", "matched_set"), ("clusters", "cluster")])
@pytest.mark.parametrize("role", ["own", "stratum"])
def test_sets_clusters_and_small_strata_stay_whole(design, column, role):
    y = make_null_trial(design=design, n_clusters=20, random_state=0).target
    if role == "stratum" and design == "pairs":
        y, column = y.rename(columns={column: "stratum"}), "stratum"
    y = y.assign(fold=folds(TreatmentKFold(random_state=0), y))
    assert (y.groupby(column)["fold"].nunique() == 1).all()
    assert y.groupby(["fold", "treatment"])[column].nunique().nunique() == 1


def test_the_error_says_how_many_folds_would_work():
    y = make_null_trial(design="clusters", n_clusters=6, random_state=0).target
    with pytest.raises(ValueError, match="3 folds would work") as error:
        folds(TreatmentKFold(5), y)
    assert folds(TreatmentKFold(int(re.findall(r"(\d) folds", str(error.value))[0])), y).max() == 2
    with pytest.raises(ValueError, match="Not even 2 folds"):
        folds(TreatmentKFold(2), make_target(np.arange(9), np.arange(9) == 0))


def test_the_seed_decides_the_folds():
    y = make_null_trial(random_state=0).target
    first = folds(TreatmentKFold(random_state=1), y)
    np.testing.assert_array_equal(first, folds(TreatmentKFold(random_state=1), y))
    assert (first != folds(TreatmentKFold(random_state=2), y)).any()


def test_design_columns_are_routed_to_the_splitter():
    trial = make_null_trial(design="clusters", effect=1, random_state=0)
    X, y = trial.data, trial.target
    tree, cv = SignificanceTreeClassifier(random_state=0), TreatmentKFold(3, random_state=0)
    with config_context(enable_metadata_routing=True):
        design = {"treatment": y["treatment"], "cluster": y["cluster"]}
        routed = cross_val_score(tree, X, y["outcome"], cv=cv, params=design)
    np.testing.assert_array_equal(routed, cross_val_score(tree, X, y, cv=cv))
    assert routed.any()


def test_groups_are_refused_rather_than_ignored():
    with pytest.raises(ValueError, match="as cluster"):
        folds(TreatmentKFold(), make_null_trial(random_state=0).target, groups=np.arange(400))
