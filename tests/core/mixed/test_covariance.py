import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.mixed.components import Component
from q2_dmanova.core.mixed.covariance import Covariance, Whitened
from tests import studies

RATIOS = st.floats(0, 50)


def nested(seed):
    """Mice in cages, with a mean for each, and two slopes for each cage."""
    rng = np.random.default_rng(seed)
    mouse = rng.permutation(np.repeat(np.arange(9), 1 + np.arange(9) % 4))
    slopes = Component(mouse // 3, rng.normal(size=(len(mouse), 2)))
    return Component.means(mouse // 3), slopes, Component.means(mouse)


@given(st.integers(0, 999), st.tuples(RATIOS, RATIOS, RATIOS))
def test_it_whitens_its_own_covariance(seed, ratios):
    effects = dict(zip(nested(seed), ratios, strict=True))
    identity, covariance = np.eye(21), Covariance(list(effects), ratios)
    v = identity + sum(ratio * (z.matrix @ z.matrix.T).toarray() for z, ratio in effects.items())
    t = covariance.whiten(identity)
    np.testing.assert_allclose(t @ v @ t.T, identity, atol=1e-9)
    np.testing.assert_allclose(covariance.weigh(identity), t.T, atol=1e-12)
    np.testing.assert_allclose(covariance.colour(t), identity, atol=1e-9)


@given(st.integers(0, 999), RATIOS)
def test_the_whitened_kernel_is_the_dense_one(seed, ratio):
    cages, slopes, mice = nested(seed)
    covariance = Covariance([cages, slopes, mice], [9.0, ratio, 2.0])
    distances, t = studies.synthetic(21, seed)[0].to_numpy(), covariance.whiten(np.eye(21))
    kernel, expected = (
        Whitened(DistanceKernel(distances), covariance),
        t @ (-(distances**2) / 2) @ t.T,
    )
    np.testing.assert_allclose(
        kernel.tile(slice(2, 9), slice(5, 21)), expected[2:9, 5:], atol=1e-12
    )
    np.testing.assert_allclose(kernel.diagonal(), expected.diagonal(), atol=1e-12)
    inside = expected * (cages.units[:, None] == cages.units)
    np.testing.assert_allclose(kernel.multiply_within(cages.units, np.eye(21)), inside, atol=1e-12)
