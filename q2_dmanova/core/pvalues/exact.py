"""The permutation p-value from a list of every distinct arrangement."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.permuting import arrangements, shares
from q2_dmanova.core.pvalues.tester import Tester

MOST_LISTED = 13_000
"""Up to this many, listing is the default. That takes in 8 samples against 8."""


def is_quick(tester: Tester) -> bool:
    return tester.log_arrangements <= math.log(MOST_LISTED + 0.5)


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    fit, model = tester.fit, tester.fit.model
    if model.intercepts == 1 and round(math.exp(tester.log_arrangements)) == model.size:
        # Only one sample against all others has n arrangements. They need no products.
        table = [shares.lone_sample_shares(fit)] * len(hypotheses)
    else:
        listed = arrangements.every_arrangement(model, shares.batch_size(model))
        table = list(shares.permuted_shares(fit, hypotheses, listed))
    found = []
    for hypothesis, permuted in zip(hypotheses, table, strict=True):
        observed = shares.observed_share(fit, hypothesis)
        reached = max(shares.reaches(permuted, observed).sum(), 1)
        best = shares.reaches(permuted, float(permuted.max())).sum()
        total = len(permuted)
        p = PValue(math.log(reached / total), "exact", math.log(best / total), total)
        found.append(replace(p, shares=np.append(observed, permuted)))
    return found
