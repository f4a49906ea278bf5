from .._core.randomisation import Assigner
from .._core.typing import Ints

def count_as_extreme(
    assigner: Assigner,
    scores: Ints,
    group_ends: Ints,
    observed: Ints,
    seed: int,
    first: int,
    n_draws: int,
) -> Ints: ...
