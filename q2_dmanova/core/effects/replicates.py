"""ω² and its interval where samples belong together, from the weights that the test uses.

The effect's sum of squares is that of the mixed model's estimate. What chance gives it is taken
at the term's own level. Each replicate's influence stands in for leaving it out.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri, ndtri_exp

from q2_dmanova.core.effects.intervals import wilson_ends
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.flipping.sandwich import Sandwich, row_squares
from q2_dmanova.core.mixed.weighed import WeighedTerm


def replicated_omega(
    term: WeighedTerm, sandwich: Sandwich, chance: float, dimension: float, samples: Fit
) -> tuple[float, float, float]:
    """Return ω² and the ends of its interval. `sandwich` is that of `term.estimate`."""
    fit, scale = term.fit, samples.total.value + chance / term.hypothesis.df
    omega = (fit.explained(term.estimate).value - chance) / scale
    shares = sandwich.by_unit(row_squares(sandwich.term))
    shares /= shares.sum()
    # A replicate moves the estimate by its residual along the effect, less its own square.
    along = fit.model.residuals(fit.free_image @ term.estimate.contrast)
    moved = sandwich.by_unit(np.einsum("ij,ij->i", sandwich.scaled, along)) - sandwich.parts
    influence = 2 * (moved - shares * moved.sum()) / scale
    # It also brings its part of the term's variation, and of the total.
    design = row_squares(fit.covariance.colour(term.basis))
    total = samples.residualised(np.empty((samples.model.free.shape[1], 0))).diagonal()
    influence += max(omega, 0) * sandwich.by_unit(design / design.sum() - total / total.sum())

    df = max(1 / float(shares @ shares) - 1, 1)
    spread = np.sum(term.scaling**2, axis=0)
    null = 2 * (chance / scale) ** 2 * float(spread @ spread) / spread.sum() ** 2 / dimension
    # The replicates also pay for the mean that they are measured from, as in a jackknife.
    null, jackknife = (1 + 1 / df) * null, (1 + 1 / df) * float(influence @ influence)
    return omega, *wilson_ends(omega, jackknife, null, 2 * null, df)


def agreeing_low(omega: float, low: float, log_p: float) -> float:
    """Return the lower end, moved if need be so that it is above zero where p ≤ 0.05.

    The test knows its own null better than the interval does. Where only the test excludes zero,
    the end comes from its normal score, on the scale of the effect's length.
    """
    if not log_p <= math.log(0.05) + 1e-12:
        return min(low, 0.0)
    if low > 0 or omega <= 0:
        return low
    return omega * max(1 - float(ndtri(0.05) / ndtri_exp(log_p)), 1e-3) ** 2
