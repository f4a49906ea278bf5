"""Run the benchmarks and write their page; or just those whose names start like this."""

import argparse
import re
import time
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

from .. import pages
from ..pages import DOC, Store, describe_machine, paragraph, write_page
from . import (
    bands,
    defaults,
    endpoints,
    explorer,
    forest,
    grid,
    interactive,
    matched,
    model,
    policy,
    report,
    scan,
    table,
    tree,
)
from .harness import MAX_REPEATS, SECONDS_TO_REPEAT, Result

OURS = (defaults, explorer, endpoints, table, model, policy)
PARTS = (*OURS, tree, forest, scan, bands, interactive, matched, report, grid)
CASES = {name: case for part in PARTS for name, case in part.CASES.items()}
PAGE = DOC / "speed.md"
PACKAGES = ("scikit-learn", "numpy", "pandas", "econml", "causalml", "aif360")


def section(result: Result) -> Iterator[str]:
    yield f"## {result.title}"
    yield pages.table(result.header, result.rows)
    if result.note:
        yield paragraph(result.note)


def introduction(seconds: float) -> Iterator[str]:
    yield "<!-- `make bench` writes this page. Its text is in build_tools/benchmarks. -->"
    yield "# Speed and memory"
    yield paragraph(
        f"""The calls of a table take turns in one process, each for about {SECONDS_TO_REPEAT:.0f}
        seconds or {MAX_REPEATS} times, and at least once. The best time counts. A *ratio* is a
        line's time over the first line's, and *MB* is the peak memory that a call adds to its
        input. All use one thread unless they say otherwise. Trust the ratios more than the seconds:
        on a shared machine those vary by half."""
    )
    yield paragraph(
        f"""`make bench` writes this page, and `make bench ONLY=tree` some of its tables. The whole
        took {seconds / 60:.0f} minutes on {describe_machine(*PACKAGES)}."""
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*", help=f"any of {', '.join(CASES)}, or their starts")
    parser.add_argument("--resume", action="store_true", help="keep the cases that have been run")
    options = parser.parse_args()
    names = [name for name in CASES if name.startswith(tuple(options.prefixes) or "")]
    if not names:
        parser.error(f"no case starts with {' or '.join(options.prefixes)}")
    store, parts = Store("benchmarks"), []
    with threadpool_limits(1):
        for name in names:
            if not (options.resume and name in store):
                started = time.perf_counter()
                store.put(name, {"result": vars(CASES[name]())}, started)
            parts.append("\n\n".join(section(Result(**store[name]["result"]))))
            print(parts[-1], end="\n\n", flush=True)
    if options.prefixes:
        write_page(PAGE, _in_place(parts, PAGE.read_text(encoding="utf-8")))
    else:
        write_page(PAGE, [*introduction(store.seconds(names)), *parts])


def _in_place(parts: list[str], page: str) -> list[str]:
    """Return the page's parts, with these in place of those of the same title."""
    old = re.split(r"\n\n(?=## )", page.strip())
    return list({part.partition("\n")[0]: part for part in (*old, *parts)}.values())


if __name__ == "__main__":
    main()
