"""Pool the runs by each level of each factor and each pair of levels, and flag broken promises."""

from collections.abc import Sequence
from contextlib import ExitStack
from itertools import chain, combinations, count, islice

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import binom

from ..cells import LEVEL, RUNS_PER_TASK
from .claims import ERRORS, POWERS, run
from .designs import FACTORS, LIMIT, NONE, draw_design
from .faults import FAULTS

SEED = 0
# If every promise holds, a study flags anything with this chance.
FALSE_ALARM = 0.05
MIN_RUNS = 10
# The pools that are nearest to a flag get fresh runs, which no other pool's luck has chosen.
N_FOLLOWED, N_FRESH_RUNS, FIRST_FRESH = 3, 400, 10**6


def simulate(
    numbers: Sequence[int], faults: tuple[str, ...] = (), n_jobs: int | None = None
) -> pd.DataFrame:
    """Return the runs with these numbers, with a column for each factor and each claim."""
    tasks = (
        numbers[start : start + RUNS_PER_TASK] for start in range(0, len(numbers), RUNS_PER_TASK)
    )
    runs = chain(*Parallel(n_jobs)(delayed(_run_all)(task, faults) for task in tasks))
    return pd.DataFrame(list(runs), index=numbers).reindex(columns=[*FACTORS, *ERRORS, *POWERS])


def _run_all(numbers: Sequence[int], faults: tuple[str, ...]) -> list[dict]:
    with ExitStack() as stack:
        for fault in faults:
            stack.enter_context(FAULTS[fault].put_in())
        return [run([SEED, number]) for number in numbers]


def clearest_sign(runs: pd.DataFrame, fault: str, n_jobs: int | None = None) -> pd.Series:
    """Make the runs again with a fault put in, and return the pool that is nearest to a flag."""
    again = simulate(runs.index[FAULTS[fault].can_touch(runs)].tolist(), (fault,), n_jobs)
    pools = pool(pd.concat([runs.drop(again.index), again])).query("not is_limit")
    return follow_up(pools.loc[pools["chance"].idxmin()], (fault,), n_jobs)


def follow_up(
    found: pd.Series, faults: tuple[str, ...] = (), n_jobs: int | None = None
) -> pd.Series:
    """Return a pool's row with its ``fresh_rate``. That flags it, too, if it is too high."""
    levels = [tuple(pair.split(": ", 1)) for pair in found["pool"].split("; ") if ": " in pair]
    designs = (
        (n, draw_design(np.random.default_rng([SEED, n])).items()) for n in count(FIRST_FRESH)
    )
    numbers = (n for n, design in designs if design >= set(levels) and LIMIT not in design)
    errors = simulate(list(islice(numbers, N_FRESH_RUNS)), faults, n_jobs)[found["claim"]].dropna()
    is_high = binom.sf(errors.sum() - 1, len(errors), LEVEL) < FALSE_ALARM / N_FOLLOWED
    fresh = {"fresh_runs": len(errors), "fresh_rate": errors.mean()}
    return pd.Series({**found, **fresh, "is_flagged": found["is_flagged"] or is_high})


def pool(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each pool and claim. The documented limit's runs are in just their own."""
    is_limit = runs[LIMIT[0]] == LIMIT[1]
    groups = [("all runs", runs[~is_limit]), (": ".join(LIMIT), runs[is_limit])]
    rows = [
        _rates(group.assign(all=0), ["all"]).assign(pool=name, order=0) for name, group in groups
    ]
    for factors in (*combinations(FACTORS, 1), *combinations(FACTORS, 2)):
        applies = (runs[list(factors)] != NONE).all(axis=1)
        rows.append(_rates(runs[applies & ~is_limit], list(factors)))
    pools = pd.concat(rows, ignore_index=True).query(f"runs >= {MIN_RUNS}")
    is_error = pools["claim"].isin(ERRORS)
    chance = binom.sf(pools["count"] - 1, pools["runs"], LEVEL)
    return pools.assign(
        rate=pools["count"] / pools["runs"],
        chance=pd.Series(chance, pools.index).where(is_error),
        is_flagged=is_error & (chance < FALSE_ALARM / is_error.sum()),
        is_limit=pools["pool"] == ": ".join(LIMIT),
    )


def _rates(runs: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    groups = runs.groupby(factors)[[*ERRORS, *POWERS]]
    rates = pd.DataFrame({"count": groups.sum().stack(), "runs": groups.count().stack()})
    names = [
        "; ".join(map(": ".join, zip(factors, map(str, key), strict=False))) for key in rates.index
    ]
    claims = rates.index.get_level_values(-1)
    return rates.reset_index(drop=True).assign(pool=names, claim=claims, order=len(factors))
