"""Measure every learner on every design, and write the page."""

import argparse
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from ..pages import DOC, Store, describe_machine, paragraph, table, write_page
from .designs import ACIC, OWN, PUBLISHED, generator_of
from .learners import LEARNERS, squared_error

N_TRIALS = dict.fromkeys(OWN, 30) | dict.fromkeys(PUBLISHED, 20) | dict.fromkeys(ACIC, 2)
DESIGNS: dict[str, Any] = OWN | PUBLISHED | ACIC
N_CONSTANT_TRIALS = 1000


def measure(design: str, learner: str, n_trials: int) -> float:
    trials = (DESIGNS[design].draw(generator_of(design, k)) for k in range(n_trials))
    return float(np.mean([squared_error(learner, trial, k) for k, trial in enumerate(trials)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("learners", nargs="*", help="run these, and keep the others' last results")
    store, learners = Store("accuracy"), parser.parse_args().learners or list(LEARNERS)
    with threadpool_limits(1):
        for learner in learners:
            for design, n_trials in N_TRIALS.items():
                started = time.perf_counter()
                error = measure(design, learner, n_trials)
                store.put(f"{design}/{learner}", {"error": error}, started)
                print(f"{learner}, {design}: {error:.4g}", flush=True)
        if len(store) == len(DESIGNS) * len(LEARNERS):
            ours, plain = (
                measure("constant", name, N_CONSTANT_TRIALS) for name in ("ours", "overall effect")
            )
            write_page(DOC / "accuracy.md", render(store, ours / plain))


def render(store: Store, cost_if_constant: float) -> Iterator[str]:
    yield "<!-- `make accuracy` writes this page. Its text is in build_tools/accuracy. -->"
    yield "# The effect model's accuracy"
    yield paragraph(
        f"""Each figure is the mean squared error of the predicted effects, on new rows. Every
        learner gets the same trials, and the least error is in bold. The times are for one thread
        of {describe_machine("scikit-learn", "econml", "stochtree")}."""
    )
    yield table(
        ["learner", "settings"],
        [
            ["ours", "[`EffectRegressor`](model.md), at its defaults"],
            [
                "causal forest",
                "EconML's: 100 trees, with leaves of 0.5% of the rows or 10, on the outcome less "
                "our cross-fitted prediction",
            ],
            ["BCF", "stochtree's Bayesian causal forest: 10 warm starts and 100 draws"],
            [
                "T-learner",
                "boosted trees of depth 3 in each arm; three folds choose their number, up to 300",
            ],
            ["DR-learner", "the same trees, on effect scores from our cross-fitted prediction"],
            ["overall effect", "one adjusted difference in means, for every row"],
        ],
    )
    yield "## Our own designs"
    yield paragraph(
        """Each has ten uniform columns, normal noise and 30 trials. The model's priors were tuned
        on other draws of these designs, so they flatter it. The errors are × 1,000."""
    )
    yield _errors(store, OWN, 1000)
    yield paragraph(
        f"""With a constant effect, searching for more costs little: in {N_CONSTANT_TRIALS:,} trials
        our error is {cost_if_constant:.2f} times that of the overall effect."""
    )
    yield "## Designs from papers"
    yield paragraph(
        """These were fixed before the model was written, and it was never tuned to them. Each has
        20 trials, all randomised. The lognormal noise and the 5% are our changes."""
    )
    yield _errors(store, PUBLISHED)
    yield "## The 2016 ACIC challenge"
    yield paragraph(
        """These are 58 real features with simulated outcomes, by Dorie, Hill, Shalit, Scott and
        Cervone (2019), as `causallib` has them. The arms are drawn afresh, twice. The model was not
        tuned to these either."""
    )
    yield _errors(store, ACIC)


def _errors(store: Store, designs: Mapping[str, Any], factor: float = 1) -> str:
    def read(field: str) -> pd.DataFrame:
        columns = {name: [store[f"{d}/{name}"][field] for d in designs] for name in LEARNERS}
        return pd.DataFrame(columns, index=list(designs))

    errors, seconds = factor * read("error"), read("seconds").sum()
    rows = [
        [
            name,
            f"{designs[name].n_rows:,}",
            *(f"**{e:#.3g}**" if e == row.min() else f"{e:#.3g}" for e in row),
        ]
        for name, row in errors.iterrows()
    ]
    ratios = gmean(errors.rdiv(errors["ours"], axis=0))
    rows.append(["ours over theirs, geometric mean", "", *(f"{r:.2f}" for r in ratios)])
    per_fit = seconds / sum(N_TRIALS[name] for name in designs)
    rows.append(["seconds for a trial", "", *(f"{s:#.2g}" for s in per_fit)])
    return table(["design", "rows", *errors], rows)


if __name__ == "__main__":
    main()
