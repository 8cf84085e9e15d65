"""D-MANOVA's chi-square approximation, as published (Chen and Zhang 2022, section 2)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from q2_dmanova.core.distributions.tails import log_chi2_tail
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.core.spectra.entries import projection_power_sum


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    dimension = effective_dimension(tester.fit)
    return [PValue(chi2_log_p(tester.fit, each, dimension), "chi2") for each in hypotheses]


def effective_dimension(fit: Fit) -> float:
    """Return the paper's p̂ = μ̂₁² / μ̂₂, or NaN where too few samples leave μ̂₂ undefined."""
    squares = fit.residual_squares()
    diagonal = fit.residual_diagonal
    model = fit.model
    leverage = model.leverage
    fourth_powers = projection_power_sum(
        model.basis, 4, model.block_tile if model.blocked else None
    )
    fourth_powers += float(np.sum((1 - leverage) ** 4 - leverage**4))
    pairs = fit.residual.df**2 + fourth_powers - 2 * np.sum((1 - leverage) ** 2)
    off_diagonal = squares - diagonal @ diagonal
    if pairs <= 1e-9 or off_diagonal <= 1e-14 * squares:
        return math.nan
    return float(fit.residual.mean_square**2 * pairs / off_diagonal)


def chi2_log_p(fit: Fit, hypothesis: Hypothesis, dimension: float) -> float:
    """Return `log P(χ² ≥ p̂ m F)` on `p̂ m` degrees of freedom."""
    df = dimension * hypothesis.df
    return log_chi2_tail(df * fit.f(hypothesis), df)
