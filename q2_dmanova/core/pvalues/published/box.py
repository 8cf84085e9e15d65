"""Box's approximation to the asymptotic null (Shi et al., section 3.2)."""

from __future__ import annotations

from collections.abc import Sequence

from q2_dmanova.core.distributions.tails import log_chi2_tail
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.pvalues.published.weights import cumulants
from q2_dmanova.core.pvalues.tester import Tester


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    return [PValue(_log_p(tester.fit, each), "box") for each in hypotheses]


def _log_p(fit: Fit, hypothesis: Hypothesis) -> float:
    """Match a scaled chi-square to the mixture's mean and variance (Box 1954)."""
    mean, variance, _, _ = cumulants(fit, hypothesis)
    return log_chi2_tail(2 * mean * fit.f(hypothesis) / variance, 2 * mean**2 / variance)
