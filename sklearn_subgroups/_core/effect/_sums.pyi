from ..typing import Codes, Floats, Ints

class RowSums:
    values: memoryview
    weight: memoryview
    ends: Ints
    totals: Floats
    means: Floats
    def __init__(
        self,
        values: Floats,
        weight: Floats,
        arm: Codes,
        mask: Floats | None = None,
        ends: Ints | None = None,
    ) -> None: ...
    def centre(self, loadings: Floats) -> Floats: ...
    def add_by_group(self, out: Floats, group: Ints, start_row: int, end_row: int) -> None: ...
    def gram(self, group: Ints | None, factor: Floats) -> Floats: ...
    def cubes(self, loadings: Floats) -> Floats: ...
