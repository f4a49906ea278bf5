from ...typing import Codes, Floats

def fit_incidence(
    time: Floats, kind: Codes, counts: Floats, weights: Floats, horizon: float
) -> tuple[Floats, Floats]: ...
