"""A 95% interval for ω², by the jackknife over independent samples.

The estimate's variance is `V₀ + c·ω²`, and the jackknife counts V₀ twice. Taken as it
is, it would leave zero inside the interval of a clearly significant term. So each end
is found with the variance that would hold there, as in Wilson's interval for a proportion.
"""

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
    """Return the two ends, or NaN if some sample leaves no residual behind."""
    fit, values = deletions.fit, left_out_omegas(deletions, hypothesis)
    if (count := len(values)) < FEWEST_LEFT_OUT or np.isnan(values).any():
        return math.nan, math.nan
    centre = omega_squared(fit.explained(hypothesis), fit.residual, fit.total)
    scale = (fit.total.value + fit.residual.mean_square) ** 2
    term = fit.model.free @ hypothesis.contrast
    # V₀ has a part from each sample's own square: for a group of one, all of it.
    weight = float(np.sum(np.einsum("ij,ij->i", term, term) ** 2))
    own = weight * float(fit.own_variances[1].var()) / scale
    crossed = (hypothesis.df - weight) * _variance_of_products(deletions, term) / scale
    jackknife, null = max((count - 1) * float(values.var()), own), own + crossed
    return wilson_ends(centre, jackknife, null, own + 2 * crossed, count - 1)


def wilson_ends(
    centre: float, jackknife: float, null: float, counted: float, df: float
) -> tuple[float, float]:
    """Take the jackknife's variance, V₀, and what the jackknife would be with no effect."""
    slope = max(jackknife - counted, 0) / max(centre, math.sqrt(null), 1e-300)
    quantile = float(stdtrit(df, 0.975))
    shift = quantile**2 * slope / 2
    reach = math.sqrt(shift**2 + quantile**2 * (null + slope * max(centre, 0)))
    low, high = centre + shift - reach, centre + shift + reach
    if low < 0:
        low = centre - quantile * math.sqrt(null)
    # The true value is not below zero, so a negative estimate says no more than zero would.
    high = max(high, max(centre, 0) + quantile * math.sqrt(max(jackknife, null)))
    return min(max(low, -1), centre), max(min(high, 1), centre)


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


def _variance_of_products(deletions: Deletions, term: Floats) -> float:
    """Return what products of different samples add to V₀ per unit of weight, as some show it."""
    samples, residuals = deletions.some_residuals
    weights = term[samples] @ term[samples].T
    np.fill_diagonal(weights, 0)
    sums = weights * residuals
    model = deletions.fit.model
    shrinking = (model.residual_df / model.size) ** 2
    return float(2 * np.vdot(sums, sums) / (np.vdot(weights, weights) or 1) / shrinking)
