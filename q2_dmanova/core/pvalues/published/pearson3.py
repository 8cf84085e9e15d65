"""E-MANOVA's Pearson type III approximation (Bu et al.), on the kernel as it is."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from q2_dmanova.core.distributions.tails import log_pearson3_tail
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.permuting import arrangements, moments
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.core.spectra.entries import EntrySums, entry_sums


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    fit = tester.fit
    whole = Hypothesis(np.eye(fit.model.free.shape[1]), fit.model.cells, False)
    (sums,), _ = entry_sums(fit, [whole], {})
    found = []
    for hypothesis in hypotheses:
        log_p = _log_p(fit, hypothesis, sums)
        if log_p == -math.inf:  # beyond the end of a curve with negative skewness
            log_p = arrangements.log_smallest_p(hypothesis, fit.model.blocks)
        found.append(PValue(log_p, "pearson3"))
    return found


def _log_p(fit: Fit, hypothesis: Hypothesis, centred: EntrySums) -> float:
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
