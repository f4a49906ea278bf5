"""The library's errors and warnings. Each has a code, so that no program need read its words."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from types import FrameType

LIBRARIES = ("sklearn_subgroups", "sklearn", "joblib")


class Phrase(str):
    """Part of a message, with other words for those who use the command."""

    command: str

    def __new__(cls, python: str, command: str = "") -> "Phrase":
        phrase = super().__new__(cls, python)
        phrase.command = command
        return phrase


def on_command(parts: Iterable[str]) -> str:
    """Join a message's parts in the command's words."""
    return "".join(part.command if isinstance(part, Phrase) else part for part in parts)


EXPLORER = Phrase("SubgroupExplorer", "'explore'")
TREE = Phrase("SignificanceTreeClassifier", "--method tree")
FOREST = Phrase("SignificanceForestClassifier", "--method forest")
SCAN = Phrase("TESSScanner", "--method scan")
BANDS = Phrase("GATESBands", "--method bands")
I3 = Phrase("CrossfitI3", "--method individuals")
MATCHED = Phrase("MatchedSubgroupSelector", "--method matched")
ESTIMATOR_NAMES = {str(name): name for name in (EXPLORER, TREE, FOREST, SCAN, BANDS, I3, MATCHED)}

OF_X = Phrase(" of X", "")
DROP_IT = Phrase("Drop it from X", "Leave it out with --exclude")
USE_FOLDS = Phrase(
    " In cross-validation, use sklearn_subgroups.model_selection.TreatmentKFold.", ""
)


class InputError(ValueError):
    """The data or a setting cannot be used. The message says why, and what to do.

    Attributes
    ----------
    code : str
        The kind of fault, such as ``"missing_values"``. Unlike the message, it stays the same
        between releases.
    parameter : str or None
        The parameter whose value is at fault, if one is. The message then starts with it.
    """

    code = "invalid_input"

    def __init__(self, *parts: str, code: str | None = None, parameter: str | None = None) -> None:
        message = "".join(parts)  # after a parameter it starts with the value, or with a space
        super().__init__(
            f"{parameter}{'=' * (message[:1] != ' ')}{message}" if parameter else message
        )
        self.code = code or ("invalid_parameter" if parameter else self.code)
        self.parameter, self._parts = parameter, parts


class InputTypeError(InputError, TypeError):
    """An input is of a kind that cannot be used."""

    code = "invalid_type"


class FormatVersionError(InputError):
    """A saved file has a format that this release cannot read."""

    code = "format_version"


class DesignError(InputError):
    """The data show that the experiment is not as described, so its analysis would be void.

    Attributes
    ----------
    checks : tuple of str
        The names of the checks that failed. ``waive=`` takes them.
    code : str
        The first of those.
    """

    def __init__(self, *parts: str, checks: Sequence[str] = ()) -> None:
        super().__init__(*parts, code=next(iter(checks), None))
        self.checks = tuple(checks)


class SubgroupWarning(UserWarning):
    """The analysis goes on, but there is something to know about it.

    Attributes
    ----------
    code : str
        What it is about. Unlike the message, it stays the same between releases.
    """

    def __init__(self, *parts: str, code: str = "") -> None:
        super().__init__("".join(parts))
        self.code, self._parts = code, parts


class DesignWarning(SubgroupWarning):
    """A design check failed, and was waived. ``code`` is the check's name."""


class MissingDataWarning(SubgroupWarning):
    """Rows with missing values take no part."""


def warn(*parts: str, code: str, category: type[SubgroupWarning] = SubgroupWarning) -> None:
    """Warn at the user's own line, however deep the call."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(category(*parts, code=code), stacklevel=level)
