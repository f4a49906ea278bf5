"""The six scan statistics, in the form that the kernel takes."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.typing import Floats

STATISTICS = ("berk_jones", "normal", "ks", "cvm", "higher_criticism", "anderson_darling")
# These are log-likelihood ratios, the scale on which a penalty and the asymptotic bound are known.
LIKELIHOOD_RATIOS = STATISTICS[:2]
AUTO_PENALTY = 3.0
# Contributions come in banks of eight lanes: seven quantiles, then a count.
LANES, QUANTILES_PER_BANK = 8, 7


@dataclass(frozen=True, eq=False)
class Statistic:
    """What is maximised: a function of a rectangle's count N and excess X − qN, over q."""

    name: str
    quantiles: Floats
    penalty: float  # for each restricted feature

    @property
    def takes_root(self) -> bool:
        return self.name in ("ks", "higher_criticism")

    @property
    def n_banks(self) -> int:
        return math.ceil(len(self.quantiles) / QUANTILES_PER_BANK)

    def lane_quantiles(self) -> Floats:
        """Return each lane's quantile, with shape (n_banks · LANES,)."""
        return self._in_lanes(self.quantiles)

    def lane_bound_factors(self) -> Floats:
        """Return each lane's c, such that the statistic is at most c·excess²/N.

        For a statistic that takes a root, the bound is on its square.
        """
        q = self.quantiles
        inverse_variance = 1 / (q * (1 - q))
        factors = {
            # KL(share, q)/(share − q)² is convex in the share, so it is largest at q or at 1.
            "berk_jones": np.maximum(inverse_variance / 2, -np.log(q) / (1 - q) ** 2),
            "normal": inverse_variance / 2,
            "ks": np.ones_like(q),
            "cvm": np.ones_like(q),
            "higher_criticism": inverse_variance,
            "anderson_darling": inverse_variance,
        }
        return self._in_lanes(factors[self.name])

    def _in_lanes(self, values: Floats) -> Floats:
        """Spread one value for each quantile over the lanes, with 0 in those that hold none."""
        lanes = np.zeros((self.n_banks, LANES))
        lanes[np.divmod(np.arange(len(values)), QUANTILES_PER_BANK)] = values
        return lanes.ravel()
