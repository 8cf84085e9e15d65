"""The asymptotic p-value of MDMR (McArtor et al. 2017)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from q2_dmanova.core.distributions.mixtures import log_exact_mixture_tail
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.pvalues.published.weights import mixture_weights
from q2_dmanova.core.pvalues.tester import Tester


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    return [PValue(_log_p(tester.fit, each), "mdmr") for each in hypotheses]


def _log_p(fit: Fit, hypothesis: Hypothesis) -> float:
    """Return `log P(Σλχ²ₘ - q Σλχ²_df > 0)`, where q is the term's trace over the residual's."""
    weights = mixture_weights(fit)
    ratio = fit.explained(hypothesis).value / fit.residual.value
    df = np.repeat([float(hypothesis.df), float(fit.residual.df)], len(weights))
    return log_exact_mixture_tail(np.concatenate([weights, -ratio * weights]), df)
