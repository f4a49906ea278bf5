"""Boosted trees for the "auto" outcome model: one sequence for each fold, learning in step."""

import math
from itertools import chain

import numpy as np

from ..grower import Grower, LeastSquares, add_leaf_means, grower_on
from ..seeds import draw_seed, draw_seeds
from ..typing import Floats
from .additive import Additive
from .covariates import Covariates, Training

# Stop after this many rounds in a row that each gain under MIN_GAIN of the error.
PATIENCE, MIN_GAIN = 4, 0.001
# With few rows, the first round averages bootstrapped trees. That blurs a jump whose place is
# uncertain, so the rows near it look as noisy out of fold as fresh rows there will be.
N_BAGS, MAX_ROWS_TO_BAG = 8, 5000

Bag = list[np.ndarray]  # trees that are averaged


class Booster:
    """Boosts from an additive start.

    Attributes
    ----------
    residuals : array of shape (n_folds, n_rows)
        What each fold's model leaves of each row.
    loss : float
        The weighted mean squared error out of fold.
    mean, scale : float
        It learns a standardised outcome. These take its predictions back to the outcome's units.
    """

    mean, scale = 0.0, 1.0

    def __init__(self, start: Additive, training: Training) -> None:
        rows, outcome, fold = training.rows, training.outcome, training.fold
        folds = range(training.n_folds)
        self.start, self.binned, self.weight = start, rows.binned, training.weight
        self.training_rows = [np.flatnonzero(fold != k).astype(np.int32) for k in folds]
        # Where each row's out-of-fold entry is in a flattened (n_folds, n_rows) array.
        self.left_out = fold.astype(np.intp) * len(fold) + np.arange(len(fold))
        self.residuals = np.array([outcome - start.predict(rows, k) for k in folds])
        self.loss = self._inner(self.errors, self.errors)
        self.rounds: list[tuple[float, list[Bag]]] = []  # a step, and each fold's trees
        self.n_tried = self.n_idle = 0

    @property
    def errors(self) -> Floats:
        """Return each row's residual under the model that did not see it."""
        return self.residuals.take(self.left_out)

    @property
    def absolute_error(self) -> float:
        return float(np.mean(self.weight * np.abs(self.errors)))

    def boost(self, rng: np.random.Generator, n_rounds: int) -> None:
        """Go on until ``n_rounds`` have been tried in all, or the error stops falling."""
        grower = self._make_grower()
        arms = np.zeros(len(self.weight), dtype=np.uint8)  # least squares has no use for them
        while self.n_tried < n_rounds and self.n_idle < PATIENCE and self.loss > 1e-12:
            bagged = self.n_tried == 0 and len(self.weight) <= MAX_ROWS_TO_BAG
            bags, fitted = [], np.zeros(self.residuals.shape)
            for rows, residual, out in zip(self.training_rows, self.residuals, fitted, strict=True):
                weighted = residual * self.weight
                if bagged:
                    samples = list(rows[rng.integers(len(rows), size=(N_BAGS, len(rows)))])
                    seeds = draw_seeds(rng, N_BAGS)
                else:
                    samples, seeds = [rows], [draw_seed(rng)]
                bag = []
                for sample, seed in zip(samples, seeds, strict=True):
                    bag.append(grower.grow(sample, weighted, self.weight, arms, seed))
                    add_leaf_means(bag[-1], self.binned.codes, 1 / len(samples), out)
                bags.append(bag)
            self._take_step(bags, fitted)

    def predict(self, rows: Covariates, fold: int | None = None) -> Floats:
        """Return one fold's prediction for each row, or by default the mean of all folds."""
        prediction = self.start.predict(rows, fold)
        for step, bags in self.rounds:
            trees = list(chain(*bags)) if fold is None else bags[fold]
            for tree in trees:
                add_leaf_means(tree, rows.binned.codes, step / len(trees), prediction)
        return self.mean + self.scale * prediction

    def _make_grower(self) -> Grower:
        n_features, n_rows = self.binned.codes.shape
        return grower_on(
            self.binned,
            LeastSquares(),
            max_depth=min(max(int(math.log(n_rows / 3, 4)), 2), 5),
            min_samples_leaf=min(max(int(math.sqrt(n_rows) * 0.7), 2), 50),
            max_features=n_features if n_features <= 3 else math.ceil(0.7 * n_features),
        )

    def _take_step(self, bags: list[Bag], fitted: Floats) -> None:
        """Step as far as the trees prove right out of fold."""
        residual, change = self.errors, fitted.take(self.left_out)
        agreement, size = self._inner(residual, change), self._inner(change, change)
        best_step = min(agreement / size, 1.0) if agreement > 0 else 0.0
        if best_step > 0.8 and agreement * best_step > self.loss / 2:
            # A clean jump is taken whole: what was left of it would swamp a quiet region.
            step = 1.0
        else:
            # Trees that are partly noise get less than their best step, to leave room for others.
            step = best_step * max(best_step**4, 0.6)
        gain = step * (2 * agreement - step * size)
        self.n_tried += 1
        self.n_idle = self.n_idle + 1 if gain < MIN_GAIN * self.loss else 0
        if gain > 0.1 * MIN_GAIN * self.loss:
            self.residuals -= np.multiply(fitted, step, out=fitted)
            self.loss -= gain
            self.rounds.append((step, bags))

    def _inner(self, a: Floats, b: Floats) -> float:
        """Return the mean of weight · a · b over the rows."""
        return float(np.einsum("i,i,i->", a, b, self.weight)) / len(a)
