"""Upper tail probabilities, as natural logarithms so that 1e-400 survives."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.distributions.roots import rising_root

_UNDERFLOW = 1e-280
_CENTRE = 1e-4


def log_gamma_tail(shape: float, x: float) -> float:
    """Return `log P(X ≥ x)` for a gamma variable with unit scale."""
    if x <= 0:
        return 0.0
    tail = float(special.gammaincc(shape, x))
    if tail > _UNDERFLOW:
        return math.log(tail)
    # Legendre's continued fraction. This far above the mean it converges in a few steps.
    fraction = 0.0
    for step in range(60, 0, -1):
        fraction = step * (step - shape) / (x + 2 * step + 1 - shape - fraction)
    return shape * math.log(x) - x - math.lgamma(shape) - math.log(x + 1 - shape - fraction)


def log_gamma_head(shape: float, x: float) -> float:
    """Return `log P(X ≤ x)` for a gamma variable with unit scale."""
    if x <= 0:
        return -math.inf
    head = float(special.gammainc(shape, x))
    if head > _UNDERFLOW:
        return math.log(head)
    # The power series, whose terms fall at least as fast as (x / shape)^k.
    terms = int(40 / math.log((shape + 1) / x)) + 1
    series = 1 + float(np.cumprod(x / (shape + np.arange(1, terms + 1))).sum())
    return shape * math.log(x) - x - math.lgamma(shape + 1) + math.log(series)


def log_chi2_tail(x: float, df: float) -> float:
    """Return `log P(χ² ≥ x)`."""
    return log_gamma_tail(df / 2, x / 2)


def log_f_tail(f: float, df: float, residual_df: float) -> float:
    """Return `log P(F ≥ f)`."""
    tail = float(special.fdtrc(df, residual_df, f))
    if tail > _UNDERFLOW:
        return math.log(tail)
    return log_mixture_tail(np.array([1 / df, -f / residual_df]), np.array([df, residual_df]))


def log_pearson3_tail(z: float, skewness: float) -> float:
    """Return `log P(Z ≥ z)` for the Pearson III variable with mean 0 and variance 1."""
    if abs(skewness) < 1e-5:
        return float(special.log_ndtr(-z))
    shape = 4 / skewness**2
    x = shape + 2 * z / skewness
    return log_gamma_tail(shape, x) if skewness > 0 else log_gamma_head(shape, x)


def log_mixture_tail(weights: Floats, df: Floats) -> float:
    """Return `log P(Σ weightᵢ χ²(dfᵢ) ≥ 0)` by Barndorff-Nielsen's saddlepoint formula."""
    if weights.min() >= 0:
        return 0.0
    if weights.max() <= 0:
        return -math.inf
    weights = weights / np.abs(weights).max()
    saddle = mixture_saddle(weights, df)
    tilted = weights / (1 - 2 * saddle * weights)
    root = math.copysign(math.sqrt(max(float(df @ np.log1p(-2 * saddle * weights)), 0)), saddle)
    curvature = 2 * float(df @ tilted**2)
    if abs(root) < _CENTRE:
        correction = 8 * float(df @ tilted**3) / curvature**1.5 / 6
    else:
        correction = math.log(saddle * math.sqrt(curvature) / root) / root
    return float(special.log_ndtr(-root - correction))


def mixture_saddle(weights: Floats, df: Floats) -> float:
    """Return where the cumulant function of a mixture with weights of both signs is least."""

    def slope_and_curvature(at: float) -> tuple[float, float]:
        tilted = weights / (1 - 2 * at * weights)
        return float(df @ tilted), 2 * float(df @ tilted**2)

    if not (mean := df @ weights):
        return 0.0
    pole = 0.5 / float(weights.max() if mean < 0 else weights.min())
    return rising_root(slope_and_curvature, *sorted([0.0, pole * (1 - 1e-14)]))
