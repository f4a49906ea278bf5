"""The first runs of the cells of ``make validity``, pooled so that a fault would show.

A few runs of one cell would pass with twice the promised error rate, or with no power at all.
"""

import re

import numpy as np
import pytest

from build_tools.validity.catalogue import CELLS
from build_tools.validity.cells import STANDARD_ERRORS, Rate, Runs

# For each pool, the runs of the cells whose names start like this. The first match counts.
PATTERNS = {
    "the effect test": {"effect": 60, "risks": 100},
    "the tree's level": {"tree level": 10},
    "the tree's power": {"tree finds": 6, "tree power": 25},
    "the forest's level": {"variant level, .*forest": 28},
    "the forest's power": {"variant power: .*forest": 5, "forest power": 25},
    "the level of the tree's other claims": {"variant level": 6},
    "the power of the tree's other claims": {"variant power": 5},
    "the honest selector's level": {"honest level: .*(search|10 splits)": 1, "honest level": 38},
    "the honest selector's power": {"honest power: one tree$": 15, "honest power": 3},
    "the scan's level": {"scan level.* events": 3, "scan level": 12},
    "the scan's power": {"scan finds": 3, "scan power": 4},
    "the scan's overlap": {"scan overlap": 6},
    "the bands' coverage": {"bands miss": 10, "bands level, given": 10, "bands level": 30},
    "the bands' power": {"bands": 4},
    "individuals": {"i3": 7},
    "masking": {"masking: two folds": 15, "masking": 150},
    "matched groups with no effect": {"matched: .*no effect": 14},
    "matched groups": {"matched": 4},
    "cohorts": {"cohort level: .*5,000": 50, "cohort level": 5, "cohort power": 3},
    "the explorer's level": {
        "explorer level": 16,
        "table level": 10,
        "explorer (worst case|factor: no)": 14,
    },
    "the explorer's power": {"explorer (power|factor)": 8, "table power": 6},
    "policies": {"policy level": 38, "policy gain": 4, "policy budget": 1},
    "looks": {"looks level": 4, "looks, one": 300, "looks power": 20},
    "weighted cohorts": {"weighted.*40,000": 1, "weighted level": 150, "weighted power": 12},
    "smooth effects": {"smooth tiers": 3},
    "ratios at equal risk": {
        "equal risk, power": 10,
        "equal risk: .*150 times": 5,
        "equal risk: (a late|odds)": 110,
        "equal risk": 40,
    },
    "measures in the explorer": {"measure, explorer": 15, "several arms:": 4},
    "measures in the tree": {"measure, tree": 15},
    "the measures' power": {"measure power": 2, "several arms, p": 3},
    "heavy rows": {"heavy rows": 35},
    "the guards": {"guard": 28},
    "blind spots": {"blind spot.*segment": 1, "blind spot": 4},
}
# A test that is valid at every level shows a fault sooner at a high one.
HIGH_LEVEL = 0.3
MIN_RUNS = 300


def find_pool(name):
    matches = (
        (pool, n_runs)
        for pool, patterns in PATTERNS.items()
        for pattern, n_runs in patterns.items()
        if re.match(pattern, name)
    )
    return next(matches)


POOLS = {pool: [] for pool in PATTERNS}
for cell in CELLS.values():
    # False alarms are too rare for a pool to see doubled. They have a test of their own.
    if cell.has_bound and "alarms" not in cell.name:
        pool, n_runs = find_pool(cell.name)
        POOLS[pool].append((cell, n_runs))


def faults(results):
    """How pooled runs break their cells' bounds, beyond simulation error."""
    errors = {}
    for cell, runs in results:
        for column in range(cell.n_errors if cell.at_most else 0):
            errors.setdefault((column, cell.at_most), []).extend(runs.at()[:, column])
            if runs.is_p_value[column]:
                errors.setdefault((column, HIGH_LEVEL), []).extend(runs.at(HIGH_LEVEL)[:, column])
    for (column, bound), values in errors.items():
        if (rate := Rate.of(np.array(values))).errors_above(bound) > STANDARD_ERRORS:
            yield f"error rate {column} is {rate}, above {bound}"

    powers, floors = [], []
    for cell, runs in results:
        if cell.at_least:
            found = runs.at()[:, -1]
            powers.extend(found)
            floors.extend([cell.at_least] * len(found))
            # One broken option could hide in a pool.
            if not found.any() and (1 - cell.at_least) ** len(found) < 0.002:
                yield f"nothing is found in {cell.name}"
    if (
        floors
        and (rate := Rate.of(np.array(powers))).errors_above(np.mean(floors)) < -STANDARD_ERRORS
    ):
        yield f"power is {rate}, below {np.mean(floors):.3f}"


@pytest.mark.parametrize("pool", POOLS)
def test_the_pooled_rates_keep_their_bounds(pool):
    assert list(faults([(cell, cell.simulate(n_runs)) for cell, n_runs in POOLS[pool]])) == []


@pytest.mark.parametrize("pool", POOLS)
def test_a_pool_would_see_a_doubled_error_rate_and_a_method_that_finds_nothing(pool):
    def made_up(rate):
        """As if this share of all the runs had erred, and had found something."""
        first = 0
        for cell, n_runs in POOLS[pool]:
            hits = np.diff(np.floor(rate(cell) * np.arange(first, first + n_runs + 1)))
            first += n_runs
            yield cell, Runs(np.tile(hits[:, None], 12), np.zeros(12, dtype=bool))

    if n_runs := sum(n_runs for cell, n_runs in POOLS[pool] if cell.at_most):
        assert n_runs >= MIN_RUNS
        doubled = made_up(lambda cell: 2 * (cell.at_most or 0))
        assert any(fault.startswith("error rate") for fault in faults(list(doubled)))
    if any(cell.at_least for cell, _ in POOLS[pool]):
        assert any(fault.startswith("power") for fault in faults(list(made_up(lambda cell: 0))))
