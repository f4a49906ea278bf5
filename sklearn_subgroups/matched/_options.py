"""Checks of the selector's options, and of how they combine."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.estimator.parameters import check_choice, check_integer, check_number, is_integer
from .._core.nuisance import check_outcome_model
from .._core.nuisance.user_models import is_model
from ._matcher import check_matcher
from ._signs import STATISTICS

CHOICES = {
    "partition": ("tree", "profile"),
    "statistic": STATISTICS,
    "sign_level": ("auto", "gamma"),
    "method": ("auto", "screening", "bh"),
    "calibration": ("light", "full", None),
    "direction": ("group", "unit"),
}
# With any of these off its default, method="auto" means screening.
SCREENING_DEFAULTS = {
    "n_representatives": 0.5,
    "sign_level": "auto",
    "screening_model": None,
    "split": 0,
    "size_power": 0,
    "calibration": "light",
}


def check_gamma(gamma: Any) -> None:
    try:
        check_number("gamma", gamma, "[1, 1000000]")
    except InputError as error:
        raise InputError(
            *error._parts, " It must be at least 1, which is no hidden bias.", parameter="gamma"
        ) from None


def check_options(options: Mapping[str, Any]) -> None:
    check_gamma(options["gamma"])
    for name, choices in CHOICES.items():
        check_choice(name, options[name], choices)
    if options["matcher"] is not None:
        check_matcher(options["matcher"])
    if np.size(options["partition_features"]) == 0:
        raise InputError("partition_features is empty. Name a column, or use None for all.")
    check_integer("min_group_size", options["min_group_size"], 1)
    check_integer("max_depth", options["max_depth"], 0, also=("auto", None))
    if is_integer(wanted := options["n_representatives"]):
        check_integer("n_representatives", wanted, 1)
    else:
        check_number("n_representatives", wanted, "(0, 1]")
    check_number("split", options["split"], "[0, 1)")
    check_number("size_power", options["size_power"], "(-inf, inf)")
    check_outcome_model(options["outcome_model"])
    model = options["screening_model"]
    methods = ("predict_proba", "decision_function", "predict")
    if model is not None and not any(is_model(model, method) for method in methods):
        raise InputError(
            f"screening_model={model!r} is not allowed. Use None, or a classifier such as "
            "LogisticRegression()."
        )
    in_use = {"screening_model": model is not None, "split": options["split"] > 0}
    for name, value, excluded in (
        ("calibration", "full", in_use),
        ("method", "bh", in_use | {"size_power": options["size_power"] != 0}),
    ):
        for other in excluded:
            if options[name] == value and excluded[other]:
                raise InputError(
                    f"{name}={value!r} does not combine with {other}={options[other]!r}. Leave "
                    "one of them at its default."
                )
