"""The shifted generalized gamma distribution with four given cumulants (Li et al. 2014).

It is written as `exp(σW)` with `W = log(q² X) / q` and X gamma with shape `1 / q²`. This
form passes smoothly through the log-normal at q = 0, which the usual one cannot, and the
heavy tails of chi-square mixtures often lie there or beyond.
"""

from __future__ import annotations

import math

import numpy as np
import scipy
from scipy import special

from q2_dmanova.core.distributions.tails import log_gamma_head, log_gamma_tail, log_pearson3_tail

_LOG_NORMAL = 1e-4
_GRID = np.linspace(-150, 150, 6001)


def log_generalized_gamma_tail(z: float, skewness: float, kurtosis: float) -> float:
    """Return `log P(Z ≥ z)` for the standardised variable with this excess kurtosis.

    Where the family has no member with so heavy a tail, the nearest one is taken.
    """
    if skewness < 1e-3:
        return log_pearson3_tail(z, skewness)
    shape = _fit(skewness, kurtosis)
    sigma = shape.sigma_for(skewness)
    mean, deviation, _, _ = shape.moments(sigma)
    growth = sigma * (mean + z * deviation)
    return shape.log_tail(math.log1p(growth) / sigma) if growth > -1 else 0.0


class _Shape:
    """W for one q. Its moments come from a grid: the gamma functions' would cancel."""

    def __init__(self, q: float) -> None:
        self.q = q if abs(q) > _LOG_NORMAL else 0.0
        scaled = np.minimum(self.q * _GRID, 50)
        log_density = (scaled - np.expm1(scaled)) / self.q**2 if self.q else -(_GRID**2) / 2
        self._points = _GRID[log_density > -200]
        self._weights = special.softmax(log_density[log_density > -200])

    def moments(self, sigma: float) -> tuple[float, float, float, float]:
        """Return the mean, deviation, skewness and excess kurtosis of `(exp(σW) - 1) / σ`."""
        values = np.expm1(sigma * self._points) / sigma
        mean = float(self._weights @ values)
        deviation = math.sqrt(self._weights @ (values - mean) ** 2)
        z = (values - mean) / deviation
        weighted_cubes = self._weights * z * z * z
        return mean, deviation, float(weighted_cubes.sum()), float(weighted_cubes @ z) - 3

    def sigma_for(self, skewness: float) -> float:
        """Return the σ that gives this skewness, or NaN if none with a fourth moment does."""
        low, high = 1e-9, min(5.0, -0.22 / self.q) if self.q < 0 else 5.0
        if not self.moments(low)[2] < skewness < self.moments(high)[2]:
            return math.nan
        return float(scipy.optimize.brentq(lambda at: self.moments(at)[2] - skewness, low, high))

    def log_tail(self, w: float) -> float:
        if not self.q:
            return float(special.log_ndtr(-w))
        side = log_gamma_tail if self.q > 0 else log_gamma_head
        return side(self.q**-2, math.exp(min(self.q * w, 700)) / self.q**2)


def _fit(skewness: float, kurtosis: float) -> _Shape:
    """Walk down in q from the plain gamma, which has the lightest tail that a mixture can."""

    def excess(q: float) -> float:
        shape = _Shape(q)
        sigma = shape.sigma_for(skewness)
        return math.nan if math.isnan(sigma) else shape.moments(sigma)[3] - kurtosis

    q, step = skewness / 2, skewness / 4
    if not excess(q) < 0:
        return _Shape(q)
    while step > 1e-3 * skewness:
        gap = excess(q - step)
        if gap >= 0:
            return _Shape(scipy.optimize.brentq(excess, q - step, q))
        if math.isnan(gap):
            step /= 2
        else:
            q -= step
    return _Shape(q)
