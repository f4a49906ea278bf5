"""From the statistic to a p-value: by permutation, or by the paper's asymptotic bound."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import bdtrc

from .._core.errors import InputError, warn
from .._core.target import Target
from .._core.typing import Bools, Floats, Ints

# Statistics this close are the same number, reached by different roundings.
TIE_TOLERANCE = 1e-6
# "auto" permutes about this many rows in all, and leaves room for this many draws to be as large.
AUTO_ROWS, MIN_BEATING = 50_000_000, 5
# The tail formula falls steadily from here on.
SMALLEST_W = 1.6
# The bound is checked on this many permutations.
N_CHECKS = 399
MAX_TREATED_PER_CONTROL, MIN_CONTROLS_PER_PROFILE = 1.1, 20


@dataclass(frozen=True)
class Calibration:
    """A test's p-value and critical value. Both are NaN if nothing was tested."""

    p_value: float = math.nan
    critical_value: float = math.nan  # a statistic above it is confirmed


@dataclass(frozen=True)
class Draws:
    """How long to permute. Stopping early keeps the test exact (Besag and Clifford 1991)."""

    most: int  # the limit on the number of permutations
    enough: float = math.inf  # stop once this many draws are as large as the statistic
    least: int = 0  # so that there is a critical value to show

    @classmethod
    def of(cls, n_permutations: int | str, n_rows: int, alpha: float) -> "Draws":
        """Return the limits for ``n_permutations``. Only "auto" may stop early."""
        if not isinstance(n_permutations, str):
            return cls(n_permutations)
        wanted = max(AUTO_ROWS / n_rows, MIN_BEATING / alpha)
        most = 100 * min(math.ceil(wanted / 100 - 1e-9), 10) - 1
        # More than alpha·(most + 1) could not change the verdict.
        enough = min(max(20, int(400 * alpha)), max(int(alpha * (most + 1)), MIN_BEATING))
        return cls(most, enough, min(math.ceil(1 / alpha), most))

    def batches(
        self, statistic: float, draw: Callable[[range], Iterable[Floats]]
    ) -> Iterator[Floats]:
        """Yield batches of permuted statistics until the limits say to stop.

        ``draw`` computes the permutations whose numbers are in a range. Each range follows from the
        earlier draws alone, so the number of threads changes nothing.
        """
        n_done = n_as_large = 0
        while n_done < self.most and (n_as_large < self.enough or n_done < self.least):
            size = max(self.enough - n_as_large, self.least - n_done, n_done // 3)
            end = int(min(n_done + size, self.most))
            for batch in draw(range(n_done, end)):
                n_as_large += int(np.count_nonzero(_is_as_large(batch, statistic)))
                yield batch
            n_done = end

    def calibrate(self, statistic: float, null: Floats, alpha: float) -> tuple[Calibration, Floats]:
        """Return the test's result, and the leading draws of ``null`` that it rests on.

        If draw number m is the ``enough``-th to reach the statistic, the p-value is ``enough`` / m.
        """
        hits = np.flatnonzero(_is_as_large(null, statistic))
        if len(hits) < self.enough:
            return by_permutation(statistic, null, alpha), null
        last = int(hits[int(self.enough) - 1])
        critical = by_permutation(statistic, null[: max(last, self.least)], alpha).critical_value
        return Calibration(self.enough / (last + 1), critical), null[: max(last + 1, self.least)]


def _is_as_large(null: Floats, statistic: float) -> Bools:
    return null >= statistic - TIE_TOLERANCE * (1 + abs(statistic))


def by_permutation(statistic: float, null: Floats, alpha: float) -> Calibration:
    """Return the p-value (1 + draws as large) / (1 + draws), and the critical value.

    The observed arms count as one of the draws, which makes the p-value exact.
    """
    if not len(null):
        return Calibration()
    n_as_large = np.count_nonzero(_is_as_large(null, statistic))
    n_allowed = np.count_nonzero(np.arange(1, len(null) + 1) / (len(null) + 1) <= alpha)
    critical = float(np.sort(null)[-n_allowed]) if n_allowed else math.inf
    return Calibration(float((1 + n_as_large) / (len(null) + 1)), critical)


def by_asymptotics(
    statistic: float, n_profiles: int, quantiles: Floats, alpha: float
) -> Calibration:
    """Return the p-value and the critical value of the paper's asymptotic bound.

    By its Theorem 2, the root of the statistic is at most 0.45·√M + W/√2 for M profiles.
    ``bridge_tail`` gives the law of W.
    """
    base = 0.45 * math.sqrt(n_profiles)
    w = math.sqrt(2) * (math.sqrt(max(statistic, 0)) - base)
    critical = (base + bridge_quantile(alpha, quantiles) / math.sqrt(2)) ** 2
    return Calibration(min(bridge_tail(w, quantiles), 1.0) if w > SMALLEST_W else 1.0, critical)


def bridge_tail(w: float, quantiles: Floats) -> float:
    """Approximate P(a standardised Brownian bridge passes ±w between the quantiles)."""
    low, high = quantiles.min(), quantiles.max()
    span = math.log(high * (1 - low) / (low * (1 - high)))
    return math.exp(-w * w / 2) / math.sqrt(2 * math.pi) * ((w - 1 / w) * span + 4 / w)


def bridge_quantile(alpha: float, quantiles: Floats) -> float:
    """Return the w at which ``bridge_tail`` is ``alpha``; at least ``SMALLEST_W``."""
    if bridge_tail(SMALLEST_W, quantiles) <= alpha:
        return SMALLEST_W
    return brentq(lambda w: bridge_tail(w, quantiles) - alpha, SMALLEST_W, 40, xtol=1e-12)


def check_asymptotic_design(target: Target) -> None:
    """Refuse where the bound is known to fail. It treats the controls as a known reference."""
    remedy = "Use calibration='permutation', which is exact."
    for name in ("stratum", "cluster", "matched_set", "propensity"):
        if getattr(target, name) is not None:
            raise InputError(
                f"calibration='asymptotic' cannot honour the column {name!r}. {remedy}"
            )
    n_treated = int(np.count_nonzero(target.treated))
    if n_treated > MAX_TREATED_PER_CONTROL * (len(target) - n_treated):
        raise InputError(
            f"calibration='asymptotic' confirms too often when treated rows outnumber controls, "
            f"and there are {n_treated:,} against {len(target) - n_treated:,}. {remedy}"
        )


def bound_fails(critical_value: float, null: Floats, alpha: float) -> bool:
    """Return whether permuted searches pass the bound clearly too often, and warn if so.

    Noise in the controls inflates the statistic, and a feature with many levels can exploit it.
    """
    n_passed = int(np.count_nonzero(null > critical_value))
    if n_passed == 0 or bdtrc(n_passed - 1, len(null), alpha) > 0.005:
        return False
    warn(
        f"The asymptotic bound does not hold for these features: {n_passed} of {len(null)} "
        "searches on permuted arms passed it. Those permutations give the p-value instead. Use "
        "calibration='permutation'.",
        code="asymptotic_bound",
    )
    return True


def warn_if_thin(profile: Ints, treated: np.ndarray) -> None:
    """Warn if a typical treated row has too few controls in its profile for the bound."""
    controls = np.bincount(profile[~treated], minlength=int(profile.max()) + 1)
    typical = np.median(controls[profile[treated]])
    if typical < MIN_CONTROLS_PER_PROFILE:
        warn(
            f"The profiles are thin: a typical treated row shares its features with {typical:.0f} "
            f"controls, and calibration='asymptotic' assumes at least {MIN_CONTROLS_PER_PROFILE}. "
            "Use calibration='permutation', or fewer features and bins.",
            code="thin_profiles",
        )
