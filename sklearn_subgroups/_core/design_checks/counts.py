"""Whether the rows are people, or the lines of a table that counts people."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..errors import Phrase
from ..features import Binned
from ..frames import holds_numbers
from ..target import Target
from ..typing import Floats, Ints
from .inspection import Failure
from .units import hash_features

MIN_FILLED_SHARE, MIN_OUTCOMES_PER_CELL, MIN_MEDIAN_COUNT = 0.7, 1.4, 10
MAX_LEVELS, MAX_AMOUNTS = 5, 10

PLAIN_COUNT = re.compile(r"(?i)n|nobs|count|cnt|freq|frequency")
COUNT = re.compile(
    r"(?i)n|nobs|(?:.*_)?(?:count|cnt|freq|frequency)|"
    r"(?:n_|num_)?(?:users|visitors|patients|people|persons|subjects|customers|rows)"
)


def weights_that_count(binned: Binned, target: Target) -> Iterator[Failure]:
    """Test whether the weights are the counts of a table, and not sampling weights."""
    weight = target.columns.get("weight")
    if weight is None or target.cluster is not None or not _are_counts(weight):
        return
    if 2 * len(pd.unique(target.outcome)) > len(target) or _are_means(target.outcome):
        return  # each row may be a shop
    name = target.origin.names.get("weight", "weight")
    arm = target.columns.get("arm", target.arm)
    cells = pd.DataFrame({"profile": hash_features(binned), "arm": arm, "y": target.outcome})
    is_full = len(cells) >= MIN_FILLED_SHARE * cells.nunique().prod()
    if COUNT.fullmatch(name) or (is_full and not cells.duplicated().any()):
        yield _table_of_counts(name, "As sampling weights, they would lose nearly all precision.")


def ignored_counts(columns: Sequence[pd.Series], target: Target, sample: Ints) -> Iterator[Failure]:
    """Look for a column of counts, beside a row for each profile, arm and outcome."""
    if "weight" in target.columns or not target.has_arms:
        return
    for column in columns:
        name = str(column.name)
        if not (COUNT.fullmatch(name) and holds_numbers(column) and _are_counts(column)):
            continue
        if _is_grid(column, target) or _lists_outcomes(column, columns, target, sample):
            yield _table_of_counts(name, "Without them, no effect can show.")
            return


def _is_grid(counts: pd.Series, target: Target) -> bool:
    """Whether each arm has as many rows of one outcome as of any other."""
    # Small arms can split evenly by chance, but their counts are then small too.
    if counts.median() <= MIN_MEDIAN_COUNT or 2 * len(pd.unique(target.outcome)) > len(target):
        return False
    cells = pd.crosstab(target.treated, target.outcome)
    return bool((cells.nunique(axis=1) == 1).all() and cells.shape[1] > 1)


def _lists_outcomes(
    counts: pd.Series, columns: Sequence[pd.Series], target: Target, sample: Ints
) -> bool:
    """Whether rows that are alike tend to differ in outcome, and never repeat it, as people do."""
    if len(pd.unique(outcome := target.outcome[sample])) > MAX_LEVELS:
        return False
    texts = (column.astype(str).to_numpy() for column in columns if column is not counts)
    # A line's number, or its percentage, is no part of its profile.
    profile = [text for text in texts if 3 * len(pd.unique(text)) <= len(sample)]
    cells = pd.Series(outcome).groupby([target.columns.get("arm", target.arm)[sample], *profile])
    # Levels of the outcome may have been merged, as "none" and "some" against "marked".
    most_alike = MAX_LEVELS - 1 if PLAIN_COUNT.fullmatch(str(counts.name)) else 1
    is_listed = cells.nunique().mean() >= MIN_OUTCOMES_PER_CELL
    return bool(is_listed and cells.value_counts().max() <= most_alike)


def counted_summaries(name: str, target: Target) -> Iterator[Failure]:
    """Test whether the outcome is a mean or a total of the people that column ``name`` counts."""
    outcome, treated = target.outcome, target.treated
    is_shared = np.isin(outcome, np.intersect1d(outcome[treated], outcome[~treated]))
    if _are_means(outcome) or (is_shared.mean() < 0.5 and len(pd.unique(outcome)) > 2):
        yield Failure(
            "counts",
            f"The outcome looks like a mean or a total of the people in column {name!r}. To give "
            "it to each of them would hide how they vary, and find false effects.",
            "If the rows themselves were randomised, pass that column as --weight for a mean, or "
            "as --denominator for a total. If people were, write a row for each outcome, such as "
            "one for those who bought and one for the rest.",
        )


def _are_means(outcome: Floats) -> bool:
    """Return whether the outcome has fractions, and more values than a list of prices has."""
    return bool(np.any(np.floor(outcome) < outcome)) and len(pd.unique(outcome)) > MAX_AMOUNTS


def _are_counts(values: Floats | pd.Series) -> bool:
    return bool(values.max() > 1 and values.min() >= 0 and not np.any(np.floor(values) < values))


def _table_of_counts(name: str, harm: str) -> Failure:
    """Return the failure for counts in column ``name``. ``harm`` says what they would do."""
    question = (
        "Does each row stand for that many people, who were randomised one by one and each had "
        "just that outcome? If so,"
    )
    return Failure(
        "counts",
        f"Column {name!r} holds whole numbers, and the rows look like a table of counts. {harm}",
        Phrase(
            f"{question} give each a row of their own, as in "
            f"frame.loc[frame.index.repeat(frame[{name!r}])], and pass no weight.",
            f"{question} pass that column as --count, and no --weight.",
        ),
    )
