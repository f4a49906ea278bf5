"""The first runs of each simulation of ``make validity``, with a binomial tolerance."""

import pytest

from build_tools.validity.__main__ import CELLS


# Among thousands of runs, a true propensity is bound to look contradicted now and then.
@pytest.mark.filterwarnings("ignore:Column 'propensity' averages")
@pytest.mark.parametrize("cell", [cell for cell in CELLS if cell.has_bound], ids=lambda c: c.name)
def test_the_rate_keeps_its_bound(cell):
    rates = cell.measure(cell.n_quick_runs)
    assert cell.holds(rates, cell.n_quick_runs), f"{rates} in {cell.n_quick_runs} runs"
