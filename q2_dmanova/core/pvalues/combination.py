"""Combine the p-values of one term over several kernels, by the Cauchy rule."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.p_value import NO_P_VALUE, PValue, sampled
from q2_dmanova.core.permuting.shares import count_reaching

CAP = 0.9
"""`cot(πp)` has no lower bound, so a component near 1 could cancel any other. Except in
the published form, no component counts for less than one at this p-value."""

_TINY = math.log(1e-9)


def cauchy_log_p(log_ps: Floats, capped: bool) -> float:
    """Return the log of the Cauchy tail of `mean(cot(πp))`."""
    if capped and log_ps.min() < math.log(0.5):
        log_ps = np.minimum(log_ps, math.log(CAP))
    small = log_ps < math.log(0.5)
    # cot(πp) = -cot(π(1 - p)), and near zero it is 1 / (πp).
    near = np.where(small, log_ps, np.log(np.maximum(-np.expm1(log_ps), 1e-16)))
    angles = math.pi * np.exp(np.maximum(near, _TINY))
    log_cots = np.where(near < _TINY, -near - math.log(math.pi), -np.log(np.abs(np.tan(angles))))
    signs = np.where(small, 1.0, -1.0) / len(log_ps)
    log_size, sign = logsumexp(log_cots, b=signs, return_sign=True)
    if sign > 0 and log_size > -_TINY:
        return float(-log_size - math.log(math.pi))
    return math.log(math.atan2(1, sign * math.exp(log_size)) / math.pi)


def combine(components: Sequence[PValue]) -> PValue:
    """Return one p-value for components that tested the same design by the same method."""
    best = min(components, key=lambda each: each.log)
    if any(math.isnan(each.log) for each in components):
        return NO_P_VALUE
    if len(components) == 1:
        return best
    if all(each.shares is not None and each.method == best.method for each in components) and all(
        each.draws == best.draws for each in components
    ):
        return _combine_by_permutation(components)
    log_p = cauchy_log_p(np.array([each.log for each in components]), best.method != "pearson3")
    # In the tail the rule adds up 1 / p, so each doubt counts by its component's share of that.
    shares = softmax([-each.log for each in components])
    doubt = float(shares @ [each.doubt for each in components])
    return replace(best, log=log_p, interval=None, doubt=doubt)


def _combine_by_permutation(components: Sequence[PValue]) -> PValue:
    """Rank the Cauchy statistic itself among those of the same permutations."""
    first = components[0]
    listed = first.interval is None
    statistics = np.zeros(first.draws + 1)
    for component in components:
        assert component.shares is not None
        reference = component.shares[1:] if listed else component.shares
        reached = np.maximum(count_reaching(reference, component.shares), 1)
        statistics += 1 / np.tan(math.pi * np.minimum(reached / len(reference), CAP))
    exceedances = int(count_reaching(statistics[1:], statistics[:1])[0])
    if listed:
        return replace(first, log=math.log(max(exceedances, 1) / first.draws), shares=None)
    found = sampled(first.method, exceedances, first.draws)
    return replace(found, log=max(found.log, first.log_smallest), log_smallest=first.log_smallest)
