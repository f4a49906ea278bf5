from ...typing import Floats, Ints

def cox_terms(
    time: Floats,
    event: Floats,
    stratum: Ints,
    weight: Floats,
    design: Floats,
    beta: Floats,
    by_row: Floats | None,
    first: Ints | None = None,
) -> tuple[Floats, Floats]: ...
