from collections.abc import Sequence

from .._core.typing import Codes, Floats, Ints

def add_rows(
    codes: Codes, blocks: Ints, shape: Sequence[int], place: Ints, values: Floats, out: Floats
) -> None: ...
def widen_ranges(values: Floats, codes: Codes, ranges: Floats) -> None: ...
