"""Run the benchmarks: ``make bench``, or ``make bench ONLY=tree-small``."""

import argparse
import platform
from importlib.metadata import PackageNotFoundError, version

from threadpoolctl import threadpool_limits

from . import bands, forest, interactive, matched, report, scan, tree

CASES = {
    **tree.CASES,
    **forest.CASES,
    **scan.CASES,
    **bands.CASES,
    **interactive.CASES,
    **matched.CASES,
    **report.CASES,
}
PACKAGES = ("numpy", "scikit-learn", "econml", "causalml", "aif360")


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*", help=f"any of {', '.join(CASES)}, or their starts")
    prefixes = tuple(parser.parse_args().prefixes) or ("",)
    chosen = [case for name, case in CASES.items() if name.startswith(prefixes)]
    if not chosen:
        parser.error(f"no case starts with {' or '.join(prefixes)}")
    versions = ", ".join(f"{package} {_version(package)}" for package in PACKAGES)
    print(f"Python {platform.python_version()} on {platform.machine()}; {versions}.")
    print(
        "One thread unless a line says otherwise. A ratio is a line's time over the first line's."
    )
    with threadpool_limits(1):
        for case in chosen:
            case()


if __name__ == "__main__":
    main()
