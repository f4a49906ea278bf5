"""The library's errors and warnings."""

import sys
import warnings
from collections.abc import Mapping
from types import FrameType

LIBRARIES = ("sklearn_subgroups", "sklearn", "joblib")

# Parts of messages for which the command has words of its own.
TREE, BANDS = "SignificanceTreeClassifier", "GATESBands"
EXPLORER = "SubgroupExplorer"
I3, MATCHED = "CrossfitI3", "MatchedSubgroupSelector"
OF_X, DROP_IT = " of X", "Drop it from X"
IGNORE_GAPS = 'missing="ignore"'
SEEDS = "None, an integer of at least 0, or a numpy RandomState or Generator"
USE_FOLDS = " In cross-validation, use sklearn_subgroups.model_selection.TreatmentKFold."


class InputError(ValueError):
    """The data or a setting cannot be used. The message says why, and what to do."""

    def __init__(self, *parts: str) -> None:
        super().__init__("".join(parts))
        self._parts = parts

    def _in_words(self, words: Mapping[str, str]) -> str:
        """The message for another interface, which has its own ``words`` for some parts."""
        return "".join(words.get(part, part) for part in self._parts)


class InputTypeError(InputError, TypeError):
    """An input is of a kind that cannot be used."""


class FormatVersionError(InputError):
    """A saved file has a format that this release cannot read."""


class SubgroupWarning(UserWarning):
    """The analysis goes on, but something may make it mislead."""


class DesignWarning(SubgroupWarning):
    """The data suggest that the experiment is not as described. The analysis is unchanged."""


class MissingDataWarning(SubgroupWarning):
    """Rows with missing values take no part."""


def warn(message: str, category: type[SubgroupWarning] = SubgroupWarning) -> None:
    """Warn at the user's own line, however deep the call."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
