"""Reading ``X`` as it is, and coding each column as one byte per row."""

from .coding import MISSING, Coded, Feature, code_table
from .leaks import check_no_leak
from .table import Table

__all__ = ["MISSING", "Coded", "Feature", "Table", "check_no_leak", "code_table"]
