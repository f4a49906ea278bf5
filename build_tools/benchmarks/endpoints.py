"""The explorer on each kind of endpoint, beside a plain outcome."""

from functools import partial

import numpy as np

from sklearn_subgroups import SubgroupExplorer, make_target

from .harness import Result, compare


def endpoints(n_rows: int) -> Result:
    rng = np.random.default_rng(0)
    X, arm = rng.random((n_rows, 20)), rng.random(n_rows) < 0.5
    outcome = X[:, 2] + 0.3 * arm + rng.normal(size=n_rows)
    time, start, status = np.exp(outcome), rng.random(n_rows), rng.integers(3, size=n_rows)
    competing = make_target(time, arm, event=status == 1, competing=status == 2)
    # Each person has two rows, of which the first ends in an event.
    person, is_later = np.divmod(np.arange(n_rows), 2)
    stop = time.reshape(-1, 2).cumsum(axis=1).ravel()
    intervals = {"start": np.roll(stop, 1) * is_later, "event": 1 - is_later, "cluster": person}

    def fit(y: object, X: np.ndarray = X, **options: object) -> partial:
        return partial(SubgroupExplorer(random_state=0, **options).fit, X, y)

    plain, counts = make_target(outcome, arm), rng.poisson(time)
    return compare(
        f"Endpoints in the explorer, {n_rows:,} × 20",
        {
            "a plain outcome": fit(plain),
            "an ordered scale": fit(
                make_target(np.digitize(outcome, [0, 1, 2]), arm, order=range(4))
            ),
            "win odds of numbers": fit(plain, measure="win_odds"),
            "a cause-specific hazard ratio": fit(competing),
            "cumulative incidence": fit(competing, measure="incidence"),
            "late entry": fit(make_target(start + time, arm, event=status > 0, start=start)),
            "recurrent events": fit(make_target(stop, arm[person], **intervals), X[person]),
            "a rate ratio": fit(make_target(counts, arm, denominator=1 + start), measure="ratio"),
            "`planned_size`": fit(plain, planned_size=2 * n_rows),
            "a cohort": fit(plain, propensity_model="auto"),
        },
    )


CASES = {
    "endpoints-small": partial(endpoints, 1000),
    "endpoints-medium": partial(endpoints, 100_000),
}
