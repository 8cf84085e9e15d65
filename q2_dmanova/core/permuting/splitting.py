"""Small permutation p-values by multilevel splitting (Au and Beck 2001).

Plain sampling needs ten million permutations to measure p = 1e-5 within 10%. Here the more
extreme part of a sample of arrangements breeds the next sample, by random moves that are undone
if they fall below that level. The p-value is the product of the surviving shares.
"""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.permuting.walks import Walk

DEEPEST = math.log(1e-30)

_KEPT = 0.3
_FAMILIES = 50


class Splitting:
    """An estimate that each further `run` makes more precise."""

    def __init__(self, walk: Walk, seed: int) -> None:
        self._walk, self._generator = walk, np.random.default_rng(seed)
        self._families = np.empty(0)
        self.runs = self.draws = 0

    @property
    def log_p(self) -> float:
        """Return NaN if no draw reached the observed statistic, or too few can."""
        p = float(self._families.mean())
        return math.log(p) if p > math.exp(self._walk.log_smallest) else math.nan

    @property
    def relative_error(self) -> float:
        shares = self._families / self._families.mean()
        return float(shares.std(ddof=1) / math.sqrt(len(shares)))

    def work(self, log_p: float) -> float:
        """Return the work of a run to this depth."""
        return self._walk.work(math.floor(log_p / math.log(_KEPT)))

    def run(self, deepest: float = DEEPEST) -> None:
        self._families = np.append(self._families, self._by_family(deepest))
        self.runs += 1

    def _by_family(self, deepest: float) -> Floats:
        """Return an estimate from each family: the offspring of one part of the first sample."""
        walk, generator = self._walk, self._generator
        states, values = walk.draw(generator)
        family, seen, log_p = np.arange(walk.chains) % _FAMILIES, values[None], 0.0
        rounding = 1e-9 * float(values.std())
        self.draws += walk.chains
        while log_p > deepest:
            level = min(_next_level(values, rounding), walk.observed)
            reached = np.count_nonzero(seen >= level - rounding, axis=0) / seen.size
            if level == walk.observed:
                sums: Floats = np.bincount(family, reached, _FAMILIES).astype(float)
                return sums * (_FAMILIES * math.exp(log_p))
            log_p += math.log(reached.sum())
            survivors = np.flatnonzero(values >= level - rounding)
            parents = np.resize(generator.permutation(survivors), walk.chains)
            states, family = states.take(parents, axis=-1), family[parents]
            visited = list(walk.steps(states, values[parents], level - rounding, generator))
            self.draws += len(visited) * walk.chains
            # The later steps all measure the next share, which is steadier than the last alone.
            values, seen = visited[-1], np.array(visited[len(visited) // 3 :])
        return np.zeros(_FAMILIES)


def _next_level(values: Floats, rounding: float) -> float:
    place = int((1 - _KEPT) * len(values))
    level = float(np.partition(values, place)[place])
    if np.mean(values >= level - rounding) > 2 * _KEPT:
        # Most states are tied at this level, so step over it.
        return float(values[values > level + rounding].min(initial=math.inf))
    return level
