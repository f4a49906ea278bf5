from ...typing import Codes, Floats

def fit_ranks(
    value: Floats, kind: Codes, counts: Floats, weights: Floats
) -> tuple[Floats, Floats]: ...
