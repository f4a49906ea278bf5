from ..typing import Floats, Ints

def sum_by_place(values: Floats, weight: Floats, place: Ints, n_places: int) -> Floats: ...
def covariance_by_part(
    left: Floats, right: Floats, group: Ints, factors: Floats, part: Ints
) -> Floats: ...
def sum_moments(
    columns: Floats,
    weight: Floats,
    propensity: Floats,
    place: Ints,
    slot: Ints,
    origin: Floats,
    factors: Floats,
    by_slot: Floats | None,
) -> Floats: ...
def running_gram(vectors: Floats, group: Ints, factor: Floats, ends: Ints) -> Floats: ...
