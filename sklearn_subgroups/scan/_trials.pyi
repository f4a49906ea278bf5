import numpy as np

from .._core.randomisation import Assigner
from .._core.typing import Codes, Floats
from ._ascent import Ascent
from ._evidence import PeerEvidence, RankEvidence

class Weigher: ...

class RankWeigher(Weigher):
    def __init__(self, evidence: RankEvidence) -> None: ...

class PeerWeigher(Weigher):
    def __init__(self, evidence: PeerEvidence) -> None: ...

def search_observed(
    ascent: Ascent, weigher: Weigher, treated: Codes
) -> tuple[float, np.ndarray]: ...
def search_permuted(
    ascent: Ascent, weigher: Weigher, assigner: Assigner, seed: int, first: int, n: int
) -> Floats: ...
