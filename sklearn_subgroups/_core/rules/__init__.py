"""Subgroups as rules that people, JSON and SQL can read."""

from .conditions import Condition, DateRange, Interval, Levels, any_value
from .rule import Rule
from .simplify import Box, narrow, simplify

__all__ = [
    "Box",
    "Condition",
    "DateRange",
    "Interval",
    "Levels",
    "Rule",
    "any_value",
    "narrow",
    "simplify",
]
