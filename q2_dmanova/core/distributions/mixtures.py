"""The exact tail of a weighted sum of chi-square variables, by Imhof's inversion integral.

Imhof integrates along the imaginary axis, which loses a small p-value in rounding. The
same integral along a parallel line through the saddlepoint keeps its relative accuracy.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from q2_dmanova.core.arrays import Floats

_STEP = 0.05
_CHUNK = 40


def log_exact_mixture_tail(weights: Floats, df: Floats) -> float:
    """Return `log P(Σ weightᵢ χ²(dfᵢ) > 0)`."""
    if weights.max() <= 0:
        return -math.inf
    if df @ weights > 0:
        return math.log1p(-math.exp(log_exact_mixture_tail(-weights, df)))
    weights = weights / (2 * weights.max())  # so that the first singularity is at 1

    def slope(at: float) -> float:
        return float(df @ (weights / (1 - 2 * at * weights))) - 1 / at

    centre = scipy.optimize.brentq(slope, 1e-300, 1 - 1e-15, xtol=1e-300, rtol=1e-12, maxiter=2000)
    tilted = weights / (1 - 2 * centre * weights)
    width = min(centre, 1 - centre, (2 * float(df @ tilted**2)) ** -0.5)
    # With y = width · sinh(u), the trapezoid rule converges geometrically.
    total, start = -0.5, 0
    while True:
        u = _STEP * np.arange(start, start + _CHUNK)
        y = width * np.sinh(u)
        ratio = np.exp(-0.5 * np.log(1 - 2j * np.outer(y, tilted)) @ df)
        terms = ratio * np.cosh(u) / (1 + 1j * y / centre)
        total += float(terms.real.sum())
        start += _CHUNK
        if abs(terms[-1]) < 1e-13 * abs(total):
            break
    height = -0.5 * float(df @ np.log1p(-2 * centre * weights))
    return height + math.log(total * _STEP * width / (centre * math.pi))
