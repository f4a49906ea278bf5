"""Steps that the propensity score may take: the nodes of a tree, cut at the exact value."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..features import MISSING
from ..grower import LEAF, LeastSquares, grower_on, unpack
from ..nuisance import Covariates
from ..typing import Bools, Floats

MIN_STEP_ROWS = 20


@dataclass(frozen=True, eq=False)
class Cut:
    """One side of a split. A threshold overrides the codes, but for the missing one."""

    feature: int
    leads_on: Bools  # by code
    threshold: float | None = None

    def holds_for(self, rows: Covariates) -> Bools:
        codes = rows.binned.codes[self.feature]
        if self.threshold is None:
            return self.leads_on.take(codes)
        is_on_side = (rows.read(self.feature) <= self.threshold) == self.leads_on[0]
        return np.where(codes == MISSING, self.leads_on[MISSING], is_on_side)


Step = tuple[Cut, ...]


class StepFinder:
    """Proposes steps from a sample of the rows."""

    def __init__(self, sample: Covariates, depth: int) -> None:
        self._sample, self._binned = sample, sample.binned
        self._grower = grower_on(
            sample.binned, LeastSquares(), max_depth=depth, min_samples_leaf=MIN_STEP_ROWS
        )

    def propose(self, residual: Floats, weight: Floats, treated: Bools) -> dict[Step, Bools]:
        """Grow one tree on the residuals, and return each node's step with its rows' mask."""
        everyone = np.arange(len(treated))
        nodes = self._grower.grow(everyone, residual, weight, treated.view(np.uint8), 0)

        def below(node: int, path: Step, inside: Bools) -> Iterator[tuple[Step, Bools]]:
            if (left := int(nodes["left"][node])) == LEAF:
                return
            cut = Cut(int(nodes["feature"][node]), unpack(nodes["goes_left"][node]))
            cut = replace(cut, threshold=self._threshold(cut, inside, residual, weight))
            goes_left = cut.holds_for(self._sample)
            sides = (
                (cut, inside & goes_left),
                (replace(cut, leads_on=~cut.leads_on), inside & ~goes_left),
            )
            for child, (side, members) in enumerate(sides, left):
                yield (step := (*path, side)), members
                yield from below(child, step, members)

        return dict(below(0, (), np.ones(len(treated), dtype=bool)))

    def _threshold(self, cut: Cut, inside: Bools, residual: Floats, weight: Floats) -> float | None:
        """Return the best value to cut at in the two bins beside the tree's edge, or None.

        The bin that holds a true threshold would otherwise stay confounded. Its share of the rows
        is fixed, so a large study would take that for an effect.
        """
        feature, codes = self._binned.features[cut.feature], self._binned.codes[cut.feature]
        edge = np.count_nonzero(cut.leads_on[: feature.n_bins])
        if feature.has_levels or not 0 < edge < feature.n_bins:
            return None
        near = np.flatnonzero(inside & ((codes == edge - 1) | (codes == edge)))
        values = self._sample.read(cut.feature)[near]
        order = np.argsort(values, kind="stable")
        near, values = near[order], values[order]
        lasts = np.flatnonzero(values[:-1] < values[1:])
        far_left = inside & cut.leads_on.take(codes) & (codes != edge - 1)
        terms = np.array([residual, weight, np.ones(len(weight))])
        left = terms[:, far_left].sum(axis=1, keepdims=True)
        left = left + terms[:, near].cumsum(axis=1)[:, lasts]
        right = terms[:, inside].sum(axis=1, keepdims=True) - left
        if not (allowed := np.minimum(left[2], right[2]) >= MIN_STEP_ROWS).any():
            return None
        gain = sum(total**2 / mass for total, mass, _ in (left[:, allowed], right[:, allowed]))
        return float(values[lasts[allowed][np.argmax(gain)]])


def takes(step: Step, rows: Covariates) -> Bools:
    """Return which rows meet every cut of the step."""
    return np.logical_and.reduce([cut.holds_for(rows) for cut in step])
