"""The permutation p-value from random arrangements (Freedman and Lane 1983)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue, sampled
from q2_dmanova.core.permuting import arrangements, shares
from q2_dmanova.core.pvalues.tester import Tester
from q2_dmanova.progress import progress


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    fit = tester.fit
    batch = shares.batch_size(fit.model)
    drawn = arrangements.random_arrangements(fit.model, tester.draws, tester.seed, batch)
    table = shares.permuted_shares(fit, hypotheses, progress(drawn, len(drawn), "Permuting"))
    found = []
    for hypothesis, permuted in zip(hypotheses, table, strict=True):
        observed = shares.observed_share(fit, hypothesis)
        p = sampled("permutation", int(shares.reaches(permuted, observed).sum()), tester.draws)
        found.append(replace(p, shares=np.append(observed, permuted)))
    return found
