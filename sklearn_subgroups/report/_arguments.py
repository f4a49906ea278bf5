"""The command's flags."""

import argparse
import codecs
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .._core.vocabulary import ALTERNATIVES, CHECKS, DIALECTS, MEANINGS, MEASURES

METHODS = {
    "tree": "SignificanceTreeClassifier",
    "forest": "SignificanceForestClassifier",
    "scan": "TESSScanner",
    "bands": "GATESBands",
    "individuals": "CrossfitI3",
    "matched": "MatchedSubgroupSelector",
}
METAVARS = dict.fromkeys(("event", "censored", "competing", "received"), "COL[=LABELS]")
METAVARS["propensity"] = "COL|NUMBER"
MANY: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COL"}
WAYS = {"longer": "greater", "shorter": "less", "higher": "greater", "lower": "less"}


def _as_way(text: str) -> str:
    if (way := text.rpartition("=")[2]) not in WAYS:
        raise argparse.ArgumentTypeError(f"{way!r} is not one of {', '.join(WAYS)}")
    return text


def _as_count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def _as_encoding(text: str) -> str:
    try:
        return codecs.lookup(text).name
    except LookupError:
        raise argparse.ArgumentTypeError(f"{text!r} is not an encoding, such as cp1251") from None


BETTER: dict[str, Any] = {"type": _as_way, "help": f"the same in plainer words: {', '.join(WAYS)}"}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See '{self.prog} --help'.\n")

    def parse_args(self, *args: Any, **keywords: Any) -> Any:
        """Return the options, with ``--better`` taken into ``--alternative``."""
        options = super().parse_args(*args, **keywords)
        if not (given := getattr(options, "better", None)):
            return options
        sides = []
        for text in given if (is_list := isinstance(given, list)) else [given]:
            outcome, sign, way = text.rpartition("=")
            if way in ("higher", "lower") and (options.event or options.censored):
                self.error(
                    f"--better {way} could mean the time or the risk. Say longer if the event is "
                    "bad, and shorter if it is good"
                )
            sides.append(outcome + sign + WAYS[way])
        options.alternative = [*(options.alternative or ()), *sides] if is_list else sides[0]
        return options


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

    _add_explore(command("explore", "The overall effect, who differs and who is harmed."))
    _add_analyze(command("analyze", "Search a data file for a subgroup, by one of five methods."))
    _add_policy(command("policy", "Whom to treat, with what, within a budget; and what it gains."))
    _add_evaluate(command("evaluate", "Say how well a column of scores ranks rows by their gain."))
    predict = command("predict", "Mark the rows of a file by a saved subgroup or policy.")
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
    parser.add_argument(
        "file", type=Path, help="CSV, xlsx, Parquet (or a folder), Stata, SAS or SPSS"
    )
    add = parser.add_argument_group("if the file is ambiguous").add_argument
    add("--text", **MANY, help="read these as categories, though they look like numbers or dates")
    add("--decimal", choices=(".", ","), metavar="SIGN", help="the decimal sign: . or ,")
    add("--dates", choices=("day-first", "month-first"), help="how to read 01/02/2024")
    add(
        "--encoding",
        type=_as_encoding,
        help="such as cp1251; by default UTF-8, UTF-16 or Windows-1252",
    )
    add("--sheet", help="the sheet of a workbook")
    add(
        "--skip-rows",
        type=_as_count,
        metavar="N",
        help="skip the first N rows other than the header",
    )
    codes: dict[str, Any] = MANY | {"metavar": "[COL=]CODE"}
    add("--missing-codes", **codes, help="such as -99: read these as missing, in any column or one")


def _add_experiment(
    parser: argparse.ArgumentParser, takes_several: bool, takes_arms: bool = False
) -> Callable[..., Any]:
    """Add the flags that describe the experiment, and return their group's ``add_argument``.

    With ``takes_several``, the flags take several treated arms and several outcomes; with
    ``takes_arms``, the first.
    """
    add = parser.add_argument_group("the experiment").add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    takes_arms |= takes_several
    several: dict[str, Any] = many if takes_several else {}
    add("--outcome", required=True, metavar="COL", help="numbers, or yes and no", **several)
    add("--treatment", required=True, metavar="COL", help="each row's arm")
    add(
        "--treated",
        metavar="LABEL",
        help="not needed for 1/0, yes/no, or against 'control'"
        + ("; NAME=A,B pools two labels" if takes_arms else ""),
        **(many if takes_arms else {}),
    )
    add("--control", metavar="LABEL", help="needed with three or more arms")
    labels: dict[str, Any] = MANY | {"metavar": "LABEL"}
    add("--positive", **labels, help="the outcome's labels that count as 1")
    add(
        "--negative",
        **labels,
        help="those that count as 0, if one positive label has several others",
    )
    add(
        "--order", **labels, help="the levels of an ordered outcome, from the lowest to the highest"
    )
    rows: dict[str, Any] = MANY | {"metavar": "COL=LABELS"}
    add("--where", **rows, help="use only these rows, as in PARAMCD=OS or site=1,2")
    for name, meaning in MEANINGS.items():
        if takes_arms and name == "subgroup":
            continue
        kind: dict[str, Any] = {"metavar": METAVARS.get(name, "COL")}
        if takes_several and name == "denominator":
            kind = {"action": "append", "metavar": "[OUTCOME=]COL"}
        add(flag_of(name), **(MANY if name == "stratum" else kind), help=meaning)
    measure: dict[str, Any] = {"choices": ("auto", *MEASURES), "metavar": "MEASURE"}
    if takes_several:
        measure = {"action": "append", "metavar": "[OUTCOME=]MEASURE"}
    choices = f"{', '.join(MEASURES)} (default: the first that fits); ratio gives the lift"
    add("--measure", **measure, help=choices)
    add(
        "--horizon",
        type=float,
        help="of 'rmst', 'survival' and 'incidence', in the outcome's units",
    )
    add("--count", metavar="COL", help="for a table of counts: how many people each row stands for")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="raise|ignore|[OUTCOME=]zero",
        help="stop at a blank outcome, arm or design value (the default); set such rows aside; or "
        "read a blank outcome as 0",
    )
    checks: dict[str, Any] = MANY | {"metavar": "CHECK", "choices": (*CHECKS, "all")}
    add("--waive", **checks, help="go on though these design checks fail; every result says so")
    return add


def _add_search(parser: argparse.ArgumentParser) -> Callable[..., Any]:
    """Add the flags that every search takes, and return their group's ``add_argument``."""
    group = parser.add_argument_group("the search")
    add, add_either = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add_either("--features", **MANY, help="the columns to use, all measured before treatment")
    add_either(
        "--all-features", action="store_true", help="use every column that has no other role"
    )
    add("--exclude", **MANY, help="use every column but these")
    add("--seed", type=int, default=0, help="trying several voids the guarantee (default: 0)")
    return add


def _add_outputs(parser: argparse.ArgumentParser, has_model: bool = True) -> Callable[..., Any]:
    add = parser.add_argument_group("outputs").add_argument
    add("--report", type=Path, metavar="OUT.html", help="one page, for people")
    add("--json", type=Path, metavar="OUT.json", help="every figure and the rule; safe to share")
    if has_model:
        add("--save", type=Path, metavar="MODEL.joblib", help="the fitted estimator, for 'predict'")
        add("--sql", metavar="DIALECT", help=f"print the rule for one of {', '.join(DIALECTS)}")
    _add_file(parser)
    return add


def _add_explore(parser: argparse.ArgumentParser) -> None:
    add = _add_experiment(parser, takes_several=True)
    add("--observational", action="store_true", help="treatment was not randomised")
    add(
        "--planned-size",
        type=int,
        metavar="N",
        help="the units that it is to have; the results then hold however often you look",
    )
    add = _add_search(parser)
    add(
        "--planned",
        **MANY | {"metavar": "COL[=CUTS]"},
        help="factors named beforehand, as in age=65,75 sex: always shown, with a test of each",
    )
    add("--risk-groups", type=int, metavar="N", help="also plan N groups by predicted risk")
    add("--adjust", **MANY, help="adjust for these by least squares, in place of the outcome model")
    add(
        "--conditional",
        action="store_true",
        help="fit a protocol's model with --adjust and the strata: Cox's, logistic, negative "
        "binomial or ANCOVA",
    )
    add("--depth", type=int, default=2, help="the most conditions in a rule, 0 to 3 (default: 2)")
    add("--min-size", type=int, default=40, help="the fewest rows in a subgroup (default: 40)")
    add("--alpha", type=float, default=0.05, help="the error level (default: 0.05)")
    add(
        "--alternative",
        action="append",
        metavar="[OUTCOME=]SIDE",
        help="greater if a higher outcome is the gain, or less; the tests stay two-sided",
    )
    add("--better", action="append", metavar="[OUTCOME=]WAY", **BETTER)
    add(
        "--margin",
        action="append",
        metavar="[OUTCOME=]SIZE",
        help="the change worth finding; if negative, the loss that non-inferiority allows",
    )
    add = _add_outputs(parser)
    add("--figure", type=Path, metavar="OUT.pdf", help="the forest plot, as PDF, SVG or PNG")
    add("--table", type=Path, metavar="OUT.csv", help="its figures, as CSV, xlsx or LaTeX (.tex)")
    add("--unit", default="rows", metavar="NOUN", help="what to call the rows, such as patients")


def _add_analyze(parser: argparse.ArgumentParser) -> None:
    add = _add_experiment(parser, takes_several=False)
    add("--observational", action="store_true", help="treatment was not randomised")
    add = _add_search(parser)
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
    add("--better", metavar="WAY", **BETTER)
    _add_outputs(parser)


def _add_gains(parser: argparse.ArgumentParser, takes_arms: bool) -> Callable[..., Any]:
    """Add the flags that ``policy`` and ``evaluate`` share, and return the search's ``add``."""
    add = _add_experiment(parser, takes_several=False, takes_arms=takes_arms)
    add("--observational", action="store_true", help="treatment was not randomised")
    add = _add_search(parser)
    add("--alpha", type=float, default=0.05, help="the error level (default: 0.05)")
    add(
        "--alternative",
        choices=("greater", "less"),
        help="whether a higher or a lower outcome is the gain (default: greater)",
    )
    add("--better", metavar="WAY", **BETTER)
    return add


def _add_policy(parser: argparse.ArgumentParser) -> None:
    _add_gains(parser, takes_arms=True)
    group = parser.add_argument_group("the policy")
    add, add_either = group.add_argument, group.add_mutually_exclusive_group().add_argument
    costs: dict[str, Any] = MANY | {"metavar": "[ARM=]COL|NUMBER"}
    add("--cost", **costs, help="of treating a row, in the outcome's units")
    add("--budget", type=float, help="the most mean cost for each row, treated or not")
    add("--max-share", type=float, metavar="SHARE", help="the most that may be treated, as in 0.3")
    add_either("--baseline", metavar="ARM", help="what everyone gets today (default: control)")
    add_either("--baseline-column", metavar="COL", help="each row's arm under today's policy")
    add("--depth", type=int, help="1 to 4: make the policy a tree, with rules and SQL")
    _add_outputs(parser)


def _add_evaluate(parser: argparse.ArgumentParser) -> None:
    _add_gains(parser, takes_arms=False)
    add = parser.add_argument_group("the score").add_argument
    add("--score", required=True, metavar="COL", help="not learned from these rows' outcomes")
    add("--other", metavar="COL", help="another score, to compare with it")
    add("--groups", type=int, default=5, metavar="N", help="of equal size (default: 5)")
    _add_outputs(parser, has_model=False)
