"""The first runs of each simulation of ``make validity``, with a binomial tolerance."""

import pytest

from build_tools.validity.catalogue import CELLS


@pytest.mark.parametrize("name", [name for name, cell in CELLS.items() if cell.has_bound])
def test_the_rate_keeps_its_bound(name):
    cell = CELLS[name]
    rates = cell.measure(cell.n_quick_runs)
    assert cell.holds(rates), f"{rates} in {cell.n_quick_runs} runs"
