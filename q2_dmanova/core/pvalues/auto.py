"""The default: list few arrangements, sample in very small studies, and else the saddlepoint.

Each p-value comes with its way to become more precise, which waits for the run's budget.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue, Redraw
from q2_dmanova.core.permuting.tail_check import SMALLEST_CHECKED
from q2_dmanova.core.pvalues import exact, multilevel, permutation, saddlepoint
from q2_dmanova.core.pvalues.tester import Tester

FEWEST_ANALYTIC_DF = 15
"""Below this ν, permutations are sampled."""

_MOST_LISTED_INSTEAD = 200_000


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    if exact.is_quick(tester):
        return exact.p_values(tester, hypotheses)
    few = [each for each in hypotheses if tester.fit.unexplained(each).df < FEWEST_ANALYTIC_DF]
    found = dict(_sampled(tester, few)) if few else {}
    if others := [each for each in hypotheses if each not in found]:
        found.update(_computed(tester, others))
    return [found[each] for each in hypotheses]


def _computed(
    tester: Tester, hypotheses: Sequence[Hypothesis]
) -> Iterator[tuple[Hypothesis, PValue]]:
    for hypothesis, p in zip(hypotheses, saddlepoint.p_values(tester, hypotheses), strict=True):
        wanted = p.log + p.doubt > SMALLEST_CHECKED
        yield (
            hypothesis,
            replace(p, check=multilevel.check_of(tester, hypothesis, p)) if wanted else p,
        )


def _sampled(
    tester: Tester, hypotheses: Sequence[Hypothesis]
) -> Iterator[tuple[Hypothesis, PValue]]:
    size, rank = tester.fit.model.free.shape
    work = size * (25 + rank * (8 + (size + 4 * rank) / 20)) + 300 + 20 * rank**2
    for hypothesis, p in zip(hypotheses, permutation.p_values(tester, hypotheses), strict=True):
        redraw = Redraw(cache(partial(_redrawn, tester, hypothesis)), work)
        yield hypothesis, replace(_floored(tester, p), redraw=redraw)


def _redrawn(tester: Tester, hypothesis: Hypothesis, draws: int) -> PValue:
    if tester.log_arrangements <= math.log(min(draws, _MOST_LISTED_INSTEAD)):
        return exact.p_values(tester, [hypothesis])[0]
    (p,) = permutation.p_values(Tester(tester.fit, draws, tester.seed), [hypothesis])
    return _floored(tester, p)


def _floored(tester: Tester, p: PValue) -> PValue:
    floor = -tester.log_arrangements
    return replace(p, log=max(p.log, floor), log_smallest=max(p.log_smallest, floor))
