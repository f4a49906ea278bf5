"""The ``explore`` and ``demo`` commands."""

import shlex
import textwrap
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from .._core.errors import InputError
from .._core.text.summary import WIDTH
from ..datasets import load_star
from ..explore import SubgroupExplorer
from ._experiment import FileExperiment
from ._flags import by_outcome
from ._outputs import check_outputs
from ._page import build_report
from ._run import print_results, run

STAR = (
    "In Tennessee's STAR trial, kindergarten pupils were randomised, within their schools, to a "
    "'small' or a 'regular' class. 'score' is the sum of their reading and maths scores."
)


def explore(options: Namespace, argv: Sequence[str]) -> None:
    explorer = SubgroupExplorer(
        alpha=options.alpha,
        max_depth=options.depth,
        min_size=options.min_size,
        horizon=options.horizon,
        conditional=options.conditional,
        risk_groups=options.risk_groups,
        propensity_model="auto" if options.observational else None,
        planned_size=options.planned_size,
        waive=tuple(options.waive),
        random_state=options.seed,
        n_jobs=-1,
    )
    explorer._check_parameters()

    def prepare(loaded: FileExperiment) -> None:
        planned = loaded.planned if any(loaded.planned.values()) else list(loaded.planned)
        given: dict[str, Any] = {"subgroups": planned, "adjust": loaded.adjust}
        if len(loaded.searched) < loaded.X.shape[1]:
            given["rule_features"] = loaded.searched
        for name, convert in (("alternative", str), ("measure", str), ("margin", _as_margin)):
            texts = by_outcome(f"--{name}", getattr(options, name), loaded.outcomes)
            values = {outcome: convert(text) for outcome, text in texts.items()}
            is_shared = len(values) == len(loaded.outcomes) and len(set(values.values())) == 1
            given[name] = values[loaded.outcomes[0]] if is_shared else values
        explorer.set_params(**{name: value for name, value in given.items() if value})

    run({"explore": explorer}, options, argv, prepare)


def demo(options: Namespace, argv: Sequence[str]) -> None:
    check_outputs({"--report": options.report}, [])
    X, y = load_star(return_X_y=True)
    planned = ["gender", "lunch", "school_type"]
    explorer = SubgroupExplorer(alternative="greater", subgroups=planned, random_state=0).fit(X, y)
    title = "Whom did small classes help?"
    command = shlex.join(["sklearn-subgroups", *argv])
    build_report(explorer, X, y, title=title, notes=[STAR], command=command).save(options.report)
    print(textwrap.fill(STAR, WIDTH), end="\n\n")
    print_results({"explore": explorer}, X)
    print(f"\nThe report is at {options.report.resolve()}")


def _as_margin(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--margin {text!r} is not a number. Write it as in 0.5.") from None
