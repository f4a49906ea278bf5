"""Subgroups as rules that people, JSON and SQL can read."""

from .algebra import amend, move_columns, take_out, union, without_missing
from .conditions import AtLeast, Condition, DateRange, Interval, Levels, any_value
from .rule import Rule, RuleReader
from .simplify import Box, narrow, simplify
from .sql import SQLWriter
