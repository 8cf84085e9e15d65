"""The parametric bootstrap of the sqrt-F paper (Shi et al., section 3.2)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue, sampled
from q2_dmanova.core.pvalues.published.weights import last_df, mixture_weights
from q2_dmanova.core.pvalues.tester import Tester


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    count = partial(_exceedances, tester.fit, draws=tester.draws, seed=tester.seed)
    return [sampled("mixture", count(each), tester.draws) for each in hypotheses]


def _exceedances(fit: Fit, hypothesis: Hypothesis, draws: int, seed: int) -> int:
    """Count the draws of `Σ wᵢ ξᵢ / m` that reach F: the paper's parametric bootstrap."""
    weights, df = mixture_weights(fit), hypothesis.df
    last = last_df(fit, hypothesis)
    generator = np.random.default_rng(seed)
    exceedances = 0
    for batch in spans(draws, step=2**20 // len(weights) + 1):
        shape = (batch.stop - batch.start, len(weights))
        xi = last * generator.standard_normal(shape) ** 2
        if df > 1:
            xi += generator.chisquare(df - 1, shape)
        exceedances += int(np.count_nonzero(xi @ weights / df >= fit.f(hypothesis)))
    return exceedances
