"""Run the validity study and write its page; or run and print the cells that some words name."""

import argparse
import os
import sys
import time
from pathlib import Path

from ..pages import DOC, Store, describe_machine, write_page
from .catalogue import CELLS
from .cells import N_RUNS, Rate
from .page import render, render_section
from .picture import draw
from .tables import SECTIONS, cells_of

# For the workers. Otherwise glibc returns each run's arrays to the system, which costs a fifth.
KEEP_MEMORY = {"MALLOC_TOP_PAD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the cells whose name holds all of these")
    parser.add_argument("--section", action="append", help="a word of a title; the others are kept")
    parser.add_argument("--runs", type=int, default=N_RUNS, help="for each cell")
    parser.add_argument("--resume", action="store_true", help="keep the cells that have been run")
    parser.add_argument("--output", type=Path, default=DOC / "validity.md")
    options = parser.parse_args()
    names = [name for name in CELLS if all(word in name for word in options.words)]
    if not names:
        parser.error(f"no cell's name holds {' and '.join(options.words)}")
    titles = [t for t in SECTIONS if any(w.lower() in t.lower() for w in options.section or [""])]
    if not options.words:
        names = list(dict.fromkeys(name for title in titles for name in cells_of(title)))
    os.environ.update(KEEP_MEMORY)

    store = Store(f"validity-{options.runs}")
    results: dict[str, list[Rate]] = {}
    for number, name in enumerate(names, 1):
        if not (options.resume and name in store):
            started = time.perf_counter()
            measured = CELLS[name].measure(options.runs, n_jobs=-1)
            store.put(name, {"rates": [vars(rate) for rate in measured]}, started)
        results[name] = rates = [Rate(**rate) for rate in store[name]["rates"]]
        figures = ", ".join(map(str, rates)) + " FAILED" * (not CELLS[name].holds(rates))
        print(f"[{number}/{len(names)}] {name}: {figures}", flush=True)
    if not options.words:
        machine = describe_machine("scikit-learn", "numpy")
        sections = {
            title: render_section(title, {n: results[n] for n in own}, store.seconds(own), machine)
            for title in titles
            for own in [cells_of(title)]
        }
        old = options.output.read_text(encoding="utf-8") if options.output.exists() else ""
        write_page(options.output, render(sections, old))
    if not options.words and "Trees and forests" in titles:
        draw(results, options.output.parent / "images" / "false_findings.svg")
    return int(not all(CELLS[name].holds(rates) for name, rates in results.items()))


if __name__ == "__main__":
    sys.exit(main())
