"""Significance trees and forests: the subgroup in which an effect is easiest to prove."""

from ._classifier import SignificanceTreeClassifier
from ._forest import SignificanceForestClassifier

__all__ = ["SignificanceForestClassifier", "SignificanceTreeClassifier"]
