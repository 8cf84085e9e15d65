"""Small permutation p-values by multilevel splitting.

Plain sampling needs ten million permutations to measure p = 1e-5 within 10%. Here the
most extreme fifteenth of a sample of permutations breeds the next sample, by random
swaps that are undone if they fall below that level. The p-value is the product of the
surviving shares, and costs a few samples of 30,000 (subset simulation).

The statistic is the one whose moments the saddlepoint matches: `tr(AW)`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core import arrangements, permutations
from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.block_moments import block_mean
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels import spans
from q2_dmanova.core.model import Hypothesis, Model
from q2_dmanova.core.saddlepoint import widening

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
    """Estimate the p-value, or return None if no draw reaches the statistic.

    An estimate outside the `expected` range will be reported, so it gets all the runs.
    """
    sampler = _Sampler(fit, hypothesis, seed)
    families = np.empty(0)
    for _ in range(_MOST_RUNS):
        families = np.append(families, sampler.run())
        if not families.any():
            return None
        error = float(families.std(ddof=1) / families.mean() / math.sqrt(len(families)))
        if error <= _WANTED_ERROR and expected[0] <= families.mean() <= expected[1]:
            break
    return Estimate(float(families.mean()), error, sampler.draws)


class _Sampler:
    def __init__(self, fit: Fit, hypothesis: Hypothesis, seed: int) -> None:
        self._model = model = fit.model
        self.draws = 0
        self._term = model.free @ hypothesis.contrast
        everything = slice(0, model.size), slice(0, model.size)
        self._w = fit.null_kernel(hypothesis).tile(fit.kernel.tile(*everything), *everything)
        self._w /= fit.unexplained(hypothesis).value
        mean = block_mean(self._w.diagonal(), self._term, model.blocks)
        own = float(self._shares(np.arange(model.size)[None])[0])
        self._observed = mean + (own - mean) / widening(fit, hypothesis)
        self._generator = np.random.default_rng(seed)
        self._swaps = _Swaps(fit.model, self._generator)

    def run(self) -> Floats:
        """Return an estimate from each family: the offspring of one part of the first sample."""
        model = self._model
        size = _CHAINS * _STEPS
        seed = int(self._generator.integers(2**63))
        first = arrangements.random_arrangements(model, size, seed, _CHAINS)
        states = np.vstack([batch.astype(np.min_scalar_type(model.size)) for batch in first])
        shares, family = self._shares(states), np.arange(size) % _FAMILIES
        log_p, swaps = 0.0, model.size / 8
        while log_p > _DEEPEST:
            level = self._next_level(shares)
            survivors = np.flatnonzero(permutations.reaches(shares, level))
            if level == self._observed:
                hits = np.bincount(family[survivors], minlength=_FAMILIES)
                return hits.astype(np.float64) * (_FAMILIES * math.exp(log_p) / size)
            log_p += math.log(len(survivors) / size)
            parents = self._generator.choice(survivors, _CHAINS, replace=len(survivors) < _CHAINS)
            family = np.tile(family[parents], _STEPS)
            states, shares, swaps = self._walk(states[parents], shares[parents], level, swaps)
        return np.zeros(_FAMILIES)

    def _next_level(self, shares: Floats) -> float:
        level = float(np.partition(shares, -_CHAINS)[-_CHAINS])
        if permutations.reaches(shares, level).mean() > 0.5:
            # Most states are tied at this level, so step over it.
            above = shares[~permutations.reaches(-shares, -level)]
            level = float(above.min()) if len(above) else math.inf
        return min(level, self._observed)

    def _walk(
        self, states: Ints, shares: Floats, level: float, swaps: float
    ) -> tuple[Ints, Floats, float]:
        """Run a Markov chain above `level` from each state, tuning the swaps per step."""
        visited, values = [], []
        for _ in range(_STEPS):
            proposed = self._swaps.apply(states, round(swaps))
            outcome = self._shares(proposed)
            accepted = permutations.reaches(outcome, level)
            states = np.where(accepted[:, None], proposed, states)
            shares = np.where(accepted, outcome, shares)
            visited.append(states)
            values.append(shares)
            swaps *= math.exp(2 * (accepted.mean() - _ACCEPTANCE))
            swaps = min(max(swaps, 1.0), states.shape[1])
        return np.vstack(visited), np.concatenate(values), swaps

    def _shares(self, states: Ints) -> Floats:
        self.draws += len(states)
        shares = np.zeros(len(states))
        for part in spans(len(states), step=2**16 // self._model.size + 256):
            for column in self._term.T:
                permuted = column[states[part]]
                shares[part] += np.einsum("ij,ij->i", permuted @ self._w, permuted)
        return shares


class _Swaps:
    """Random swaps of two observations of one block."""

    def __init__(self, model: Model, generator: np.random.Generator) -> None:
        self._generator = generator
        self._order = model.order
        blocks = model.blocks[model.order]
        sizes = np.bincount(blocks)
        self._by_block = model.order[np.argsort(blocks, kind="stable")]
        self._start, self._size = (np.cumsum(sizes) - sizes)[blocks], sizes[blocks]

    def apply(self, states: Ints, count: int) -> Ints:
        chains, size = states.shape
        chosen = self._generator.integers(size, size=(count, chains))
        offsets = (self._generator.random(chosen.shape) * self._size[chosen]).astype(np.intp)
        rows = np.arange(chains) * size
        firsts = rows + self._order[chosen]
        seconds = rows + self._by_block[self._start[chosen] + offsets]
        flat = states.flatten()
        for first, second in zip(firsts, seconds, strict=True):
            flat[first], flat[second] = flat[second], flat[first]
        return flat.reshape(states.shape)
