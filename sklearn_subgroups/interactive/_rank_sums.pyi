from .._core.randomisation import Randomisation
from .._core.typing import Ints

def count_as_extreme(
    randomisation: Randomisation,
    scores: Ints,
    group_ends: Ints,
    observed: Ints,
    seed: int,
    first: int,
    n_draws: int,
) -> Ints: ...
