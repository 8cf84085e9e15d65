"""The generalized gamma approximation to the asymptotic null (Shi et al., section 3.2)."""

from __future__ import annotations

import math
from collections.abc import Sequence

from q2_dmanova.core.distributions.generalized_gamma import log_generalized_gamma_tail
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.pvalues.published.weights import cumulants
from q2_dmanova.core.pvalues.tester import Tester


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    return [PValue(_log_p(tester.fit, each), "gamma") for each in hypotheses]


def _log_p(fit: Fit, hypothesis: Hypothesis) -> float:
    """Match a shifted generalized gamma to the mixture's first four cumulants."""
    mean, variance, third, fourth = cumulants(fit, hypothesis)
    z = (fit.f(hypothesis) - mean) / math.sqrt(variance)
    return log_generalized_gamma_tail(z, third / variance**1.5, fourth / variance**2)
