"""Read data files as people save them, and misread nothing in silence."""

from .columns import ColumnReader
from .names import find_name, fold
from .sheet import Sheet, read_sheet
