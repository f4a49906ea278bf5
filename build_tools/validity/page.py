"""The study's page, from its tables and the measured rates."""

from collections.abc import Iterator, Mapping, Sequence

from ..pages import paragraph, table
from .catalogue import CELLS
from .cells import STANDARD_ERRORS, Rate
from .tables import SECTIONS, Entry, Figure, Table

Results = Mapping[str, Sequence[Rate]]


def render(sections: Mapping[str, str], old_page: str = "") -> Iterator[str]:
    """A section that was not run keeps the text that it has in ``old_page``."""
    yield "<!-- `make validity` writes this page. Its text is in build_tools/validity. -->"
    yield "# Error rates and power"
    yield paragraph(
        f"""Each figure is a mean over simulated studies, with its standard error in brackets.
        Settings are the defaults unless a table says otherwise. A rate in **bold** is more than
        {STANDARD_ERRORS} standard errors above the promised one. Seeds follow from each cell's
        name. The designs are in `build_tools/validity`, with more cells for other options and
        sizes. The tests pool the first runs of every cell that has a bound. `make validity` writes
        this page, `make validity ONLY="--section explorer"` one section of it, and
        `make validity ONLY="words of its name"` prints one cell."""
    )
    old = dict(part.strip().split("\n\n", 1) for part in old_page.split("\n## ")[1:])
    for title in SECTIONS:
        if text := sections.get(title, old.get(title)):
            yield f"## {title}\n\n{text}"


def render_section(title: str, results: Results, seconds: float, machine: str) -> str:
    n_runs = max(rates[0].n_runs for rates in results.values())
    method = f"{n_runs:,} runs of each design took {seconds / 60:.0f} minutes on {machine}."
    parts = [" ".join([*_verdict(results), method]), *SECTIONS[title]]
    return "\n\n".join(_table(p, results) if isinstance(p, Table) else paragraph(p) for p in parts)


def _verdict(results: Results) -> Iterator[str]:
    promises = [
        (rate.errors_above(cell.at_most), rate, cell)
        for name, rates in results.items()
        if (cell := CELLS[name]).at_most is not None
        for rate in rates[: cell.n_errors]
    ]
    if not promises:
        return
    n_broken = sum(excess > STANDARD_ERRORS for excess, _, _ in promises)
    excess, rate, cell = max(promises, key=lambda promise: promise[0])
    yield (
        f"""**{n_broken or "None"} of {len(promises)} promised error rates
        {"is" if n_broken < 2 else "are"} exceeded by more than {STANDARD_ERRORS} standard
        errors.** The highest is "{cell.name}": {rate.value:.3f} against {cell.at_most:g}, or
        {excess:.1f} standard errors."""
    )
    if failed := [name for name, rates in results.items() if not CELLS[name].holds(rates)]:
        yield f"These cells miss their promise or their floor for power: {'; '.join(failed)}."


def _table(layout: Table, results: Results) -> str:
    def text(entry: Entry) -> str:
        if not isinstance(entry, Figure):
            return entry
        rate = results[entry.cell][entry.position]
        promise = layout.promised if entry.is_error else None
        is_high = promise is not None and rate.errors_above(promise) > STANDARD_ERRORS
        return f"**{rate}**" if is_high else str(rate)

    promised = [] if layout.promised is None else [f"{layout.promised:g}"]
    header = [layout.header[0], *["promised"] * len(promised), *layout.header[1:]]
    return table(header, ([text(row[0]), *promised, *map(text, row[1:])] for row in layout.rows))
