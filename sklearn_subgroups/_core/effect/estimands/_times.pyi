from ...typing import Codes, Floats

HAZARD_RATIO: int
RESTRICTED_MEAN: int
SURVIVAL: int

def fit_times(
    time: Floats,
    kind: Codes,
    counts: Floats,
    weights: Floats,
    measure: int,
    horizon: float,
    max_terms: int,
) -> tuple[Floats, Floats]: ...
