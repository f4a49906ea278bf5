"""Mantel and Haenszel's odds ratio, which strata of any size can give."""

from __future__ import annotations

import numpy as np

from ...target import sum_by
from ...typing import Floats, Ints
from .base import Coefficients, Model, NoEstimate


class MantelHaenszel(Model):
    """Σ(a·d/n)/Σ(b·c/n) over the strata's tables. Its only term is the arm."""

    title = "Mantel and Haenszel's estimate"

    def fit(self, terms: Floats) -> Coefficients:
        """The variance is Robins, Breslow and Greenland's."""
        cell, tables = self._tables()
        (d, c, b, a), n = tables, np.maximum(tables.sum(axis=0), 1e-300)
        r, s = a * d / n, b * c / n
        if not (r.any() and s.any()):
            raise NoEstimate("within the strata, every comparison of the arms points one way")
        shares = r / r.sum() + s / s.sum()
        variance = shares @ ((a + d) / n / r.sum() + (b + c) / n / s.sum()) / 2
        of_cell = np.array([a / r.sum(), -b / s.sum(), -c / s.sum(), d / r.sum()])
        derivatives = (of_cell - (r / r.sum() - s / s.sum())) / n
        influences = derivatives.T.ravel()[cell] * self.weight
        return Coefficients(np.log([r.sum() / s.sum()]), np.array([[variance]]), influences[None])

    def score(self) -> Coefficients:
        """This is Cochran, Mantel and Haenszel's test, with no correction for continuity."""
        d, c, b, a = tables = self._tables()[1]
        n, n_rows = np.maximum(tables.sum(axis=0), 1e-300), np.bincount(self.stratum)
        margins = (a + b) / n * (c + d) / n * (a + c) * (b + d) / n
        variance = margins @ (n_rows / np.maximum(n_rows - 1, 1))
        treated, outcome = (self.centred(x, self.weight) for x in (self.treated, self.outcome))
        influences = self.weight * treated * outcome / variance
        return Coefficients(influences.sum()[None], np.array([[1 / variance]]), influences[None])

    def _tables(self) -> tuple[Ints, Floats]:
        """Return each row's cell; and their weights, by 2 × arm + outcome and then by stratum."""
        cell = 4 * self.stratum + (2 * self.treated + self.outcome).astype(np.int32)
        return cell, sum_by(cell, self.weight, 4 * (self.stratum.max() + 1)).reshape(-1, 4).T
