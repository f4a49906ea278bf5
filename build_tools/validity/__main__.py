"""Run the simulations in full: ``make validity``, or ``make validity ONLY="tree power"``."""

import argparse
import sys

from . import bands, effect, honest, interactive, masking, matched, objectives, scan, tree

PARTS = (effect, tree, objectives, scan, bands, interactive, masking, matched, honest)
CELLS = [cell for part in PARTS for cell in part.CELLS]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the cells whose name holds all of these")
    parser.add_argument("--runs", type=int, help="runs for each cell, instead of its own number")
    options = parser.parse_args()
    print("| cell | bound | measured (s.e.) | runs | |\n|---|---|---|---|---|")
    n_failed = 0
    for cell in CELLS:
        if not all(word in cell.name for word in options.words):
            continue
        n_runs = options.runs or cell.n_runs
        rates = cell.measure(n_runs, n_jobs=-1)
        failed = cell.has_bound and not cell.holds(rates, n_runs)
        n_failed += failed
        bounds = {"≤": cell.at_most, "≥": cell.at_least}
        bound = ", ".join(
            f"{sign} {value:.2f}" for sign, value in bounds.items() if value is not None
        )
        figures = f"{', '.join(map(str, rates))} | {n_runs}"
        print(f"| {cell.name} | {bound} | {figures} | {'FAILED' * failed} |", flush=True)
    return 1 if n_failed else 0


if __name__ == "__main__":
    sys.exit(main())
