"""The masking protocol: hidden signs, their counts, and the stopping rule."""

import numpy as np
from sklearn.utils import Bunch

from .._core.stopping import StoppingRule
from .._core.typing import Bools, Floats, Ints


class Masking:
    """Keeps the candidates' signs and sizes, and tells only how many signs of each kind are left.

    Parameters
    ----------
    sign : +1, −1 or 0 for each unit. Candidates of sign 0 leave at once.
    size : for each unit, how far its residual is from 0
    candidates : the units that start masked
    odds : a null candidate is positive with at most these odds
    fold_alpha : the false discovery rate to keep
    """

    def __init__(
        self, sign: Ints, size: Floats, candidates: Bools, odds: float, fold_alpha: float
    ) -> None:
        self._sign, self._size = sign, size
        self.rule = StoppingRule(odds, fold_alpha)
        self.is_candidate: Bools = candidates & (sign != 0)
        self.n_positive = int(np.count_nonzero(sign[self.is_candidate] > 0))
        self.n_negative = int(np.count_nonzero(self.is_candidate)) - self.n_positive
        self.n_dropped = 0
        self._counts = [np.array([[self.n_positive], [self.n_negative]], dtype=np.int32)]

    @property
    def n_candidates(self) -> int:
        return self.n_positive + self.n_negative

    @property
    def fdr_estimate(self) -> float:
        return float(self.rule.fdr_estimate(self.n_positive, self.n_negative))

    @property
    def is_done(self) -> bool:
        return bool(self.rule.succeeds(self.n_positive, self.n_negative)) or not self.n_candidates

    @property
    def is_hopeless(self) -> bool:
        """Return whether no order of drops can meet the rule any more."""
        return self.n_positive < self.rule.fewest_discoveries

    def status(self) -> tuple[int, int, float]:
        return self.n_positive, self.n_negative, self.fdr_estimate

    def drop(self, units: Ints) -> None:
        """Unmask distinct candidates in this order, and halt as soon as the rule holds."""
        if self.is_done or not len(units):
            return
        n_gone = np.cumsum(self._sign[units] > 0)
        n_positive = self.n_positive - n_gone
        n_negative = self.n_negative - (np.arange(1, len(units) + 1) - n_gone)
        holds = self.rule.succeeds(n_positive, n_negative)
        n_drops = int(holds.argmax()) + 1 if holds.any() else len(units)
        self.is_candidate[units[:n_drops]] = False
        self.n_dropped += n_drops
        self._counts.append(np.array([n_positive[:n_drops], n_negative[:n_drops]], dtype=np.int32))
        self.n_positive, self.n_negative = self._counts[-1][:, -1].tolist()

    def shrink(self, scores: Floats, n_drops: int | None, use_size: bool) -> None:
        """Drop up to ``n_drops`` candidates, lowest score first. Ties go by unit, which is random.

        ``use_size`` multiplies positive scores by the hidden size. That is the one safe use of it
        under the nonpositive null: a null unit is at least as large when its sign is negative, so
        it lasts at least as long.
        """
        units = np.flatnonzero(self.is_candidate)
        if use_size:
            # In logarithms, so that no product overflows or vanishes.
            with np.errstate(divide="ignore", invalid="ignore"):
                products = np.log(scores) + np.log(self._size[units])
            is_positive = scores > 0
            order = np.lexsort((np.where(is_positive, products, scores), is_positive))
        else:
            order = np.argsort(scores, kind="stable")
        self.drop(units[order[:n_drops]])

    def selected(self) -> Bools:
        """Return the mask of the positive candidates that are left at the stop."""
        assert self.is_done
        return self.is_candidate & (self._sign > 0)

    def path(self) -> Bunch:
        """Return the counts and the FDR estimate, at the start and after each drop."""
        n_positive, n_negative = np.concatenate(self._counts, axis=1)
        estimate = self.rule.fdr_estimate(n_positive, n_negative)
        return Bunch(n_positive=n_positive, n_negative=n_negative, fdr_estimate=estimate)
