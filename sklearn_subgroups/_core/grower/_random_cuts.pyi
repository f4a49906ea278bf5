import numpy as np

from ..typing import Codes, Floats, Ints

class RandomCutGrower:
    def __init__(
        self,
        codes: Codes,
        n_bins: Ints,
        nominal: Codes,
        target: Floats,
        sample_size: int,
        min_samples_leaf: int,
    ) -> None: ...
    def grow(self, seed: int) -> tuple[np.ndarray, Ints]: ...
