"""Find the header among a file's first rows, and columns by their names."""

import difflib
from collections import Counter
from collections.abc import Collection, Sequence

from ..._core.errors import InputError
from ..._core.text.spelling import fold, tidy
from ..._core.text.wording import listing

HEAD_ROWS = 100


def find_name(wanted: str, names: Sequence[str], flag: str, table: str = "the file") -> str:
    """Return the one of ``names`` that ``wanted`` spells, or raise with the nearest."""
    if wanted in names:
        return wanted
    alike = [name for name in names if fold(name) == fold(wanted)]
    if len(alike) == 1:
        return alike[0]
    folded = {fold(name): name for name in names}
    close = alike or [folded[n] for n in difflib.get_close_matches(fold(wanted), folded, 1, 0.5)]
    raise InputError(
        f"{flag} {wanted!r} is not a column of {table}."
        + (f" Did you mean {' or '.join(map(repr, close))}?" if close else "")
        + f" Its columns are {listing(names, 30)}."
    )


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """Return the header's row number, and how many of the ``wanted`` names it holds.

    Without any of them, it is the first row that is nearly as full as the rows below.
    """
    keys = set(map(fold, wanted))
    hits = [len(keys & set(map(fold, row))) for row in rows]
    filled = [sum(bool(tidy(cell)) for cell in row) for row in rows]
    usual = Counter(n for n in filled if n).most_common(1)[0][0]
    full = [index for index, n in enumerate(filled) if n > 0.6 * usual]
    best = max(full, key=lambda index: hits[index])
    return best, hits[best]
