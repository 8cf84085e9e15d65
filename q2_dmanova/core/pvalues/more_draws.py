"""In very small studies, draw as many permutations as each p-value needs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.pvalues.combination import combine

MOST_DRAWS = 999_999

_ENOUGH_EXCEEDANCES = 20
_BUDGET = 4e9
"""The work that a run may spend on them, in about nanoseconds of one core."""


def draw_more(terms: Sequence[Sequence[PValue]]) -> list[list[PValue]]:
    """Return each term's components, with ten times the draws for as long as too few reach it.

    The terms take turns. A term's components are combined draw by draw, so they go together.
    """
    found, left = [list(components) for components in terms], _BUDGET
    waiting = {
        place: redraws
        for place, components in enumerate(terms)
        if (redraws := [p.redraw for p in components if p.redraw])
    }
    while waiting:
        for place, redraws in list(waiting.items()):
            p = combine(found[place])
            draws = min(10 * p.draws + 9, MOST_DRAWS)
            work = draws * sum(each.work for each in redraws)
            enough = round(math.exp(p.log) * (p.draws + 1)) > _ENOUGH_EXCEEDANCES
            if enough or p.interval is None or draws <= p.draws or work > left:
                del waiting[place]
                continue
            found[place] = [each.test(draws) for each in redraws]
            left -= work
    return [[replace(p, redraw=None) if p.redraw else p for p in each] for each in found]
