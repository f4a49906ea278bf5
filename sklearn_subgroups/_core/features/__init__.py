"""Reading ``X`` as it is, and coding each column as one byte per row."""

from ._binning import bin_numbers
from ._lookup import add_code_values, sum_by_code
from ._pooling import pool_values
from .coding import MISSING, Binned, Feature, code_table, is_identifier, recode, without_identifiers
from .edges import choose_cuts, distinct_values, off_the_values, shortest_number, write_cut
from .encoding import Encoding, check_encoding_memory
from .leaks import check_no_leak
from .pooling import pool_table
from .table import Table, read_costs
from .values import DATE, NOMINAL, NUMBER, ORDERED, Level, match_levels, read_dates, read_numbers
