from .._core.typing import Codes, Floats, Ints

STATISTICS: tuple[str, ...]

def sign_sets(
    outcomes: Floats, treated: Codes, ends: Ints, uniform: Floats, statistic: str
) -> tuple[Ints, Floats]: ...
