from ._statistic import Statistic

class Chooser:
    def __init__(self, statistic: Statistic, scale: float) -> None: ...
