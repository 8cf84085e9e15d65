"""The asymptotic null of F, a mixture of chi-squares, from the kernel as it is."""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis


def mixture_weights(fit: Fit) -> Floats:
    values = fit.kernel.eigenvalues
    weights: Floats = values[values != 0] / values.sum()
    return weights


def last_df(fit: Fit, hypothesis: Hypothesis) -> float:
    """Return the paper's `1 / (1 + μ'Δ⁻¹μ)`, which is 1 for a centred term."""
    sums = fit.model.free.sum(axis=0) @ hypothesis.contrast
    return max(1 - float(sums @ sums) / fit.model.size, 0.0)


def cumulants(fit: Fit, hypothesis: Hypothesis) -> list[float]:
    scaled = mixture_weights(fit) / hypothesis.df
    df = hypothesis.df - 1 + last_df(fit, hypothesis)
    return [2**k * math.factorial(k) * df * float(np.sum(scaled ** (k + 1))) for k in range(4)]
