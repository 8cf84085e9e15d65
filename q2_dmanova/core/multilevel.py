"""Small permutation p-values by multilevel splitting.

Plain sampling needs ten million permutations to measure p = 1e-5 within 10%. Here the
most extreme fifteenth of a sample of permutations breeds the next sample, by random
moves that are undone if they fall below that level. The p-value is the product of the
surviving shares, and costs a few samples of 30,000 (subset simulation).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core import permutations
from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.walks import Walk, walk_for

_CHAINS = 2000
_STEPS = 15
_FAMILIES = 50
_DEEPEST = math.log(1e-12)
_ACCEPTANCE = 0.4
_WANTED_ERROR = 0.08
_MOST_RUNS = 4


@dataclass(frozen=True)
class Estimate:
    p: float
    relative_error: float
    draws: int


def multilevel_p(
    fit: Fit, hypothesis: Hypothesis, seed: int, expected: tuple[float, float] = (0, math.inf)
) -> Estimate | None:
    """Estimate the p-value, or return None if that is too slow or no draw reaches it.

    An estimate outside the `expected` range will be reported, so it gets all the runs.
    """
    walk = walk_for(fit, hypothesis)
    if walk is None:
        return None
    sampler = _Sampler(walk, seed)
    families = np.empty(0)
    for _ in range(_MOST_RUNS):
        families = np.append(families, sampler.run())
        if families.mean() <= math.exp(walk.log_smallest):
            return None
        error = float(families.std(ddof=1) / families.mean() / math.sqrt(len(families)))
        if error <= _WANTED_ERROR and expected[0] <= families.mean() <= expected[1]:
            break
    return Estimate(float(families.mean()), error, sampler.draws)


class _Sampler:
    def __init__(self, walk: Walk, seed: int) -> None:
        self._space, self._observed = walk, walk.observed
        self._generator = np.random.default_rng(seed)
        self.draws = 0

    def run(self) -> Floats:
        """Return an estimate from each family: the offspring of one part of the first sample."""
        size = _CHAINS * _STEPS
        states = self._space.draw(size, self._generator)
        shares, family = self._shares(states), np.arange(size) % _FAMILIES
        log_p, moves = 0.0, max(states.shape[1] / 8, 1)
        while log_p > _DEEPEST:
            level = self._next_level(shares)
            survivors = np.flatnonzero(permutations.reaches(shares, level))
            if level == self._observed:
                hits = np.bincount(family[survivors], minlength=_FAMILIES)
                return hits.astype(np.float64) * (_FAMILIES * math.exp(log_p) / size)
            log_p += math.log(len(survivors) / size)
            parents = self._generator.choice(survivors, _CHAINS, replace=len(survivors) < _CHAINS)
            family = np.tile(family[parents], _STEPS)
            states, shares, moves = self._walk(states[parents], shares[parents], level, moves)
        return np.zeros(_FAMILIES)

    def _next_level(self, shares: Floats) -> float:
        level = float(np.partition(shares, -_CHAINS)[-_CHAINS])
        if permutations.reaches(shares, level).mean() > 0.5:
            # Most states are tied at this level, so step over it.
            above = shares[~permutations.reaches(-shares, -level)]
            level = float(above.min()) if len(above) else math.inf
        return min(level, self._observed)

    def _walk(
        self, states: Ints, shares: Floats, level: float, moves: float
    ) -> tuple[Ints, Floats, float]:
        """Run a Markov chain above `level` from each state, tuning the moves per step."""
        visited, values = [], []
        for _ in range(_STEPS):
            proposed = self._space.change(states, round(moves), self._generator)
            outcome = self._shares(proposed)
            accepted = permutations.reaches(outcome, level)
            states = np.where(accepted[:, None], proposed, states)
            shares = np.where(accepted, outcome, shares)
            visited.append(states)
            values.append(shares)
            moves *= math.exp(2 * (accepted.mean() - _ACCEPTANCE))
            moves = min(max(moves, 1.0), states.shape[1])
        return np.vstack(visited), np.concatenate(values), moves

    def _shares(self, states: Ints) -> Floats:
        self.draws += len(states)
        return self._space.shares(states)
