"""Whether each row is one unit that was randomised once.

Each function gets columns that may or may not be features, for the ``sample`` of the target's rows.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..errors import Phrase
from ..features import Binned
from ..frames import holds_numbers
from ..target import Target, sum_by, varying_groups
from ..typing import Floats, Ints
from ..wording import count, plain
from .chance import OVERWHELMING, share_evidence
from .inspection import Failure

MIN_REPEATED, MIN_PURE_SHARE = 10, 0.9
# Independent rows put at most 37% of themselves in sets of copies that have any one size.
MIN_COPIED_SHARE, MIN_COPIED_SETS = 0.6, 30
N_HASHED_FEATURES, N_HASHED_ROWS = 8, 65_536
MIN_FILLED_SHARE, MIN_CONTINUED_SHARE = 0.7, 0.9

PERSON = re.compile(
    r"(?i)user|patient|subj|person|customer|visitor|member|participant|pupil|student|account|"
    r"client|cookie|email|^(?:[pu]?id|patno|patid)$"
)
GROUP = re.compile(r"(?i)house|pair|twin|famil|couple|block|set|strat|match|site|class|school")
IMPUTATION = re.compile(r"(?i)_?imputation_?|\.imp|_mi_m|_mj|impnum")
START = re.compile(r"(?i)(?:t|time)?_?(?:start|entry|enter)(?:_?(?:time|days?|months?))?|t0|time1")
COUNT = re.compile(
    r"(?i)n|nobs|(?:.*_)?(?:count|cnt|freq|frequency)|"
    r"(?:n_|num_)?(?:users|visitors|patients|people|persons|subjects|customers|rows)"
)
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
        if (unit := _find_units(column, are_features)) is not None:
            repeats = Repeats(unit, target, sample)
            if failure := _in_both_arms(column, repeats) or _in_one_arm(column, repeats):
                suspects.append((int(unit.max()), failure))
    # A trait of whole clusters keeps to one arm too, but has fewer values than their names do.
    return max(suspects, key=lambda suspect: suspect[0])[1] if suspects else None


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
    """How the arms fall among rows that share a value."""

    def __init__(self, unit: Ints, target: Target, sample: Ints) -> None:
        rows, unit = sample[unit >= 0], unit[unit >= 0]
        is_repeated, treated = np.bincount(unit) > 1, target.treated[rows]
        arm = target.columns["arm"][rows] + 1 if target.treated_arms else 1
        arm, propensity = np.where(treated, arm, 0), target.design.propensity[rows]
        is_pure = is_repeated.copy()
        is_pure[varying_groups(arm, unit)] = False
        shares = np.bincount(arm[treated]) / max(treated.sum(), 1)
        chances = [1 - propensity, *(share * propensity for share in shares[shares > 0])]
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
        evidence = share_evidence(self.n, self.pure_share, self.pure_chance)
        return self.n >= MIN_REPEATED and evidence > OVERWHELMING


def _in_one_arm(column: pd.Series, repeats: Repeats) -> Failure | None:
    name = str(column.name)
    # Some people stray into another arm, as when they change devices.
    least = 0 if PERSON.search(name) and repeats.n > 100 else MIN_PURE_SHARE
    # If an arm has only one such value, that stands for no treatment, as a dose of 0 does.
    if repeats.pure_share <= max(least, repeats.pure_chance) or repeats.n_pure_in_rarer_arm < 2:
        return None
    if not repeats.are_unlikely:
        return None
    keep = "or keep one row for each."
    return Failure(
        "clusters",
        f"Rows with the same value in column {name!r} keep to one arm, for {repeats.n_pure:,} of "
        f"the {repeats.n:,} values that repeat. So it was not the rows that were randomised, and "
        "counting them as independent finds false effects.",
        Phrase(
            f"Declare what was randomised as the target's cluster, {keep}",
            f"Declare what was randomised with --cluster, {keep} If the file stacks visits or "
            "endpoints, choose one with --where.",
        ),
        name,
    )


def _in_both_arms(column: pd.Series, repeats: Repeats) -> Failure | None:
    name = str(column.name)
    names_people = PERSON.search(name) or (repeats.are_mostly_single and not GROUP.search(name))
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
    key = _hash_features(binned) ^ pd.util.hash_array(target.outcome)
    # Sampling by the key keeps each set of copies whole.
    rows = np.flatnonzero(key >> np.uint64(32) <= (N_HASHED_ROWS << 32) // len(key))
    unit = pd.factorize(key[rows])[0]
    n_rows_by_size = np.bincount(np.bincount(unit)[unit], minlength=1)
    if (size := int(n_rows_by_size.argmax())) < 2 or n_rows_by_size[size] < MIN_COPIED_SHARE * len(
        rows
    ):
        return
    repeats = Repeats(unit, target, rows)
    # A few sets could keep to one arm because their outcome tells it.
    if (
        repeats.n >= MIN_COPIED_SETS
        and repeats.pure_share > MIN_PURE_SHARE
        and repeats.are_unlikely
    ):
        yield Failure(
            "repeated_rows",
            f"Most rows come in sets of {size:,} copies, with the same features, arm and outcome, "
            "as stacked imputations or a faulty join leave them. Counting them as independent "
            "finds false effects.",
            ONE_FOR_EACH,
        )


def _hash_features(binned: Binned) -> np.ndarray:
    """Return an unsigned integer for each row, which is equal where its finest features are."""
    finest = np.argsort(-binned.n_bins, kind="stable")[:N_HASHED_FEATURES]
    packed = np.zeros((len(binned), N_HASHED_FEATURES), dtype=np.uint8)
    packed[:, : len(finest)] = binned.codes[finest].T
    return pd.util.hash_array(packed.view(np.uint64).ravel() + np.uint64(1))


def start_times(columns: Sequence[pd.Series], target: Target, sample: Ints) -> Iterator[Failure]:
    """Look for a column of the times at which the rows came under observation."""
    if "event" not in target.columns:
        return
    stops = target.outcome[sample]
    for column in filter(holds_numbers, columns):
        starts = column.to_numpy(np.float64)
        if (
            np.any((starts < 0) | (starts > stops))
            or len(np.unique(late := starts[starts > 0])) < 5
        ):
            continue
        is_named = START.fullmatch(str(column.name)) and np.mean(stops < late.max()) > 0.1
        if is_named or _continue_other_rows(late, starts, stops, target.outcome):
            yield Failure(
                "start_times",
                f"Column {column.name!r} looks like the time at which each row starts, as with "
                "late entry or start–stop rows. Here every row would count as at risk from time 0, "
                "which biases the effect, even with clusters declared.",
                "Such start times are not supported yet. With start–stop rows, keep one row for "
                "each person: the time from 0 to their first event, or to the end of follow-up.",
                str(column.name),
            )
            return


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


def weights_that_count(binned: Binned, target: Target) -> Iterator[Failure]:
    """Test whether the weights are the counts of a table, and not sampling weights."""
    weight = target.columns.get("weight")
    if weight is None or target.cluster is not None or not _are_counts(weight):
        return
    n_outcomes, name = len(pd.unique(target.outcome)), target.origin.names.get("weight", "weight")
    if 2 * n_outcomes > len(target):  # each row may be a shop, and its outcome a mean
        return
    arm = target.columns.get("arm", target.arm)
    cells = pd.DataFrame({"profile": _hash_features(binned), "arm": arm, "y": target.outcome})
    is_full = len(cells) >= MIN_FILLED_SHARE * cells.nunique().prod()
    if COUNT.fullmatch(name) or (is_full and not cells.duplicated().any()):
        yield _table_of_counts(name, "As sampling weights, they would lose nearly all precision.")


def ignored_counts(columns: Sequence[pd.Series], target: Target) -> Iterator[Failure]:
    """Look for a column of counts, beside a row for each arm and outcome."""
    for column in columns if "weight" not in target.columns else ():
        if COUNT.fullmatch(str(column.name)) and holds_numbers(column) and _are_counts(column):
            cells = pd.crosstab(target.treated, target.outcome)
            is_grid = (cells.nunique(axis=1) == 1).all() and cells.shape[1] > 1
            # Small arms can split evenly by chance, but their counts are then small too.
            if is_grid and column.median() > MIN_REPEATED:
                yield _table_of_counts(str(column.name), "Without them, no effect can show.")
                return


def _are_counts(values: Floats | pd.Series) -> bool:
    return bool(values.max() > 1 and values.min() >= 0 and not np.any(np.floor(values) < values))


def _table_of_counts(name: str, harm: str) -> Failure:
    question = "Does each row stand for that many people? If so,"
    return Failure(
        "counts",
        f"Column {plain(name)!r} holds whole numbers, and the rows look like a table of counts. "
        + harm,
        Phrase(
            f"{question} give each a row of their own, as in "
            f"frame.loc[frame.index.repeat(frame[{name!r}])], and pass no weight.",
            f"{question} pass that column as --count, and no --weight.",
        ),
    )
