"""A 95% interval for ω², by the jackknife over independent units."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import stdtrit

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.effects.deletions import Deletions
from q2_dmanova.core.fit import omega_squared
from q2_dmanova.core.model import Hypothesis

FEWEST_LEFT_OUT = 3


def omega_interval(deletions: Deletions, hypothesis: Hypothesis) -> tuple[float, float]:
    """Return the two ends, or NaN if some unit leaves no residual behind, or they are too few."""
    fit, values = deletions.fit, left_out_omegas(deletions, hypothesis)
    if (count := len(values)) < FEWEST_LEFT_OUT or np.isnan(values).any():
        return math.nan, math.nan
    estimate = omega_squared(fit.explained(hypothesis), fit.residual, fit.total)
    variance = max((count - 1) * float(values.var()), _least_variance(deletions, hypothesis))
    reach = margin(variance, count)
    # Samples of one unit resemble each other, which inflates ω² itself.
    bias = (count - 1) * (float(values.mean()) - estimate) if count < fit.model.size else 0.0
    # The true value is not below zero, so a negative estimate says no more than zero would.
    return max(estimate - max(bias, 0) - reach, -1), min(max(estimate, 0) + reach, 1)


def margin(variance: float, units: int) -> float:
    """Return half the width of a 95% interval."""
    return float(stdtrit(units - 1, 0.975)) * math.sqrt(variance)


def left_out_omegas(deletions: Deletions, hypothesis: Hypothesis) -> Floats:
    """Return the term's ω² in the study without each unit."""
    known, (residual, rank) = hypothesis.adjusters, deletions.whole
    before, fewer = deletions.residuals(known)
    after, more = residual, rank
    if known.shape[1] + hypothesis.df < len(known):
        after, more = deletions.residuals(np.hstack([known, hypothesis.contrast]))
    df = deletions.fit.model.size - deletions.sizes - rank
    mean_square = residual / np.where(df > 0, df, np.nan)
    total = deletions.total + mean_square
    beyond_chance = before - after - (more - fewer) * mean_square
    return np.asarray(beyond_chance / np.where(total > 0, total, np.nan))


def _least_variance(deletions: Deletions, hypothesis: Hypothesis) -> float:
    """Return what the samples' own squares give. For a group of one, no deletion shows that."""
    fit = deletions.fit
    term, basis = fit.model.free @ hypothesis.contrast, fit.model.basis
    room = 1 - np.einsum("ij,ij->i", basis, basis)
    squares = fit.residual_diagonal[room > 1e-9] / room[room > 1e-9]
    weight = np.sum(np.einsum("ij,ij->i", term, term) ** 2)
    return float(weight * squares.var()) / (fit.total.value + fit.residual.mean_square) ** 2
