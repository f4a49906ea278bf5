"""Read data files as people save them, and misread nothing in silence."""

from ..._core.text.spelling import fold
from .columns import ColumnReader
from .names import find_name
from .reading import drop_empty_rows, read_sheet
from .sheet import Sheet, as_text
