import numpy as np

from .._core.typing import Codes, Floats
from ._ascent import Ascent
from ._evidence import PeerEvidence, RankEvidence
from ._randomisation import Randomisation

class Weigher: ...

class RankWeigher(Weigher):
    def __init__(self, evidence: RankEvidence) -> None: ...

class PeerWeigher(Weigher):
    def __init__(self, evidence: PeerEvidence) -> None: ...

class Assigner:
    def __init__(self, randomisation: Randomisation) -> None: ...
    def draw(self, seed: int, number: int) -> Codes: ...

def search_observed(
    ascent: Ascent, weigher: Weigher, treated: Codes
) -> tuple[float, np.ndarray]: ...
def search_permuted(
    ascent: Ascent, weigher: Weigher, assigner: Assigner, seed: int, first: int, n: int
) -> Floats: ...
