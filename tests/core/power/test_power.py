import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from q2_dmanova.core.power.curve import least_reaching, power_at
from q2_dmanova.core.power.noise import Noise, residual_noise
from tests import studies
from tests.core.models import fitted


@given(st.integers(1, 30), st.integers(1, 4), st.integers(6, 200), st.floats(0, 40))
def test_equal_eigenvalues_give_the_noncentral_f(dimension, copies, df, effect):
    noise = Noise(dimension, dimension, dimension, 99, copies)
    found = power_at(noise, np.array([copies]), np.array([df]), 0.05)(np.array([effect]))[0]
    dfs = copies * dimension, df * dimension
    assert found == pytest.approx(
        stats.ncf.sf(stats.f.isf(0.05, *dfs), *dfs, effect + 1e-9), abs=0.015
    )


def test_small_pilots_estimate_the_traces_without_bias():
    generator, values = np.random.default_rng(0), 1 / np.arange(1, 41)
    found = []
    for _ in range(300):
        distances = studies.euclidean(generator.normal(size=(20, 40)) * values**0.5)[0]
        noise = residual_noise(
            fitted(distances, np.arange(20) % 2, generator.normal(size=(20, 2)))[0]
        )
        found.append([noise.trace, noise.squares, noise.cubes])
    errors = stats.sem(found)
    assert np.all(
        np.abs(np.mean(found, axis=0) - [np.sum(values**k) for k in (1, 2, 3)]) < 3 * errors
    )


@given(st.lists(st.integers(1, 12_000), min_size=1, max_size=4))
def test_the_search_finds_the_first_number(bounds):
    found = least_reaching(lambda n: n >= np.array(bounds)[:, None], len(bounds), 3, 10_000)
    np.testing.assert_array_equal(found, [max(b, 3) if b <= 10_000 else np.nan for b in bounds])
