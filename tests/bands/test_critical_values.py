import numpy as np
import pytest
from scipy import stats

from sklearn_subgroups.bands import critical_values
from sklearn_subgroups.bands._brownian import BrownianMotion


@pytest.mark.parametrize(
    ("alpha", "beta", "delta", "gammas"),
    [
        (0.10, (0.470, 1.464), (0.330, 1.702), (1.645, 1.814, 2.307)),
        (0.05, (0.438, 1.843), (0.300, 2.082), (1.960, 2.114, 2.569)),
        (0.025, (0.413, 2.171), (0.277, 2.410), (2.241, 2.383, 2.807)),
        (0.01, (0.385, 2.549), (0.253, 2.786), (2.576, 2.705, 3.096)),
    ],
)
def test_the_reference_table(alpha, beta, delta, gammas):
    # The area is flat near its minimum, so the areas are compared.
    for curve, expected, weights in (("gates", beta, [1, 2 / 3]), ("toc", delta, [1, np.pi / 8])):
        area = np.dot(critical_values(alpha, curve=curve), weights)
        assert area == pytest.approx(np.dot(expected, weights), abs=0.005)
    computed = [critical_values(alpha, band="power", exponent=k)[0] for k in (0, 0.25, 0.45)]
    assert computed == pytest.approx(gammas, abs=0.005)


def test_a_smallest_share_moves_the_shape():
    assert critical_values(0.05, min_share=0.05) == pytest.approx((0.500, 1.752), abs=0.005)


@pytest.mark.parametrize("alpha", [0.3, 0.05, 1e-3, 1e-6])
def test_a_flat_boundary_has_its_closed_form(alpha):
    gamma = critical_values(alpha, band="power", exponent=0)[0]
    assert gamma == pytest.approx(stats.norm.isf(alpha / 2), abs=2e-4)


def test_a_flat_boundary_for_a_bridge_has_its_closed_form():
    clock = np.linspace(0, 1, 4001)[1:]
    crossing = BrownianMotion(clock, np.ones(4000), False, share=clock).crossing(1.2)
    assert crossing == pytest.approx(np.exp(-2 * 1.2**2), rel=0.01)


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("curve", ["gates", "toc"])
@pytest.mark.parametrize("n_cuts", [1, 4, 2000])
def test_simulated_paths_cross_at_the_stated_rate(n_cuts, curve, two_sided):
    share = np.geomspace(0.01, 1, n_cuts) if n_cuts > 4 else np.arange(1, n_cuts + 1) / 4
    clock = share**0.8  # noisier at the top, so that the clock is not the share
    rng, n_paths = np.random.default_rng(0), 20_000
    steps = np.sqrt(np.diff([0, *clock, 1])).astype(np.float32)
    paths = np.cumsum(rng.standard_normal((n_paths, n_cuts + 1), dtype=np.float32) * steps, axis=1)
    if curve == "gates":
        shape, paths = 0.44 + 1.84 * np.sqrt(clock), paths[:, :-1]
        motion = BrownianMotion(clock, shape, two_sided)
    else:
        shape = 0.3 + 2.08 * np.sqrt(clock * (1 - clock) + (clock - share) ** 2)
        motion, paths = (
            BrownianMotion(clock, shape, two_sided, share),
            paths[:, :-1] - share * paths[:, -1:],
        )
    rate = (
        ((abs(paths) if two_sided else paths) > motion.scale_for(0.05) * shape).any(axis=1).mean()
    )
    tolerance = 3 * np.sqrt(0.05 * 0.95 / n_paths)
    # Close cuts are taken for a continuum, which can only be crossed more often than they are.
    assert 0.05 - tolerance - 0.008 * (n_cuts > 4) <= rate <= 0.05 + tolerance
