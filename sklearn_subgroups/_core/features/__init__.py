"""Reading ``X`` as it is, and coding each column as one byte per row."""

from ._lookup import add_code_values
from .coding import MISSING, Binned, Feature, code_table
from .leaks import check_no_leak
from .table import Table
