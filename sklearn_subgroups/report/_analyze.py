"""The ``analyze`` command."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .. import _public
from .._core.errors import InputError
from ._arguments import METHODS
from ._experiment import FileExperiment
from ._flags import is_constant
from ._run import run
from .files import find_name


def analyze(options: Namespace, argv: Sequence[str]) -> None:
    estimators = _make_estimators(options)
    run(estimators, options, argv, partial(_name_cost, estimators))


def propensity_model() -> Any:
    """Return the model of who was treated that ``--observational`` stands for."""
    return make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))


def _name_cost(estimators: dict[str, Any], loaded: FileExperiment) -> None:
    """Point each estimator's ``cost``, if it is a column, at the feature's exact name."""
    for estimator in estimators.values():
        if isinstance(cost := getattr(estimator, "cost", None), str):
            name = find_name(cost, list(loaded.X), "--cost", "the table of features")
            estimator.set_params(cost=name)


def _make_estimators(options: Namespace) -> dict[str, Any]:
    """Return an unfitted estimator for each ``--method``. Refuse a flag that one cannot take."""
    given = [name.strip().lower() for item in options.method for name in item.split(",")]
    names = given or ["matched" if options.observational else "tree"]
    given_flags = {"alternative": options.alternative, "alpha": options.alpha}
    shared = {name: value for name, value in given_flags.items() if value is not None}
    shared |= {"waive": tuple(options.waive), "random_state": options.seed, "n_jobs": -1}
    estimators = {}
    for name in names:
        if name not in METHODS:
            raise InputError(f"--method {name!r} is not known. Use any of {', '.join(METHODS)}.")
        estimator = estimators[name] = getattr(_public, METHODS[name])(**shared)
        if name == "matched":
            estimator.set_params(gamma=1.0 if options.gamma is None else options.gamma)
        elif options.observational and name in ("tree", "forest"):
            estimator.set_params(propensity_model=propensity_model())
        elif options.observational and name == "bands":
            estimator.set_params(propensity_model="auto")
        elif options.observational:
            raise InputError(
                f"--method {name} needs a randomised treatment. With --observational, use matched, "
                "tree, forest or bands."
            )
        if options.cost is not None:
            if not hasattr(estimator, "cost"):
                raise InputError(f"--method {name} takes no --cost. Use tree, forest or bands.")
            cost = float(options.cost) if is_constant(options.cost) else options.cost
            estimator.set_params(cost=cost)
        for option in ("measure", "horizon"):
            if (value := getattr(options, option)) not in (None, "auto"):
                if hasattr(estimator, option):
                    estimator.set_params(**{option: value})
                elif (name, value) != ("bands", "rmst"):
                    raise InputError(f"--method {name} takes no --{option}. Use tree or forest.")
        estimator._check_parameters()
    if options.gamma is not None and "matched" not in estimators:
        raise InputError("--gamma applies to matching alone. Add --observational, or leave it out.")
    if options.save and len(estimators) > 1:
        raise InputError("--save holds one estimator. Give one --method, or leave --save out.")
    return estimators
