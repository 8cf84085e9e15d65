"""The saddlepoint, with every doubtful tail measured by sampling, however long that takes."""

from __future__ import annotations

from collections.abc import Sequence

from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.permuting.splitting import DEEPEST
from q2_dmanova.core.permuting.tail_check import WORTH_CHECKING, TailCheck
from q2_dmanova.core.permuting.walks import walk_for
from q2_dmanova.core.pvalues import exact, saddlepoint
from q2_dmanova.core.pvalues.tester import Tester


def p_values(tester: Tester, hypotheses: Sequence[Hypothesis]) -> list[PValue]:
    if exact.is_quick(tester):
        return exact.p_values(tester, hypotheses)
    found = []
    for hypothesis, p in zip(hypotheses, saddlepoint.p_values(tester, hypotheses), strict=True):
        check = check_of(tester, hypothesis, p) if p.log > DEEPEST else None
        found.append(check.thorough() if check else p)
    return found


def check_of(tester: Tester, hypothesis: Hypothesis, p: PValue) -> TailCheck | None:
    """Return a check that has not yet run, if the saddlepoint is in doubt and can be checked."""
    walk = walk_for(tester.fit, hypothesis) if p.doubt >= WORTH_CHECKING else None
    return TailCheck(p, walk, tester.seed) if walk else None
