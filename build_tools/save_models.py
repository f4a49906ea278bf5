"""Save one small model of each kind with what it predicts, for every later release to open.

Run ``python -m build_tools.save_models FOLDER`` when the stored format gets a new version. The
tests open every folder in ``tests/saved``, so never overwrite one.
"""

import json
import sys
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from sklearn_subgroups import (
    CrossfitI3,
    GATESBands,
    HonestSelector,
    MatchedSubgroupSelector,
    PropensityMatcher,
    Rule,
    SignificanceForestClassifier,
    SignificanceTreeClassifier,
    TESSScanner,
    make_target,
)


def make_rows(n_rows: int = 400) -> pd.DataFrame:
    """Every kind of column, by arithmetic alone: random streams may change between releases."""
    row = np.arange(n_rows)
    return pd.DataFrame(
        {
            "age": np.where(row % 13 == 0, np.nan, 18 + row * 37 % 53),
            "region": np.array(["north", "east", "south", "west", None])[row * 7 % 11 % 5],
            "joined": pd.Timestamp("2021-01-01") + pd.to_timedelta(row * 29 % 97, "D"),
            "member": row % 3 == 0,
        }
    )


def fit_models() -> dict[str, Any]:
    X, rng = make_rows(), np.random.default_rng(0)
    treated = rng.random(len(X)) < 0.5
    helped = (X["age"] > 35) & X["region"].isin(["north", "east"]) | (X["joined"] > "2021-03-20")
    y = make_target(X["member"] + (7 * helped - 1) * treated + rng.normal(size=len(X)), treated)
    tree = SignificanceTreeClassifier(max_depth=1, random_state=0).fit(X, y)
    models = {
        "tree": SignificanceTreeClassifier(max_depth=3),
        "tree_baseline": SignificanceTreeClassifier(baseline=tree.rule_),
        "tree_heterogeneity": SignificanceTreeClassifier(objective="heterogeneity"),
        "forest": SignificanceForestClassifier(n_estimators=8),
        "scan": TESSScanner(n_permutations=99),
        "bands": GATESBands(),
        "individuals": CrossfitI3(),
        "matched": MatchedSubgroupSelector(matcher=PropensityMatcher(ratio=1)),
        "matched_profile": MatchedSubgroupSelector(
            partition="profile", partition_features=["region"], method="bh"
        ),
        "honest": HonestSelector(SignificanceTreeClassifier(), n_repeats=2),
    }
    return {name: model.set_params(random_state=0).fit(X, y) for name, model in models.items()}


def describe(model: Any) -> dict[str, Any]:
    X, rule = make_rows(60), getattr(model, "rule_", None)
    return {
        "predict": model.predict(X).tolist(),
        "decision_function": model.decision_function(X).tolist(),
        "n_selected": int(model.selected_.sum()),
        "significant": model.summary().to_dict()["significant"],
        "rule": rule and rule.to_dict(),
    }


def save(folder: Path) -> None:
    folder.mkdir(parents=True)
    for name, model in fit_models().items():
        joblib.dump(model, folder / f"{name}.joblib", compress=9)
        (folder / f"{name}.json").write_text(json.dumps(describe(model)) + "\n")


def check(file: Path) -> None:
    """Raise unless the saved model, and its saved rule, still give the saved answers."""
    found, expected = describe(joblib.load(file)), json.loads(file.with_suffix(".json").read_text())
    np.testing.assert_allclose(
        found.pop("decision_function"), expected.pop("decision_function"), rtol=1e-9, atol=1e-12
    )
    if (rule := expected["rule"]) is not None:
        np.testing.assert_array_equal(Rule.from_dict(rule).mask(make_rows(60)), expected["predict"])
        expected["rule"] = Rule.from_dict(rule).to_dict()
    np.testing.assert_equal(found, expected)


if __name__ == "__main__":
    save(Path(sys.argv[1]))
