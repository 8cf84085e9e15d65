"""The p-values of the MDMR, sqrt-F and E-MANOVA papers, as published.

All take their null distribution from the kernel as it is, not residualised.
"""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.distributions.generalized_gamma import log_generalized_gamma_tail
from q2_dmanova.core.distributions.mixtures import log_exact_mixture_tail
from q2_dmanova.core.distributions.tails import log_chi2_tail, log_pearson3_tail
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.entries import EntrySums
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.permuting import moments

NEED_EIGENVALUES = ("mdmr", "mixture", "box", "gamma")
ALLOW_NO_INTERCEPT = ("mixture", "box", "gamma")


def mdmr_log_p(fit: Fit, hypothesis: Hypothesis) -> float:
    """Return `log P(Σλχ²ₘ - q Σλχ²_df > 0)`, where q is the term's trace over the residual's."""
    weights = _weights(fit)
    ratio = fit.explained(hypothesis).value / fit.residual.value
    df = np.repeat([float(hypothesis.df), float(fit.residual.df)], len(weights))
    return log_exact_mixture_tail(np.concatenate([weights, -ratio * weights]), df)


def mixture_exceedances(fit: Fit, hypothesis: Hypothesis, draws: int, seed: int) -> int:
    """Count the draws of `Σ wᵢ ξᵢ / m` that reach F: the paper's parametric bootstrap."""
    weights, df = _weights(fit), hypothesis.df
    last = _last_df(fit, hypothesis)
    generator = np.random.default_rng(seed)
    exceedances = 0
    for batch in spans(draws, step=2**20 // len(weights) + 1):
        shape = (batch.stop - batch.start, len(weights))
        xi = last * generator.standard_normal(shape) ** 2
        if df > 1:
            xi += generator.chisquare(df - 1, shape)
        exceedances += int(np.count_nonzero(xi @ weights / df >= fit.f(hypothesis)))
    return exceedances


def box_log_p(fit: Fit, hypothesis: Hypothesis) -> float:
    """Match a scaled chi-square to the mixture's mean and variance (Box 1954)."""
    mean, variance, _, _ = _cumulants(fit, hypothesis)
    return log_chi2_tail(2 * mean * fit.f(hypothesis) / variance, 2 * mean**2 / variance)


def gamma_log_p(fit: Fit, hypothesis: Hypothesis) -> float:
    """Match a shifted generalized gamma to the mixture's first four cumulants."""
    mean, variance, third, fourth = _cumulants(fit, hypothesis)
    z = (fit.f(hypothesis) - mean) / math.sqrt(variance)
    return log_generalized_gamma_tail(z, third / variance**1.5, fourth / variance**2)


def pearson3_log_p(fit: Fit, hypothesis: Hypothesis, centred: EntrySums) -> float:
    """Match Pearson III to the permutation moments, given the sums of `K - mean · H`."""
    if fit.model.size < moments.FEWEST_SAMPLES:
        return math.nan
    mean = fit.total.mean_square
    design = moments.projection_invariants(fit.model.free @ hypothesis.contrast)
    variance = moments.variance(design.entries, centred)
    if variance <= (1e-10 * mean) ** 2:
        return 0.0
    # One eigenvalue is the constant vector's, which H does not shift.
    trace_cubed = float(np.sum((fit.kernel.eigenvalues - mean) ** 3)) + mean**3
    third = moments.third_moment(design, moments.Invariants(centred, trace_cubed))
    z = (fit.explained(hypothesis).value - hypothesis.df * mean) / math.sqrt(variance)
    return log_pearson3_tail(z, third / variance**1.5)


def _weights(fit: Fit) -> Floats:
    values = fit.kernel.eigenvalues
    weights: Floats = values[values != 0] / values.sum()
    return weights


def _last_df(fit: Fit, hypothesis: Hypothesis) -> float:
    """Return the paper's `1 / (1 + μ'Δ⁻¹μ)`, which is 1 for a centred term."""
    sums = fit.model.free.sum(axis=0) @ hypothesis.contrast
    return max(1 - float(sums @ sums) / fit.model.size, 0.0)


def _cumulants(fit: Fit, hypothesis: Hypothesis) -> list[float]:
    scaled = _weights(fit) / hypothesis.df
    df = hypothesis.df - 1 + _last_df(fit, hypothesis)
    return [2**k * math.factorial(k) * df * float(np.sum(scaled ** (k + 1))) for k in range(4)]
