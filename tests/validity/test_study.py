"""The study's own parts: its verdicts, its page, and the rivals that it reports."""

import numpy as np
import pytest

from build_tools.validity.catalogue import CELLS
from build_tools.validity.cells import Cell, Rate
from build_tools.validity.page import render
from build_tools.validity.tables import STUDY


def coins(n_heads, n_runs=1000):
    return Rate.of(np.arange(n_runs) < n_heads)


def test_a_cell_fails_beyond_three_standard_errors_on_any_bound():
    cell = Cell("a cell", print, at_most=0.05, at_least=0.8, n_errors=2)
    assert cell.holds([coins(70), coins(0), coins(763)])
    assert not cell.holds([coins(71), coins(0), coins(900)])
    assert not cell.holds([coins(0), coins(71), coins(900)])
    assert not cell.holds([coins(0), coins(0), coins(762)])


def test_the_page_owns_up_to_a_broken_promise():
    results = {name: [coins(0)] * 6 + [coins(1000)] for name in STUDY}
    assert "**None of" in "".join(render(results, 60, "a machine"))
    results["tree level: pairs"] = [coins(100)]
    page = " ".join(render(results, 60, "a machine"))
    assert "**1 of" in page
    assert "| pairs | 0.05 | **0.100 (0.009)** |" in page


@pytest.mark.parametrize("name", ["usual workflow: normal", "linear-BH: scale 1"])
def test_the_rivals_find_far_too_many_false_subgroups(name):
    assert CELLS[name].measure(60)[0].errors_above(0.2) > 3
