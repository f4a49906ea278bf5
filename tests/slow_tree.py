"""A slow, obvious split search, to test the grower with any objective."""

from dataclasses import dataclass

import numpy as np
import pytest

from sklearn_subgroups._core.features import MISSING
from sklearn_subgroups._core.grower import LEAF, Grower
from sklearn_subgroups._core.grower.tree import unpack


@dataclass
class Problem:
    rng: np.random.Generator
    codes: np.ndarray
    n_bins: np.ndarray
    nominal: np.ndarray
    rows: np.ndarray
    s: np.ndarray
    q: np.ndarray
    treated: np.ndarray
    limits: dict

    @classmethod
    def draw(cls, seed, n_rows, n_features=None, n_varying=None):
        """Ordered and nominal features with ties and gaps; rows repeat, and some are left out."""
        rng = np.random.default_rng([seed, n_rows])
        n_features = n_features or rng.integers(1, 7)
        n_bins = rng.choice([2, 3, 9, 40], n_features).astype(np.int32)
        codes = (rng.random((n_features, n_rows)) ** 2 * n_bins[:, None]).astype(np.uint8)
        codes[rng.random(codes.shape) < rng.choice([0, 0.2], (n_features, 1))] = MISSING
        codes[n_varying or n_features :] = 0
        s = rng.normal(size=n_rows) + rng.normal(size=256)[codes[0]] / 2
        s = np.round(s) if seed % 2 else s  # whole numbers make cuts tie
        limits = {
            "max_depth": int(rng.integers(2, 5)),
            "min_samples_leaf": int(rng.choice([1, 3, 1 + n_rows // 20])),
            "min_per_arm": int(rng.integers(2)),
            "min_gain": rng.choice([0, 0.5]),
            "min_level_size": int(rng.choice([1, 4])),
        }
        nominal = rng.integers(2, size=n_features).astype(np.uint8)
        treated = (rng.random(n_rows) < 0.25).astype(np.uint8)
        rows = rng.integers(n_rows, size=n_rows)
        return cls(rng, codes, n_bins, nominal, rows, s, s**2, treated, limits)

    def grow(self, objective, seed=0):
        grower = Grower(self.codes, self.n_bins, self.nominal, objective, **self.limits)
        return grower.grow(self.rows, self.s, self.q, self.treated, seed)

    def splits(self, rows):
        """Every allowed split of ``rows``, as a mask of those that go left."""
        for codes, nominal in zip(self.codes[:, rows], self.nominal, strict=True):
            order = [code for code in np.unique(codes) if code != MISSING]
            if nominal:
                order = [c for c in order if np.sum(codes == c) >= self.limits["min_level_size"]]
                order.sort(key=lambda code: self._ratio(rows[codes == code]))
            missing = ~np.isin(codes, order)
            for end in range(1, len(order) + 1):
                left = np.isin(codes, order[:end])
                for option in (left, left | missing):
                    if self._is_large(rows[option]) and self._is_large(rows[~option]):
                        yield option

    def _ratio(self, rows):
        return np.float32(self.s[rows].sum() / (self.q[rows].sum() or 1))

    def _is_large(self, rows):
        n_treated = int(self.treated[rows].sum())
        per_arm = min(n_treated, len(rows) - n_treated)
        return (
            len(rows) >= self.limits["min_samples_leaf"] and per_arm >= self.limits["min_per_arm"]
        )


def node_rows(nodes, codes, rows):
    """The rows that reach each node."""
    reached = [rows] + [None] * (len(nodes) - 1)
    for index, node in enumerate(nodes):
        if node["feature"] != LEAF:
            left = unpack(node["goes_left"])[codes[node["feature"], reached[index]]]
            reached[node["left"]] = reached[index][left]
            reached[node["left"] + 1] = reached[index][~left]
    return reached


def assert_splits_are_best(problem, nodes, gain, state=None, commit=None):
    """Replay the tree: each leaf must take a split as good as any, or have none worth taking.

    ``gain(problem, rows, left, state)`` scores a split, and ``commit`` updates ``state`` with one.
    """
    assert (np.diff(nodes["depth"]) >= 0).all()
    for node, rows in zip(nodes, node_rows(nodes, problem.codes, problem.rows), strict=True):
        assert (node["n"], node["n_treated"]) == (len(rows), problem.treated[rows].sum())
        assert [node["s"], node["q"]] == pytest.approx(
            [problem.s[rows].sum(), problem.q[rows].sum()], abs=1e-8
        )
        options = list(problem.splits(rows)) if node["depth"] < problem.limits["max_depth"] else []
        best = max((gain(problem, rows, left, state) for left in options), default=-np.inf)
        if node["feature"] == LEAF:
            assert best <= problem.limits["min_gain"] + 1e-6
            continue
        left = unpack(node["goes_left"])[problem.codes[node["feature"], rows]]
        assert any((left == option).all() for option in options)
        assert best > problem.limits["min_gain"]
        assert gain(problem, rows, left, state) == pytest.approx(best, abs=1e-6)
        assert node["gain"] == pytest.approx(best, abs=1e-6)
        if commit:
            commit(problem, rows, left, state)
