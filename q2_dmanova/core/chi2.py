"""D-MANOVA's chi-square approximation, as published (Chen and Zhang 2022, section 2)."""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.entries import entry_sums, projection_power_sum
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.tails import log_chi2_tail


def effective_dimension(fit: Fit) -> float:
    """Return the paper's p̂ = μ̂₁² / μ̂₂, or NaN where too few samples leave μ̂₂ undefined."""
    (residual,) = entry_sums(fit.kernel, [fit.residualised()])
    basis = fit.model.basis
    leverage = np.einsum("ij,ij->i", basis, basis)
    fourth_powers = projection_power_sum(basis, 4) + np.sum((1 - leverage) ** 4 - leverage**4)
    pairs = fit.residual.df**2 + fourth_powers - 2 * np.sum((1 - leverage) ** 2)
    off_diagonal = residual.squares - residual.diagonal @ residual.diagonal
    if pairs <= 1e-9 or off_diagonal <= 1e-15 * residual.squares:
        return math.nan
    return float(fit.residual.mean_square**2 * pairs / off_diagonal)


def chi2_log_p(fit: Fit, hypothesis: Hypothesis, dimension: float) -> float:
    """Return `log P(χ² ≥ p̂ m F)` on `p̂ m` degrees of freedom."""
    df = dimension * hypothesis.df
    return log_chi2_tail(df * fit.f(hypothesis), df)
