"""The step of REML that keeps variances from going below zero."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from q2_dmanova.core.mixed.reml import _not_negative


@given(st.integers(0, 10**6), st.integers(1, 2))
def test_one_or_two_variances_are_those_of_scipy(seed, count):
    rng = np.random.default_rng(seed)
    system = rng.normal(size=(count, count)), rng.normal(size=count)
    np.testing.assert_allclose(_not_negative(*system), nnls(*system)[0], rtol=1e-7, atol=1e-12)
