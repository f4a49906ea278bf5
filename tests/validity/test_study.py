"""The study's own parts: its verdicts, its page, and the rivals that it reports."""

import numpy as np
import pytest

from build_tools.validity.catalogue import CELLS
from build_tools.validity.cells import Cell, Rate
from build_tools.validity.page import render, render_section
from build_tools.validity.tables import SECTIONS, cells_of


def coins(n_heads, n_runs=1000):
    return Rate.of(np.arange(n_runs) < n_heads)


def test_a_cell_fails_beyond_three_standard_errors_on_any_bound():
    cell = Cell("a cell", print, at_most=0.05, at_least=0.8, n_errors=2)
    assert cell.holds([coins(70), coins(0), coins(763)])
    assert not cell.holds([coins(71), coins(0), coins(900)])
    assert not cell.holds([coins(0), coins(71), coins(900)])
    assert not cell.holds([coins(0), coins(0), coins(762)])


def test_the_page_owns_up_to_a_broken_promise():
    title = "Trees and forests"
    results = {name: [coins(0)] * 6 + [coins(1000)] for name in cells_of(title)}
    assert "**None of" in render_section(title, results, 60, "a machine")
    results["tree level: pairs"] = [coins(100)]
    text = render_section(title, results, 60, "a machine")
    assert "**1 of" in text
    assert "| pairs | 0.05 | **0.100 (0.009)** |" in text


def test_every_section_names_cells_that_exist_and_one_that_is_not_run_is_kept():
    assert {name for title in SECTIONS for name in cells_of(title)} <= set(CELLS)
    old = "\n\n".join(render({"Tuning": "Old tuning.", "The scan": "Old scan.\n\nMore."}))
    assert "## Tuning\n\nNew.\n\n## The scan\n\nOld scan.\n\nMore." in "\n\n".join(
        render({"Tuning": "New."}, old)
    )


@pytest.mark.parametrize("name", ["usual workflow: normal", "linear-BH: scale 1"])
def test_the_rivals_find_far_too_many_false_subgroups(name):
    assert CELLS[name].measure(60)[0].errors_above(0.2) > 3
