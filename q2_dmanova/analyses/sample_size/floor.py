"""The least size at which an exact test can reach a level, however large the effect."""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.permuting.arrangements import log_smallest_p
from q2_dmanova.design.columns import Variables, cells_of, plain_groups
from q2_dmanova.design.formula import Term
from q2_dmanova.design.plan import Placement
from q2_dmanova.design.replication import replication
from q2_dmanova.design.variables import joint_codes


def fewest_for_exact(term: Term, place: Placement, variables: Variables, alpha: float) -> int:
    """Count the coarsest units, with the groups in the pilot's proportions."""
    cells, first = cells_of([term], variables), replication(term, variables, place.coarsest, 1)
    level, least = first.level, math.log(alpha) + 1e-12
    if first.telling:
        # Each unit after the first has so many ways to deal its groups, or two ways to point.
        kinds = (
            joint_codes([level.units, cells], len(cells)).max() + 1 - level.count
        ) / first.telling
        given = any(level.holds_constant(variables[factor].codes) for factor in term.factors)
        treatment = plain_groups(term, variables) and not given
        ways = math.lgamma(kinds + 2) if treatment else math.log(2)
        return math.ceil((1 + math.ceil(-least / ways)) * level.count / first.telling)
    sizes, count = np.bincount(cells[level.firsts]), 2
    nominal = len(sizes) == 2 or plain_groups(term, variables) is not None
    while _log_floor(_apportioned(sizes, count), nominal) > least:
        count += 1
    return count


def _apportioned(sizes: Ints, count: int) -> Ints:
    """Return the groups of so many units, by the largest remainders."""
    whole, left = np.divmod(sizes * count, sizes.sum())
    whole[np.argsort(-left, kind="stable")[: count - whole.sum()]] += 1
    return np.repeat(np.arange(np.count_nonzero(whole)), whole[whole > 0])


def _log_floor(groups: Ints, nominal: bool) -> float:
    return log_smallest_p(Hypothesis(np.empty((0, 0)), groups, nominal), np.zeros_like(groups))
