import numpy as np

from .._core.randomisation import Assigner
from .._core.typing import Codes, Floats
from ._ascent import Ascent
from ._contributions import PeerContributions, RankContributions

class Accumulator: ...

class RankAccumulator(Accumulator):
    def __init__(self, contributions: RankContributions, needs_cells: bool) -> None: ...

class PeerAccumulator(Accumulator):
    def __init__(self, contributions: PeerContributions) -> None: ...

def search_observed(
    ascent: Ascent, accumulator: Accumulator, treated: Codes
) -> tuple[float, np.ndarray]: ...
def search_permuted(
    ascent: Ascent, accumulator: Accumulator, assigner: Assigner, seed: int, first: int, n: int
) -> Floats: ...
