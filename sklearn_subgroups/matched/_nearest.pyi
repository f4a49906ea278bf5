from .._core.typing import Codes, Floats, Ints

def match_nearest(
    score: Floats, block: Ints, is_free: Codes, seekers: Ints, reach: float, seed: int
) -> Ints: ...
