from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from q2_dmanova.core.permuting import moments
from q2_dmanova.core.spectra.entries import entry_sums
from tests import dense, studies
from tests.core.models import fitted


@given(st.integers(6, 8), st.integers(1, 3), st.integers(0, 1), st.integers(0, 10**6))
def test_moments_equal_complete_enumeration(size, df, covariates, seed):
    rng = np.random.default_rng(seed)
    distances = studies.synthetic(size, seed)[0].to_numpy()
    others, term = rng.normal(size=(size, covariates)), rng.exponential(size=(size, df))
    a = dense.hat(size, others, term) - dense.hat(size, others)
    rest = np.eye(size) - dense.hat(size, others)
    w = rest @ dense.gower(distances) @ rest
    w -= np.trace(w) / np.trace(rest) * rest
    orders = np.array(list(permutations(range(size))))
    statistics = (w[orders[:, :, None], orders[:, None, :]] * a).sum(axis=(1, 2))

    fit, hypothesis = fitted(distances, term, others)
    (entries,), _ = entry_sums(fit, [hypothesis], {})
    design = moments.projection_invariants(fit.model.free @ hypothesis.contrast)
    kernel = moments.Invariants(entries, np.trace(w @ w @ w))
    scale = statistics.std()
    assert abs(statistics.mean()) < 1e-10 * scale
    assert moments.variance(design.entries, entries) == pytest.approx(scale**2, rel=1e-9)
    assert moments.third_moment(design, kernel) == pytest.approx(
        np.mean(statistics**3), abs=1e-9 * scale**3
    )
