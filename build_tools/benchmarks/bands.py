"""``GATESBands`` on a given score, against EconML's uplift curve with its uniform band."""

from functools import partial

from sklearn.dummy import DummyClassifier, DummyRegressor

from sklearn_subgroups import GATESBands
from sklearn_subgroups.datasets import make_ranked_effect

from .harness import Result, compare


class FirstColumn:
    """The score, in the form that EconML takes."""

    def effect(self, X, **_):
        return X[:, 0]


def _fit(trial, **options):
    return partial(GATESBands(0, outcome_model=None, **options).fit, trial.data, trial.target)


def medium() -> Result:
    from econml.validate import DRTester

    trial = make_ranked_effect(100_000, random_state=0)
    rows = (trial.data, *(trial.target[name].to_numpy() for name in ("treatment", "outcome")))
    tester = DRTester(
        model_regression=DummyRegressor(), model_propensity=DummyClassifier(), cate=FirstColumn()
    )
    tester.fit_nuisance(*rows, *rows)
    return compare(
        "Bands, 100,000 rows, a given score, outcome_model=None",
        {
            "ours": _fit(trial),
            "ours, curve='toc'": _fit(trial, curve="toc"),
            "EconML DRTester.evaluate_uplift(metric='toc')": partial(
                tester.evaluate_uplift, trial.data, trial.data, metric="toc"
            ),
        },
    )


def large() -> Result:
    trial = make_ranked_effect(10_000_000, random_state=0)
    return compare("Bands, 10,000,000 rows", {"ours": _fit(trial)})


CASES = {"bands-medium": medium, "bands-large": large}
