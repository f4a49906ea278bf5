"""``TreatmentKFold``."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_consistent_length

from .._core.errors import InputError
from .._core.estimator.parameters import check_integer
from .._core.seeds import make_generator
from .._core.splitting import assign_folds, holds_both_arms
from .._core.target import KEYWORDS, Target, gather_target, read_target, with_keywords
from .._core.typing import Ints


class TreatmentKFold(BaseCrossValidator):
    """K folds with the arms balanced within strata.

    Clusters and matched sets stay whole. So does a stratum that is too small to give each fold
    two units of each arm. Rows that take no part are shared out too, so that every row is in one
    test fold.

    Parameters
    ----------
    n_splits : int, default=5
    shuffle : bool, default=True
        If False, the units of each stratum and arm are shared out in turn, in their order.
    random_state : int, RandomState, Generator or None, default=None

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_subgroups import make_target
    >>> from sklearn_subgroups.model_selection import TreatmentKFold
    >>> y = make_target(np.arange(9), [1, 1, 1, 0, 0, 0, 0, 0, 0])
    >>> for _, test in TreatmentKFold(3, shuffle=False).split(np.zeros((9, 1)), y):
    ...     print(test, y["treatment"].to_numpy()[test])
    [0 3 6] [1 0 0]
    [1 4 7] [1 0 0]
    [2 5 8] [1 0 0]
    """

    __metadata_request__split: ClassVar = dict.fromkeys(KEYWORDS, True)

    def __init__(
        self, n_splits: int = 5, *, shuffle: bool = True, random_state: Any = None
    ) -> None:
        check_integer("n_splits", n_splits, 2)
        self.n_splits = n_splits
        self.shuffle = shuffle
        self.random_state = random_state

    @with_keywords(KEYWORDS)
    def split(
        self, X: Any, y: Any = None, groups: Any = None, **keywords: Any
    ) -> Iterator[tuple[Ints, Ints]]:
        """Yield each fold's training and test rows. The target is passed as to ``fit``."""
        if groups is not None:
            raise InputError(
                "TreatmentKFold does not take groups. Put them in the target, as cluster if they "
                "were randomised whole, else as stratum or matched_set."
            )
        if y is None and (treatment := keywords.get("treatment")) is not None:
            y = np.zeros(len(treatment))  # folds never read the outcome
        frame = gather_target(y, keywords)
        check_consistent_length(X, frame)
        fold = self._assign(read_target(frame))
        return (
            (np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(self.n_splits)
        )

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None, **design: Any) -> int:
        """Return the number of folds."""
        return self.n_splits

    def _assign(self, target: Target) -> Ints:
        """Return each row's fold. If one cannot compare the arms, say how many folds would do."""

        def attempt(n_folds: int) -> Ints | None:
            rng = make_generator(self.random_state) if self.shuffle else None
            fold = assign_folds(target, n_folds, rng)
            return fold if holds_both_arms(target, fold, n_folds) else None

        if (fold := attempt(self.n_splits)) is not None:
            return fold
        fewest = int(target.participants().design.unit_counts.sum(axis=0).min())
        fewer = range(min(self.n_splits - 1, fewest), 1, -1)
        possible = next((n_folds for n_folds in fewer if attempt(n_folds) is not None), None)
        raise InputError(
            f"n_splits={self.n_splits} would leave a fold that cannot compare the arms. The "
            f"smaller arm has {fewest:,} units, and clusters, matched sets and small strata stay "
            "whole. "
            + (f"{possible} folds would work." if possible else "Not even 2 folds would work.")
        )
