from .._core.typing import Codes, Floats, Ints

def match_nearest(
    score: Floats, block: Ints, is_free: Codes, treated_rows: Ints, caliper: float, seed: int
) -> Ints: ...
