"""Remove the least promising groups until few of the positive ones left can be luck."""

import math

import numpy as np

from .._core.nuisance.user_models import checked_numbers, seeded_clone
from .._core.stopping import StoppingRule
from .._core.typing import Bools, Floats, Ints
from ._sign_test import Unmasked

# A model is fitted at most this often, each time after this share of the groups has gone.
MAX_FITS, SHARE_PER_FIT = 10, 0.2


class Ranker:
    """Orders the groups. It learns a group's sign only once that group has been removed.

    A screening model revises the first order, from the unmasked sums and the ``covariates``.
    """

    def __init__(self, unmasked: Unmasked, covariates: Floats | None, seed: int) -> None:
        self.first_order = unmasked.order
        self.model, self.seed = unmasked.plan.screening_model, seed
        if covariates is not None:
            score, sizes = unmasked.score(unmasked.signed_sum), np.maximum(unmasked.sizes, 1)
            signed_sum = unmasked.direction(unmasked.signed_sum) * unmasked.signed_sum
            mean_magnitude = unmasked.magnitude_sum / sizes
            features = [score, mean_magnitude, signed_sum / sizes, np.log(sizes), covariates]
            self.features = np.column_stack(features)

    def order(self, known_negative: Bools) -> Ints:
        """Return the eligible groups from the least promising up, given the negatives so far."""
        if self.model is None or not known_negative.any():
            return self.first_order
        # The groups that are still masked stand for the positive class.
        features, label = self.features[self.first_order], ~known_negative[self.first_order]
        model = seeded_clone(self.model, self.seed)
        model.fit(features, label.astype(np.int64))
        if hasattr(model, "predict_proba"):
            scores = np.asarray(model.predict_proba(features))[:, 1]
        elif hasattr(model, "decision_function"):
            scores = model.decision_function(features)
        else:
            scores = model.predict(features)
        scores = checked_numbers(scores, len(label), f"screening_model={type(model).__name__}")
        # A model that fits every group ties them, and its rounding errors must not order them.
        scores = np.round(scores / (np.abs(scores).max() or 1), 9)
        return self.first_order[np.argsort(scores, kind="stable")]


def counts_left(is_positive: Bools) -> tuple[Ints, Ints]:
    """Return how many positive and negative groups are left after 0, 1, ..., n removals."""
    n_positive = np.append(np.cumsum(is_positive[::-1])[::-1], 0)
    return n_positive, np.arange(len(is_positive), -1, -1) - n_positive


def screen(is_positive: Bools, is_left: Bools, ranker: Ranker, rule: StoppingRule) -> Bools:
    """Remove groups in the ranker's order until the rule stops, and return which are left."""
    is_left, n_fits = is_left.copy(), 0
    included = np.zeros(len(is_left), dtype=bool)
    included[ranker.first_order] = True
    while not rule.stops(np.sum(is_left & is_positive), np.sum(is_left & ~is_positive)):
        order = ranker.order(included & ~is_left & ~is_positive)
        order, n_fits = order[is_left[order]], n_fits + 1
        n_removed = int(np.argmax(rule.stops(*counts_left(is_positive[order]))))
        if ranker.model is not None and n_fits < MAX_FITS:
            n_removed = min(n_removed, math.ceil(SHARE_PER_FIT * len(order)))
        is_left[order[:n_removed]] = False
    return is_left
