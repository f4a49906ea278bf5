"""Subgroups as rules that people, JSON and SQL can read."""

from .algebra import amend, move_columns, without_missing
from .conditions import AtLeast, Condition, DateRange, Interval, Levels, any_value
from .rule import Rule
from .simplify import Box, narrow, simplify
