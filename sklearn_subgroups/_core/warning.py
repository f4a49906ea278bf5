"""Warnings that point at the user's own line, however deep the call."""

import sys
import warnings
from types import FrameType

LIBRARIES = ("sklearn_subgroups", "sklearn", "joblib")


def warn(message: str) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
