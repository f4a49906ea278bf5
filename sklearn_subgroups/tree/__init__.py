"""Significance trees: the subgroup in which an effect is easiest to prove."""

from ._classifier import SignificanceTreeClassifier

__all__ = ["SignificanceTreeClassifier"]
