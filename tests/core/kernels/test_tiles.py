import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from q2_dmanova.core.kernels.powers import Eigensystem
from q2_dmanova.core.kernels.tiles import DistanceKernel
from q2_dmanova.core.spectra.entries import entry_sums, projection_power_sum
from q2_dmanova.threads import use_threads
from tests import dense, studies
from tests.core.models import fitted

DISTANCES = studies.synthetic(700)[0].to_numpy()
RNG = np.random.default_rng(0)
SUBSETS = [
    None,
    np.delete(np.arange(700), [3, 400]),
    RNG.permutation(700)[:600],
    np.flatnonzero(RNG.random(700) < 0.5),
    np.arange(0, 700, 9),
]


@pytest.mark.parametrize("samples", SUBSETS)
def test_tiled_products_equal_dense_ones(samples):
    chosen = DISTANCES if samples is None else DISTANCES[np.ix_(samples, samples)]
    kernel, whole = DistanceKernel(DISTANCES, samples), -0.5 * chosen**2
    vectors = np.random.default_rng(1).normal(size=(len(chosen), 3))
    assert_allclose(kernel.multiply(vectors), whole @ vectors, atol=1e-11)
    assert_allclose(kernel.centred(), dense.gower(chosen), atol=1e-13)


def test_the_number_of_threads_changes_no_digit():
    products = []
    for threads in (1, 2):
        with use_threads(threads):
            products.append(DistanceKernel(DISTANCES).multiply(np.ones((700, 2))))
    assert_array_equal(*products)


def test_entry_sums_equal_those_of_the_whole_matrix():
    rng = np.random.default_rng(2)
    covariates = rng.normal(size=(700, 2))
    fit, hypothesis = fitted(DISTANCES, rng.normal(size=(700, 2)), covariates)
    rest = np.eye(700) - dense.hat(700, covariates)
    w = rest @ dense.gower(DISTANCES) @ rest
    w -= np.trace(w) / 697 * rest
    (sums,), _ = entry_sums(fit, [hypothesis], {})
    assert_allclose(sums.diagonal, w.diagonal(), atol=1e-13)
    assert_allclose(sums.row_squares, (w**2).sum(axis=1), rtol=1e-10)
    assert sums.cubes == pytest.approx((w**3).sum(), rel=1e-9)
    assert sums.diagonal_form == pytest.approx(w.diagonal() @ w @ w.diagonal(), rel=1e-9)


@pytest.mark.parametrize("rank", [1, 4, 40])
@pytest.mark.parametrize("power", [3, 4])
def test_power_sums_of_a_projection(rank, power):
    basis = np.linalg.qr(np.random.default_rng(3).exponential(size=(600, rank)))[0]
    assert projection_power_sum(basis, power) == pytest.approx(((basis @ basis.T) ** power).sum())


@pytest.mark.parametrize("exponent", [0.25, 1, 2])
@pytest.mark.parametrize("shape", [0.5, 1, 3])
def test_powers_equal_dense_ones_whichever_sign_is_the_commoner(exponent, shape):
    distances = DISTANCES[:300, :300] ** shape
    system = Eigensystem(DistanceKernel(distances), ())
    found = system.power(exponent).tile(slice(300), slice(300)) * system.largest**exponent
    assert_allclose(found, dense.power(distances, exponent), atol=1e-10)
