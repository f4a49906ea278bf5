"""The command's flags."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__, bands, interactive, matched, scan, tree
from .._core.parameters import ALTERNATIVES
from .._core.target import COLUMNS

METHODS: dict[str, Any] = {
    "tree": tree.SignificanceTreeClassifier,
    "forest": tree.SignificanceForestClassifier,
    "scan": scan.TESSScanner,
    "bands": bands.GATESBands,
    "individuals": interactive.CrossfitI3,
    "matched": matched.MatchedSubgroupSelector,
}
ALIASES = {"i3": "individuals", "tess": "scan", "gates": "bands"}
MANY: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COL"}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See '{self.prog} --help'.\n")


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def make_parser() -> Parser:
    parser = Parser(
        prog="sklearn-subgroups",
        description="Find who an experiment helped, and keep an error guarantee.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    _add_analyze(command("analyze", "Search a data file for a subgroup."))
    predict = command("predict", "Mark the rows of a file that are in a saved subgroup.")
    predict.add_argument(
        "model",
        type=Path,
        help="a file from --json; or from --save, which can run code, so use only your own",
    )
    _add_file(predict)
    predict.add_argument("--output", type=Path, required=True, metavar="OUT.csv")
    demo = command("demo", "Analyse the Tennessee STAR trial, and write its report.")
    demo.add_argument("--report", type=Path, default=Path("star_report.html"), metavar="OUT.html")
    return parser


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="CSV, TSV, xlsx, Parquet or Stata; up to 50 GB")
    add = parser.add_argument_group("if the file is ambiguous").add_argument
    add("--text", **MANY, help="read these as categories, though they look like numbers or dates")
    add("--decimal", choices=(".", ","), metavar="SIGN", help="the decimal sign: . or ,")
    add("--dates", choices=("day-first", "month-first"), help="how to read 01/02/2024")
    add("--encoding", help="such as cp1251; by default UTF-8, UTF-16 or Windows-1252")
    add("--sheet", help="the sheet of a workbook")


def _add_analyze(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the experiment").add_argument
    add("--outcome", required=True, metavar="COL", help="numbers, or yes and no")
    add("--treatment", required=True, metavar="COL", help="each row's arm")
    add("--treated", metavar="LABEL", help="not needed for 1/0, yes/no, or against 'control'")
    add("--control", metavar="LABEL", help="needed with three or more arms")
    for name, column in COLUMNS.items():
        one: dict[str, Any] = {"metavar": "COL|NUMBER" if column.may_be_constant else "COL"}
        spellings = dict.fromkeys([flag_of(name), f"--{name}"])
        add(*spellings, **(MANY if column.may_be_several else one), help=column.help)
    add("--observational", action="store_true", help="treatment was not randomised")
    add(
        "--missing",
        choices=("raise", "ignore"),
        default="raise",
        help="stop at, or set aside, rows with no outcome, arm or design value (default: raise)",
    )

    add = parser.add_argument_group("the search").add_argument
    add("--features", **MANY, help="measured before treatment (default: all other columns)")
    add("--exclude", **MANY, help="columns that are no features")
    add(
        "--method",
        nargs="+",
        action="extend",
        default=[],
        help=f"any of {', '.join(METHODS)} (default: tree; matched with --observational)",
    )
    add("--gamma", type=float, help="the hidden bias that 'matched' allows for (default: 1, none)")
    add("--cost", metavar="COL|NUMBER", help="of treating a row, for 'tree', 'forest' and 'bands'")
    add("--alpha", type=float, help="the error level (default: 0.05; matched 0.1; individuals 0.2)")
    add(
        "--alternative",
        choices=ALTERNATIVES,
        help="whether a higher or a lower outcome is the gain (default: greater)",
    )
    add("--seed", type=int, default=0, help="trying several voids the guarantee (default: 0)")

    add = parser.add_argument_group("outputs").add_argument
    add("--report", type=Path, metavar="OUT.html", help="one page, for people")
    add("--json", type=Path, metavar="OUT.json", help="every figure and the rule; safe to share")
    add("--save", type=Path, metavar="MODEL.joblib", help="the fitted estimator, for 'predict'")
    _add_file(parser)
