import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from q2_dmanova.core.distributions import tails
from q2_dmanova.core.distributions.tails import mixture_saddle
from q2_dmanova.core.pvalues.saddlepoint import matched_log_tail
from q2_dmanova.core.spectra.subspace import Spectrum


@pytest.mark.parametrize(("x", "df"), [(3, 2), (1500, 7.5), (1e5, 12), (9000, 4000), (1.06e6, 1e6)])
def test_chi2_tail_survives_underflow(x, df):
    expected = mpmath.log(mpmath.gammainc(df / 2, x / 2, regularized=True))
    assert tails.log_chi2_tail(x, df) == pytest.approx(float(expected), rel=1e-9)


@pytest.mark.parametrize(("shape", "x"), [(4, 1), (400, 20), (1e4, 6000)])
def test_gamma_head_survives_underflow(shape, x):
    expected = mpmath.log(mpmath.gammainc(shape, 0, x, regularized=True))
    assert tails.log_gamma_head(shape, x) == pytest.approx(float(expected), rel=1e-9)


@pytest.mark.parametrize("skewness", [-0.4, 0, 0.3, 2])
@pytest.mark.parametrize("z", [-0.8, 0, 3])
def test_pearson3_equals_scipy(z, skewness):
    expected = stats.pearson3.sf(z, skewness)
    assert math.exp(tails.log_pearson3_tail(z, skewness)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("f", [0.3, 1, 1.00001, 2, 20, 300])
def test_the_saddlepoint_is_close_to_the_f_distribution(f):
    found = tails.log_mixture_tail(np.array([1 / 6, -f / 40]), np.array([6.0, 40.0]))
    stirling_error = 1 / (6 * 6) + 1 / (6 * 40)
    assert found == pytest.approx(stats.f.logsf(f, 6, 40), abs=stirling_error)


def test_the_saddlepoint_is_continuous_through_its_centre():
    ratios = 1 + np.linspace(-4e-4, 4e-4, 401)
    logs = [tails.log_mixture_tail(np.array([1, -f / 30]), np.array([1.0, 30.0])) for f in ratios]
    assert np.abs(np.diff(logs)).max() < 5e-5


@given(st.floats(-1, 4), st.integers(1, 6), st.floats(3, 30))
def test_p_falls_with_the_statistic_and_never_reaches_zero(skewness, df, largest):
    values = 1 / np.arange(1, 41)
    spectrum = Spectrum(values - values.mean(), np.ones(40))
    grid = np.linspace(-2, largest * 0.999, 30)
    logs = np.array([matched_log_tail(z, largest, skewness, spectrum, df)[0] for z in grid])
    assert np.isfinite(logs).all()
    assert (np.diff(logs) <= 1e-12).all()


@given(st.integers(0, 10**6), st.floats(-8, 8))
def test_the_saddle_is_brents(seed, digits):
    generator = np.random.default_rng(seed)
    weights = np.r_[generator.random(5), -generator.random(3) * 10**digits]
    df = generator.uniform(0.1, 300, 8)
    ends = 0.5 / np.array([weights.min(), weights.max()]) * (1 - 1e-14)
    slope = lambda at: df @ (weights / (1 - 2 * at * weights))  # noqa: E731
    expected = optimize.brentq(slope, *ends, xtol=1e-300, rtol=1e-15, maxiter=999)
    assert mixture_saddle(weights, df) == pytest.approx(expected, rel=1e-10)
