import numpy as np

from ..typing import Codes, Floats, Ints
from ._objective import Objective

NODE_DTYPE: np.dtype[np.void]

class Grower:
    def __init__(
        self,
        codes: Codes,
        n_bins: Ints,
        nominal: Codes,
        objective: Objective,
        *,
        max_depth: int,
        min_samples_leaf: int,
        min_per_arm: int = 0,
        min_gain: float = 0,
        max_features: int | None = None,
        min_level_size: int = 10,
    ) -> None: ...
    def grow(self, rows: Ints, s: Floats, q: Floats, treated: Codes, seed: int) -> np.ndarray: ...
