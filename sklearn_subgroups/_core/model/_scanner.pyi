from ..typing import Codes, Floats, Ints
from .basis import Basis

TERM_LENGTH: int

class Product:
    n_rows: int
    def __init__(self, basis: Basis, curves: Floats, cells: Codes) -> None: ...
    def add_terms(self, terms: Ints, sizes: Floats, out: Floats) -> None: ...

class Scanner(Product):
    n_passes: int
    def __init__(
        self,
        basis: Basis,
        curves: Floats,
        group_means: Floats,
        cells: Codes,
        residual: Floats,
        information: Floats,
        inflation: Floats,
    ) -> None: ...
    def scores_of(self, factors: Ints) -> Floats: ...
    def sums_by_cell(self) -> Floats: ...
