import numpy as np

from ._grid import CellTable
from ._starts import Starts
from ._statistic import Statistic

class Ascent:
    def __init__(self, grid: CellTable, starts: Starts, statistic: Statistic) -> None: ...
    def best(self) -> tuple[np.ndarray, int]: ...
    def best_step(self, values: np.ndarray, feature: int) -> tuple[float, int]: ...
