"""Where to cut a column of numbers into bins, and how to write a cut."""

import math

import numpy as np

from ..typing import Floats, Ints
from .values import DATE

DATE_UNITS = ("Y", "M", "D", "h", "m", "s", "ms")


def distinct_values(values: np.ndarray) -> tuple[Floats, Ints]:
    """Return the sorted distinct values that are not missing, and their counts."""
    ordered = values.astype(np.float64)
    ordered.sort()
    ordered = ordered[: np.searchsorted(ordered, np.nan)]
    if not len(ordered):
        return ordered, np.zeros(0, dtype=np.intp)
    starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    return ordered[starts[:-1]], np.diff(starts)


def choose_cuts(counts: Ints, max_bins: int) -> Ints:
    """Return the positions of the distinct values after which a new bin starts.

    Every value gets its own bin if there are enough. If not, very common values still do, and
    the others share the remaining bins evenly: a column of 97% zeros keeps its tail.
    """
    if len(counts) <= max_bins:
        return np.arange(max(len(counts) - 1, 0))
    common = counts > 2 * counts.sum() / max_bins
    around_common = np.flatnonzero(common[:-1] | common[1:])
    mass = np.cumsum(counts * ~common if len(around_common) else counts)
    n_shares = max_bins - len(around_common)
    quantiles = np.searchsorted(mass, -(-mass[-1] * np.arange(1, n_shares) // n_shares))
    is_cut = np.zeros(len(counts) - 1, dtype=bool)
    is_cut[around_common] = is_cut[np.minimum(quantiles, len(counts) - 2)] = True
    return np.flatnonzero(is_cut)


def midpoints(below: Floats, above: Floats) -> Floats:
    """Return edges with ``below <= edge < above``, halfway where both are finite."""
    with np.errstate(invalid="ignore"):
        middle = below / 2 + above / 2
    return np.where((middle >= below) & (middle < above), middle, below)


def write_cut(kind: str, below: float, above: float) -> float:
    """Return the threshold to show between two neighbouring values of a column of this kind."""
    return (roundest_date if kind == DATE else shortest_number)(float(below), float(above))


@np.errstate(over="ignore")
def off_the_values(cuts: Floats, values: np.ndarray) -> Floats:
    """Return the cuts, with any moved that a database could round to one of ``values``.

    No value changes its side of a cut.
    """
    singles, cuts = values.astype(np.float32), cuts.copy()
    for cut in np.unique(cuts[np.isfinite(cuts)]):
        if (singles == np.float32(cut)).any():
            exact = values.astype(np.float64, copy=False)
            cuts[cuts == cut] = shortest_number(exact[exact <= cut].max(), exact[exact > cut].min())
    return cuts


def shortest_number(below: float, above: float) -> float:
    """Return the number with the fewest digits such that ``below < number < above``.

    Of several, the nearest to the middle. A database may round the number, the column or both to
    float32, so they stay apart there too if they can. With nothing between, it is ``below``.
    """
    below, above = float(below), float(above)
    if below == -math.inf:
        below = -1.0 if above == math.inf else max(above - max(abs(above), 1), -1.79e308)
    if above == math.inf:
        above = min(below + max(abs(below), 1), 1.79e308)
    if below >= above:
        return below
    low, high = _single(below), _single(above)
    has_room = float(np.nextafter(np.float32(low), np.float32(high))) < high
    if low < high and not has_room:  # then it must round down, and not be below what it rounds to
        below, above = max(below, low), min(above, low / 2 + high / 2)

    def separates(number: float) -> bool:
        return low < _single(number) < high if has_room else below < number < above

    if separates(0.0):
        return 0.0
    # The middle as an exact ratio of integers.
    (a, b), (c, d) = below.as_integer_ratio(), above.as_integer_ratio()
    numerator, denominator = a * d + c * b, 2 * b * d
    top = math.floor(math.log10(max(abs(below), abs(above))))
    for exponent in range(top, top - 18, -1):
        divisor = denominator * 10 ** max(exponent, 0)
        floor, rest = divmod(numerator * 10 ** max(-exponent, 0), divisor)
        nearest_first = (floor, floor + 1) if 2 * rest <= divisor else (floor + 1, floor)
        for digits in nearest_first:
            if separates(number := float(f"{digits}e{exponent}")):
                return number
    return below


@np.errstate(over="ignore")
def _single(number: float) -> float:
    """Return the number rounded to single precision."""
    return float(np.float32(number))


def roundest_date(below: float, above: float) -> float:
    """Return the roundest moment with ``below < moment <= above``, in microseconds since 1970."""
    middle = np.datetime64(int(below / 2 + above / 2), "us")
    for unit in DATE_UNITS:
        start = middle.astype(f"datetime64[{unit}]")
        for moment in (start + np.timedelta64(1, unit), start):  # type: ignore[call-overload]
            ticks = float(moment.astype("datetime64[us]").astype(np.int64))
            if below < ticks <= above:
                return ticks
    return above
