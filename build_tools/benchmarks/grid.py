"""Time every estimator × design × kind of column × entry point, each against its plain case.

The other benchmarks time cases that we chose, and so cannot show what is slow elsewhere.
"""

import argparse
import io
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import sklearn_subgroups
from sklearn_subgroups import InputError, make_target
from sklearn_subgroups.report.__main__ import main as command
from sklearn_subgroups.report._arguments import METHODS, flag_of

from ..pages import table
from .harness import Result, figure

SIZES, N_COLUMNS, N_SHOWN = (1000, 100_000, 1_000_000), 20, 10
# Each one's command.
ESTIMATORS = {"SubgroupExplorer": "explore", "PolicyLearner": "policy", "EffectRegressor": ""}
ESTIMATORS |= {name: f"analyze --method {method}" for method, name in METHODS.items()}
ENTRIES = ("Python", "fit_table", "command")
HEADER = ["estimator", "entry", "rows", "design", "columns", "seconds", "ratio"]
# The target's further columns, from the rows' numbers. Neighbouring rows are in different arms.
DESIGNS: dict[str, Callable[[np.ndarray], dict[str, np.ndarray]]] = {
    "simple": lambda row: {},
    "sites": lambda row: {"stratum": row // 2 % 30},
    "blocks": lambda row: {"stratum": row // 20},
    "pairs": lambda row: {"matched_set": row // 2},
    "clusters": lambda row: {"cluster": row // 4 * 2 + row % 2},
    "weights": lambda row: {"weight": 1 + row // 2 % 7 / 3},
    "metric": lambda row: {"denominator": 1 + row // 2 % 5},
    "times": lambda row: {"event": 1 * (row // 2 % 3 > 0)},
}
# From uniform numbers.
KINDS: dict[str, Callable[[np.ndarray], Any]] = {
    "numbers": lambda u: u,
    "gaps": lambda u: np.where(u < 0.1, np.nan, u),
    "flags": lambda u: 1 * (u < 0.3),
    "words": lambda u: np.char.add("v", (5 * u).astype(int).astype(str)),
    "many-levels": lambda u: np.char.add("v", (200 * u).astype(int).astype(str)),
    "dates": lambda u: np.datetime64("2020", "s") + (1e8 * u).astype("timedelta64[s]"),
}


class Cell(NamedTuple):
    estimator: str
    entry: str
    n_rows: int
    design: str
    kind: str

    @property
    def plain(self) -> "Cell":
        return self._replace(design="simple", kind="numbers")

    def seconds(self, folder: Path) -> float | None:
        """Return the processor's time for one fit, or None if this combination is refused."""
        estimator = getattr(sklearn_subgroups, self.estimator)(random_state=0)
        if not {
            "fit_table": hasattr(estimator, "fit_table"),
            "command": ESTIMATORS[self.estimator],
        }.get(self.entry, True):
            return None
        rng, row = np.random.default_rng(0), np.arange(self.n_rows)
        uniform, arm, design = rng.random((N_COLUMNS, len(row))), row % 2, DESIGNS[self.design](row)
        X = pd.DataFrame(dict(enumerate(map(KINDS[self.kind], uniform)))).add_prefix("x")
        outcome = 9 + uniform[0] + 0.3 * arm * (uniform[1] < 0.3) + rng.normal(size=len(row))
        if self.entry != "Python":
            X.assign(y=outcome, arm=arm, **design).to_parquet(path := folder / "rows.parquet")
        roles = {"outcome": "y", "treatment": "arm"} | {name: name for name in design}
        started = time.process_time()
        try:
            if self.entry == "Python":
                estimator.fit(X, make_target(outcome, arm, **design))
            elif self.entry == "fit_table":
                estimator.fit_table(path, **roles)
            else:
                flags = [word for role, name in roles.items() for word in (flag_of(role), name)]
                with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                    if command(
                        [
                            *ESTIMATORS[self.estimator].split(),
                            *flags,
                            "--all-features",
                            "--",
                            str(path),
                        ]
                    ):
                        return None
        except InputError:
            return None
        return time.process_time() - started


def measure(cells: list[Cell]) -> Iterator[tuple[float, float, Cell]]:
    """Yield the ratio and the seconds of each cell that is not refused."""
    plain: dict[Cell, float | None] = {}
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for cell in cells:
            if cell.plain not in plain:
                cell.plain._replace(n_rows=SIZES[0]).seconds(Path(folder))  # for the imports
                plain[cell.plain] = cell.plain.seconds(Path(folder))
            if (reference := plain[cell.plain]) and (seconds := cell.seconds(Path(folder))):
                yield seconds / reference, seconds, cell


def _rows(found: list[tuple[float, float, Cell]]) -> list[list[str]]:
    return [
        [f"`{c.estimator}`", c.entry, f"{c.n_rows:,}", c.design, c.kind, figure(s), f"{figure(r)}×"]
        for r, s, c in found
    ]


def extremes(n_rows: int) -> Result:
    """For the page. The whole grid takes hours, so the larger sizes vary one factor at a time."""
    entries = ENTRIES[:2] if n_rows == SIZES[2] else ENTRIES
    cells = [Cell(*levels) for levels in product(ESTIMATORS, entries, [n_rows], DESIGNS, KINDS)]
    if n_rows > SIZES[0]:
        cells = [c for c in cells if c.design == "simple" or c.kind == "numbers"]
    found = sorted(measure([cell for cell in cells if cell != cell.plain]), reverse=True)
    ratios = np.array([ratio for ratio, _, _ in found])
    note = f"""These are the {N_SHOWN} worst and the 3 best of {len(found):,} cells. The median is
        {figure(np.median(ratios))}×, and {np.sum(ratios > 2.5)} are above 2.5×."""
    rows = _rows(found[:N_SHOWN] + found[-3:])
    return Result(f"The grid, {n_rows:,} rows", HEADER, rows, f"{note} {ABOUT[n_rows]}")


ABOUT = {
    1000: """Each ratio is to the same estimator and entry point, on a simple trial with 20 columns
        of numbers. A kind replaces all 20: *words* have 5 levels each, and *many-levels* 200, which
        makes 4,000 levels to search. `python -m build_tools.benchmarks.grid` runs any part.""",
    100_000: "Here either the design or the kind of column varies, and not both.",
    1_000_000: "Likewise, and without the command.",
}
CASES = {
    f"grid-{name}": partial(extremes, n_rows)
    for name, n_rows in zip(("small", "medium", "large"), SIZES, strict=True)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    axes = (ESTIMATORS, ENTRIES, SIZES, DESIGNS, KINDS)
    levels = [str(level) for axis in axes for level in axis]
    parser.add_argument("levels", nargs="*", help=f"keep only these, of {', '.join(levels)}")
    if unknown := (chosen := set(parser.parse_args().levels)) - set(levels):
        parser.error(f"no factor has the level {min(unknown)}")
    kept = ([level for level in axis if str(level) in chosen] or axis for axis in axes)
    found = sorted(measure(cells := [Cell(*levels) for levels in product(*kept)]), reverse=True)
    print(f"The slowest of {len(found):,} cells; {len(cells) - len(found):,} more are refused.\n")
    print(table(HEADER, _rows(found[:N_SHOWN])))


if __name__ == "__main__":
    main()
