"""The ``policy`` and ``evaluate`` commands."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._core.errors import InputError
from .._core.experiment import SampleCounts
from .._core.policy.gains import MEASURES
from .._core.target import gather_target, read_target
from .._core.text.summary import Summary
from .._core.text.wording import listing
from ..metrics import ScoreEvaluation, evaluate_score
from ..policy import PolicyLearner
from ._experiment import FileExperiment
from ._flags import is_constant
from ._run import run
from .files import find_name, fold


def policy(options: Namespace, argv: Sequence[str]) -> None:
    if not (options.features or options.all_features or options.exclude):
        options.adjust = []  # so that the error asks for the features
    else:
        costs = [item.rpartition("=")[2] for item in options.cost]
        options.adjust = [cost for cost in costs if not is_constant(cost)]
        options.adjust += filter(None, [options.baseline_column])
        options.adjust_flag = "--cost or --baseline-column"
    if options.sql and options.depth is None:
        raise InputError("--sql needs a policy that is a tree. Add --depth 3.")
    learner = PolicyLearner(
        budget=options.budget,
        max_share=options.max_share,
        max_depth=options.depth,
        random_state=options.seed,
        n_jobs=-1,
        **_shared(options),
    )
    learner._check_parameters()

    def prepare(loaded: FileExperiment) -> None:
        labels = read_target(gather_target(loaded.y)).arm_labels
        learner.set_params(cost=_read_costs(options.cost, labels, list(loaded.X)))
        if options.baseline is not None:
            learner.set_params(baseline=_find_arm("--baseline", options.baseline, labels))
        if options.baseline_column is not None:
            name = find_name(options.baseline_column, list(loaded.X), "--baseline-column")
            learner.set_params(baseline=name)

    run({"policy": learner}, options, argv, prepare)


def evaluate(options: Namespace, argv: Sequence[str]) -> None:
    if options.observational and not (options.features or options.all_features or options.exclude):
        raise InputError("--observational needs every confounder. Name them with --features.")
    options.adjust = [*filter(None, [options.score, options.other])]
    options.save, options.sql, options.adjust_flag = None, None, "--score or --other"
    run({"evaluate": ScoreColumn(options)}, options, argv, lambda loaded: None)


@dataclass
class ScoreColumn:
    """``evaluate_score`` on a column of ``X``, in the form that ``run`` expects."""

    options: Namespace
    evaluation: ScoreEvaluation = None  # type: ignore[assignment]

    def fit(self, X: pd.DataFrame, y: pd.DataFrame) -> None:
        options = self.options
        score, other = (
            None if name is None else X[find_name(name, list(X), flag)]
            for flag, name in (("--score", options.score), ("--other", options.other))
        )
        # The scores are known before treatment, so they take out noise too.
        self.evaluation = evaluate_score(y, score, options.groups, other, X=X, **_shared(options))

    @property
    def _counts(self) -> SampleCounts:
        return self.evaluation.counts

    def summary(self) -> Summary:
        return self.evaluation.summary()


def _shared(options: Namespace) -> dict[str, Any]:
    if options.measure not in (None, *MEASURES):
        raise InputError(
            f"--measure {options.measure} is no difference. Use {listing(MEASURES[1:])}."
        )
    return {
        "alpha": options.alpha,
        "alternative": options.alternative or "greater",
        "measure": options.measure or "auto",
        "horizon": options.horizon,
        "propensity_model": "auto" if options.observational else None,
        "waive": tuple(options.waive),
    }


def _read_costs(items: Sequence[str], labels: list[Any], names: list[str]) -> Any:
    """``ARM=COST`` is for one arm, and a bare cost for all the others."""
    shared: dict[Any, Any] = {}
    by_arm = {}
    for item in items:
        arm, _, text = item.rpartition("=")
        cost = float(text) if is_constant(text) else find_name(text, names, "--cost")
        if arm:
            by_arm[_find_arm("--cost", arm, labels[1:])] = cost
        elif shared:
            raise InputError("--cost has two costs with no arm. Name each one's, as in mail=0.3.")
        else:
            shared = dict.fromkeys(labels[1:], cost)
    return shared | by_arm or 0.0


def _find_arm(flag: str, text: str, labels: list[Any]) -> Any:
    for label in labels:
        is_number = not isinstance(label, str) and is_constant(text)
        if float(text) == label if is_number else fold(text) == fold(str(label)):
            return label
    raise InputError(f"{flag} names the arm {text!r}. Use one of {listing(labels)}.")
