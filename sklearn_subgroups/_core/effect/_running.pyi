from ..typing import Codes, Floats, Ints

def running_gram(
    outcome: Floats, weight: Floats, treated: Codes, group: Ints | None, factor: Floats, ends: Ints
) -> Floats: ...
