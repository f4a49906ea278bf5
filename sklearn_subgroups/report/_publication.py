"""``--figure`` and ``--table``: the forest plot and its figures, to go into a paper as they are."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .._core.errors import InputError
from .._core.text.measure_words import column_error
from .._core.text.wording import figure, listing, percent
from ..explore import SubgroupExplorer
from ..plotting import ForestDisplay
from ..plotting._forest_lines import forest_lines, forest_table
from ._pictures import plain_style

ENDINGS = {"--figure": (".pdf", ".svg", ".png"), "--table": (".csv", ".xlsx", ".tex")}
LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
LATEX |= {"<": "$<$", ">": "$>$", "≤": r"$\le$", "≥": r"$\ge$", "|": r"\textbar{}", "[": "{[}"}
LATEX |= {sign: "\\" + sign for sign in "&%$#_{}"}
# A spreadsheet would run text that starts like this.
FORMULA = r"^(?=[=+\-@\t\r])"


def check_ending(flag: str, path: Path) -> None:
    if flag in ENDINGS and path.suffix.lower() not in ENDINGS[flag]:
        raise InputError(f"{flag} {path} has no known ending. Use one of {listing(ENDINGS[flag])}.")


def figure_writer(explorer: SubgroupExplorer) -> Callable[[Path], object]:
    """Several arms and outcomes get a plot each, one below the other."""
    displays = [
        ForestDisplay._of(explorer, **found.names) for found in explorer._result.comparisons
    ]
    widths, heights = zip(*(display.figure_size for display in displays), strict=True)

    def write(path: Path) -> None:
        with plain_style("forest"):
            page = Figure(figsize=(max(widths), sum(heights)), layout="constrained")
            parts = page.subfigures(len(displays), height_ratios=heights, squeeze=False)
            for display, part in zip(displays, parts.ravel(), strict=True):
                display.plot(part.subplots())
            # A very tall picture would be beyond what can be drawn.
            page.savefig(path, format=path.suffix[1:].lower(), dpi=min(300, 30_000 / sum(heights)))

    return write


def table_writer(explorer: SubgroupExplorer) -> Callable[[Path], object]:
    result = explorer._result

    def write(path: Path) -> None:
        if path.suffix.lower() == ".tex":
            tables = (_latex(comparison, result) for comparison in result.comparisons)
            path.write_text("\n".join(tables), encoding="utf-8")
            return
        table = result._join([forest_table(found, result.alpha) for found in result.comparisons])
        texts = table.select_dtypes(exclude="number").columns
        if path.suffix.lower() == ".csv":
            table[texts] = table[texts].replace(FORMULA, "'", regex=True)
            table.to_csv(path, index=False, encoding="utf-8-sig")  # or Excel would garble "≤"
            return
        table[texts] = table[texts].replace(r"[\x00-\x1f]", " ", regex=True)
        with pd.ExcelWriter(path, engine="openpyxl") as book:
            table.to_excel(book, sheet_name="Subgroups", index=False)
            for row in book.sheets["Subgroups"].iter_rows():
                for cell in row:
                    cell.data_type = "s" if cell.data_type == "f" else cell.data_type

    return write


def _latex(comparison: Any, result: Any) -> str:
    """Return one comparison's ``tabular``, rounded as the plot is. It needs no package."""
    counts, overall, alpha = comparison.counts, comparison.overall, result.alpha
    error = column_error(forest_table(comparison, alpha), "effect", counts.measure)
    unit = "events/n" if overall.events_treated is not None else "n"
    names = counts.labels.treated or "treated", counts.labels.control or "control"
    of_log = " of the log" if counts.measure.is_ratio else ""
    header = ["Subgroup", *(f"{name}, {unit}" for name in names)]
    header += [f"{counts.measure.kind.title.capitalize()} ({percent(1 - alpha)} interval)"]
    lines = [r"\begin{tabular}{lrrrrr}", r"\hline"]
    lines += [_row([*header, f"SE{of_log}", "Simultaneous interval"]), r"\hline"]
    for line in forest_lines(comparison, alpha, error):
        if line.row is None:
            heading = r"\multicolumn{3}{l}{\textbf{" + _escape(line.text) + "}}"
            lines.append(heading + r" & \multicolumn{3}{r}{" + _escape(line.note) + r"} \\")
            continue
        *cells, simultaneous = line.cells
        raw = getattr(line.row, "raw_standard_error", math.nan)
        indent = "" if line.row.tier == "everyone" else r"\quad "
        lines.append(
            indent
            + _row([line.text, *cells, figure(raw, overall.standard_error / 10), simultaneous])
        )
    note = f"Outcome: {comparison.names['outcome']}." + (
        f" By {comparison.model}." if comparison.model else ""
    )
    lines += [r"\hline", r"\multicolumn{6}{l}{" + _escape(note) + r"} \\", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _row(cells: list[str]) -> str:
    return " & ".join(map(_escape, cells)) + r" \\"


def _escape(text: str) -> str:
    return "".join(LATEX.get(sign, sign) for sign in re.sub(r"[\x00-\x1f]", " ", text))
