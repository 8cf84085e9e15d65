"""The p-value of F where the samples are roughly normal in their space (Box 1954).

F then follows `F(m·d, df·d)`, with d the effective number of dimensions. It is estimated on the
term's and the residual's space together, which keeps the test cautious where the effect is large.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from q2_dmanova.core.distributions.f_ratio import FRatio, effective_dimension
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.flipping import flips
from q2_dmanova.core.flipping.sandwich import Sandwich, row_squares
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.permuting.nulls import NullKernel
from q2_dmanova.core.pvalues.tester import Tester


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    return [PValue(of_samples(tester.fit, each).log_p, "parametric") for each in hypotheses]


def of_samples(fit: Fit, hypothesis: Hypothesis, null: NullKernel | None = None) -> FRatio:
    """Take the `null` if it is known already, which saves a pass over the kernel."""
    both, contrast = fit.unexplained(hypothesis), hypothesis.contrast
    if null:
        squares = null.entries.squares + both.value * both.mean_square
    else:
        coupling = fit.model.residuals(fit.free_image @ contrast)
        own = np.sum((contrast.T @ fit.free_gram @ contrast) ** 2)
        squares = fit.residual_squares() + float(2 * np.sum(coupling**2) + own)
    dimension = effective_dimension(both.value, squares, both.df)
    return FRatio(fit.f(hypothesis), hypothesis.df * dimension, fit.residual.df * dimension)


def of_units(sandwich: Sandwich, f: float) -> FRatio:
    """Return that of the robust F, with each unit's contribution to the effect as one sample."""
    count, shares = int(sandwich.live.sum()), sandwich.by_unit(row_squares(sandwich.term))
    products = sandwich.unit_form(1 / sandwich.parts.sum(), 0, 0.0, flips.precision(count))
    squares = float(np.einsum("ij,ij->i", products, products).sum(dtype=float))
    dimension = effective_dimension(float(np.trace(products)), squares, count)
    return FRatio(f, dimension, max(shares.sum() ** 2 / (shares @ shares) - 1, 1) * dimension)
