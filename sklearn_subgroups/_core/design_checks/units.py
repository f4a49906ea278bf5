"""Whether each row is one unit that was randomised once.

Each function gets columns that may or may not be features, for the ``sample`` of the target's rows.
"""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import Phrase
from ..features import Binned
from ..frames import holds_numbers
from ..target import Target, cross, sum_by, varying_groups
from ..text.wording import count
from ..typing import Floats, Ints
from .balance import or_not_randomised
from .chance import OVERWHELMING, share_evidence
from .inspection import Failure

MIN_REPEATED, MIN_PURE_SHARE = 10, 0.9
# Independent rows put at most 37% of themselves in sets of copies that have any one size.
MIN_COPIED_SHARE, MIN_COPIED_SETS = 0.6, 30
N_HASHED_FEATURES, N_HASHED_ROWS = 8, 65_536
MIN_CONTINUED_SHARE = 0.9

PEOPLE = (
    "user|patient|subj(?:ect)?|person|customer|visitor|member|participant|pupil|student|account|"
    "client|cookie|email"
)
PERSON = re.compile(
    rf"(?i){PEOPLE}|[pu]?id|patno|patid|"
    rf".*(?:{PEOPLE})(?:[\W_].*)?(?:id|no|nr|num|number|key|code|name|hash|address)"
)
SITE = re.compile(r"(?i)(?:site|cent(?:re|er)|clinic|hospital|school|study)[\W_]?(?:id|no)?")
# These differ between the arms by design, and are dealt to each row within its arm.
VARIANT = re.compile(
    r"(?i)(?:.*[\W_])?(?:creative|variant|template|lot|kit|dose)(?:[\W_].*|id|no)?"
)
GROUP = re.compile(r"(?i)house|pair|twin|famil|couple|block|set|strat|match|site|class|school")
IMPUTATION = re.compile(r"(?i)_?imputation_?|\.imp|_mi_m|_mj|impnum")
START = re.compile(r"(?i)(?:t|time)?_?(?:start|entry|enter)(?:_?(?:time|days?|months?))?|t0|time1")
ONE_FOR_EACH = (
    "Keep one row for each person. Analyse imputed copies one at a time, and pool their results by "
    "Rubin's rules."
)


def check_units(
    columns: Sequence[pd.Series], target: Target, sample: Ints, are_features: bool
) -> Failure | None:
    """Return the likeliest reason why rows share a unit, if the columns show that they do."""
    for column in columns:
        if IMPUTATION.fullmatch(str(column.name)) and (n_copies := column.nunique()) > 1:
            return Failure(
                "repeated_rows",
                f"Column {column.name!r} numbers {n_copies:,} imputations, so each person has "
                "several rows. Counting them as independent finds false effects.",
                Phrase(
                    ONE_FOR_EACH,
                    f"{ONE_FOR_EACH} Select a copy as in --where {column.name}=1.",
                ),
            )
    if target.cluster is not None:
        return None
    suspects = []
    for column in columns:
        name = str(column.name)
        if VARIANT.fullmatch(name) or (unit := _find_units(column, are_features)) is None:
            continue
        repeats = Repeats(unit, target, sample)
        failure = _in_both_arms(name, repeats) or _in_one_arm(name, repeats)
        if failure := failure or _in_split_plots(name, unit, target, sample):
            suspects.append((int(unit.max()), failure))
        # People's numbers may restart at each site.
        if PERSON.fullmatch(name) and repeats.n_pure < repeats.n:
            for site, code in _sites(columns, target, sample):
                within = np.where(unit < 0, -1, cross(unit + 1, code + 1))
                if failure := _in_one_arm(name, Repeats(within, target, sample), site):
                    suspects.append((int(within.max()), failure))
    if not suspects:
        return None
    # A trait of whole clusters keeps to one arm too, but has fewer values than their names do.
    failure = max(suspects, key=lambda suspect: suspect[0])[1]
    if are_features and failure.check == "clusters" and not PERSON.fullmatch(str(failure.column)):
        # In a cohort, the values of a strong confounder keep to one arm too.
        return replace(failure, remedy=or_not_randomised(failure.remedy, target))
    return failure


def _sites(
    columns: Sequence[pd.Series], target: Target, sample: Ints
) -> Iterator[tuple[str, Ints]]:
    """Yield the name and the codes of each column that may hold sites, and of the strata."""
    for column in columns:
        if SITE.fullmatch(str(column.name)):
            yield str(column.name), pd.factorize(column)[0]
    if target.stratum is not None:
        yield target.origin.names.get("stratum", "stratum"), target.stratum[sample]


def _find_units(column: pd.Series, is_feature: bool) -> Ints | None:
    """Return a code for each row's value, or −1; or None if too few values repeat to name units."""
    values = column.to_numpy() if holds_numbers(column) else column
    if not is_feature and values.dtype.kind in "if":
        # Any other column may come after treatment, as a dose or a product with the arm does.
        if np.any(np.floor(values) < values):
            return None
        values = abs(values)
    try:
        unit, distinct = pd.factorize(values)
    except TypeError:  # lists name nobody
        return None
    return unit if MIN_REPEATED <= len(distinct) <= np.sum(unit >= 0) - MIN_REPEATED else None


class Repeats:
    """How the arms fall among rows that share a value: all arms, or control and one ``arm``."""

    def __init__(self, unit: Ints, target: Target, sample: Ints, arm: int | None = None) -> None:
        if arm is not None:
            unit = np.where(np.isin(target.design.arm[sample], (0, arm)), unit, -1)
        rows, unit = sample[unit >= 0], unit[unit >= 0]
        is_repeated = np.bincount(unit) > 1
        treated = target.treated[rows]
        is_pure = is_repeated.copy()
        is_pure[varying_groups(target.design.arm[rows], unit)] = False
        chances = target.design.propensities[rows].T
        if arm is not None:
            chances = chances[[0, arm]] / (chances[0] + chances[arm])
        alike = sum(np.exp(sum_by(unit, np.log(chance.clip(1e-9)))) for chance in chances)

        self.n = int(is_repeated.sum())  # values that repeat
        self.n_pure = int(is_pure.sum())  # those that keep to one arm
        n_pure_treated = int(np.count_nonzero(sum_by(unit, treated)[is_pure]))
        self.n_pure_in_rarer_arm = min(n_pure_treated, self.n_pure - n_pure_treated)
        # A sample of the rows would make any value look single.
        self.are_mostly_single = len(sample) == len(target) and 2 * self.n < len(is_repeated)
        self.n_blocks = 0 if target.block is None else len(target.design.unit_counts)
        self.pure_share = self.n_pure / max(self.n, 1)
        self.pure_chance = min(float(np.sum(alike * is_repeated)) / max(self.n, 1), 1.0)

    @property
    def are_unlikely(self) -> bool:
        """Whether the share of values that keep to one arm is too far from chance, either way."""
        evidence = share_evidence(self.n, self.pure_share, self.pure_chance)
        return self.n >= MIN_REPEATED and evidence > OVERWHELMING


def _in_one_arm(name: str, repeats: Repeats, site: str | None = None) -> Failure | None:
    """Return a failure if repeated values keep to one arm, as undeclared clusters do."""
    # Some people stray into another arm, as when they change devices.
    least = 0 if PERSON.fullmatch(name) and repeats.n > 100 and not site else MIN_PURE_SHARE
    # If an arm has only one such value, that stands for no treatment, as a dose of 0 does.
    if repeats.pure_share <= max(least, repeats.pure_chance) or repeats.n_pure_in_rarer_arm < 2:
        return None
    if not repeats.are_unlikely:
        return None
    keep = "or keep one row for each."
    if not PERSON.fullmatch(name):
        keep += " If the column only names versions of a treatment, add '_variant' to its name."
    where = f"column {name!r}" if site is None else f"columns {site!r} and {name!r}"
    flag = "--cluster" if site is None else "--cluster " + shlex.quote(f"{site},{name}")
    return Failure(
        "clusters",
        f"Rows with the same value in {where} keep to one arm, for {repeats.n_pure:,} of "
        f"the {repeats.n:,} values that repeat. So it was not the rows that were randomised, and "
        "counting them as independent finds false effects.",
        Phrase(
            f"Declare what was randomised as the target's cluster, {keep}",
            f"Declare what was randomised with {flag}, {keep} If the file stacks visits or "
            "endpoints, choose one with --where.",
        ),
        name,
    )


def _in_split_plots(name: str, unit: Ints, target: Target, sample: Ints) -> Failure | None:
    """Return a failure if one treated arm went to whole clusters, though others vary in them."""
    for arm, label in enumerate(target.arm_labels[1:] if target.treated_arms else (), 1):
        if failure := _in_one_arm(name, Repeats(unit, target, sample, arm)):
            return replace(
                failure,
                evidence=f"Take only control and the arm {label!r}. {failure.evidence}",
                remedy=Phrase(
                    "If only some arms went to whole groups, as in a split plot, pass this column "
                    "and the treatment's together as the target's cluster.",
                    "If only some arms went to whole groups, as in a split plot, give --cluster "
                    "this column and the treatment's, with a comma between them.",
                ),
            )
    return None


def _in_both_arms(name: str, repeats: Repeats) -> Failure | None:
    """Return a failure if a person's rows fall in different arms more often than by chance."""
    names_people = PERSON.fullmatch(name) or (repeats.are_mostly_single and not GROUP.search(name))
    are_declared = repeats.n_blocks > repeats.n / 2
    if not names_people or are_declared or repeats.pure_share > repeats.pure_chance / 2:
        return None
    if not repeats.are_unlikely:
        return None
    keep = (
        "Find out why. To analyse them as first assigned, keep each one's first row. If everyone "
        "got both arms by design, declare this column"
    )
    return Failure(
        "both_arms",
        f"Column {name!r} has {count(repeats.n - repeats.n_pure, 'value')} with rows in different "
        "arms, far more than chance would give. If these are people, they got both treatments and "
        "are counted twice, which dilutes any effect.",
        Phrase(f"{keep} as the target's matched_set.", f"{keep} with --matched-set."),
        name,
    )


def copied_rows(binned: Binned, target: Target) -> Iterator[Failure]:
    """Test whether most rows come in equal numbers of copies, each set in one arm."""
    if target.cluster is not None:
        return
    key = hash_features(binned) ^ pd.util.hash_array(target.outcome)
    # Sampling by the key keeps each set of copies whole.
    rows = np.flatnonzero(key >> np.uint64(32) <= (N_HASHED_ROWS << 32) // len(key))
    unit = pd.factorize(key[rows])[0]
    n_rows_by_size = np.bincount(np.bincount(unit)[unit], minlength=1)
    size = int(n_rows_by_size.argmax())
    if size < 2 or n_rows_by_size[size] < MIN_COPIED_SHARE * len(rows):
        return
    repeats = Repeats(unit, target, rows)
    # A few sets could keep to one arm because their outcome tells it.
    are_many = repeats.n >= MIN_COPIED_SETS
    if are_many and repeats.pure_share > MIN_PURE_SHARE and repeats.are_unlikely:
        yield Failure(
            "repeated_rows",
            f"Most rows come in sets of {size:,} copies, with the same features, arm and outcome, "
            "as stacked imputations or a faulty join leave them. Counting them as independent "
            "finds false effects.",
            ONE_FOR_EACH,
        )


def hash_features(binned: Binned) -> np.ndarray:
    """Return an unsigned integer for each row, which is equal where its finest features are."""
    finest = np.argsort(-binned.n_bins, kind="stable")[:N_HASHED_FEATURES]
    packed = np.zeros((len(binned), N_HASHED_FEATURES), dtype=np.uint8)
    packed[:, : len(finest)] = binned.codes[finest].T
    return pd.util.hash_array(packed.view(np.uint64).ravel() + np.uint64(1))


def start_times(columns: Sequence[pd.Series], target: Target, sample: Ints) -> Iterator[Failure]:
    """Look for a column of the times at which the rows came under observation."""
    if "event" not in target.columns or "start" in target.columns:
        return
    stops = target.outcome[sample]
    for column in filter(holds_numbers, columns):
        starts = column.to_numpy(np.float64)
        if np.any((starts < 0) | (starts > stops)):
            continue
        if len(np.unique(late := starts[starts > 0])) < 5:
            continue
        is_named = START.fullmatch(str(column.name)) and np.mean(stops < late.max()) > 0.1
        if is_named or _continue_other_rows(late, starts, stops, target.outcome):
            yield Failure(
                "start_times",
                f"Column {column.name!r} looks like the time at which each row starts, as with "
                "late entry or start–stop rows. Here every row would count as at risk from time 0, "
                "which biases the effect, even with clusters declared.",
                Phrase(
                    "If it is, drop it from X, and pass it to make_target as start=. If people "
                    "have several rows, name them as the cluster.",
                    f"If it is, pass --start {shlex.quote(str(column.name))}. If people have "
                    "several rows, name them with --cluster.",
                ),
                str(column.name),
            )
            return


def unnamed_people(target: Target) -> Iterator[Failure]:
    """Look for start–stop rows that continue one another, when no cluster says whose they are."""
    if (starts := target.columns.get("start")) is None or target.cluster is not None:
        return
    for is_in_arm in (target.treated, ~target.treated):
        own, stops = starts[is_in_arm], target.outcome[is_in_arm]
        if not (len(late := own[own > 0]) and _continue_other_rows(late, own, stops, stops)):
            return
    if np.count_nonzero(starts) >= MIN_REPEATED:
        yield Failure(
            "start_times",
            "The rows that start late start just when another of their arm stops, so people seem "
            "to have several rows. Taken for different people, they would make the intervals too "
            "narrow.",
            Phrase("Name the people as the target's cluster.", "Name the people with --cluster."),
        )


def _continue_other_rows(late: Floats, starts: Floats, stops: Floats, all_stops: Floats) -> bool:
    """Whether nearly every late start is the stop of a row of its own, and others start at 0."""
    if not np.any(starts == 0) or np.mean(starts < stops) < MIN_CONTINUED_SHARE:
        return False
    n_starts = pd.Series(late).value_counts()
    n_stops = pd.Series(all_stops).value_counts().reindex(n_starts.index, fill_value=0)
    # A small count, such as of earlier illnesses, has few values, and each could be some row's
    # stop.
    is_spread = np.mean(stops < late.max()) > 0.25
    return bool(is_spread and np.minimum(n_starts, n_stops).sum() > MIN_CONTINUED_SHARE * len(late))
