"""Random walks over the arrangements of one term, which stay above a level of its statistic.

Many chains walk side by side, on the last axis of each array. A move changes a few samples, and
the statistic `tr(Qx' W Qx)` is updated for those alone. Samples stand in the order of their IDs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.tiles import WORKING_BYTES
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.permuting.block_moments import block_mean
from q2_dmanova.core.permuting.moments import widening

LARGEST_POOL = 1200

_STEPS = 10
_SWEEPS = 2
"""Swapping stops short of `_STEPS` once each sample has been offered this many swaps."""
_ACCEPTANCE = 0.45
_CREWS = 5
"""A crew is smaller than the share that survives a level, so that it gets no state twice."""

States = NDArray[Any]


class Walk(Protocol):
    """Making one costs little. `draw` gathers W's entries when it is first called."""

    observed: float
    log_smallest: float
    """The log of the least p-value that the walk can measure."""
    chains: int

    def work(self, levels: float) -> float:
        """Return the work of one draw and so many calls of `steps`, in about nanoseconds."""

    def draw(self, generator: np.random.Generator) -> tuple[States, Floats]:
        """Return uniform states and their statistics."""

    def steps(
        self, states: States, values: Floats, level: float, generator: np.random.Generator
    ) -> Iterator[Floats]:
        """Move the states in place, never below `level`, and yield their statistics as they go."""


def walk_for(fit: Fit, hypothesis: Hypothesis) -> Walk | None:
    """Return the quicker walk that suits the term, unless neither fits in memory."""
    model, sizes = fit.model, np.bincount(hypothesis.cells)
    large = model.size >= 200
    if len(sizes) == 2 and not model.blocked and sizes.min() <= (30 if large else 12):
        member = (hypothesis.cells == sizes.argmin()) - sizes.min() / model.size
        kept = np.sum((member @ model.free @ hypothesis.contrast) ** 2) / (member @ member)
        # Unless the covariates explain much of the group, moving its members moves the term.
        if kept > (0.9 if large else 0.99):
            return Subsets(fit, hypothesis, int(sizes.min()))
    held = 8 * model.size * (model.size + 3 * hypothesis.df * _chains(model.size, hypothesis.df))
    return Swaps(fit, hypothesis) if held <= max(fit.kernel.spare_bytes, WORKING_BYTES) else None


def _chains(size: int, df: int) -> int:
    """Fewer chains swap where each costs more, so that a first estimate stays within the budget."""
    if df == 1:
        return 1000 if size <= 200 else 500 if size <= 400 else 300
    return 500 if size <= 200 else 300


class Swaps:
    """A state is the term's basis with its samples permuted within blocks. A move swaps some.

    The chains walk in crews. All of a crew are offered the same swaps, so that one thin product
    serves them all. Copies of one state go their own ways only if they are in different crews.
    """

    log_smallest = -math.inf

    def __init__(self, fit: Fit, hypothesis: Hypothesis) -> None:
        model, unexplained = fit.model, fit.unexplained(hypothesis)
        self._kernel, self._order = fit.null_kernel(hypothesis), model.order
        self._blocks, term = model.blocks[model.order], model.free @ hypothesis.contrast
        mean = block_mean(self._kernel.diagonal(), term, model.blocks)
        own = fit.explained(hypothesis).value - hypothesis.df * unexplained.mean_square
        self.observed = mean + (own - mean) / widening(fit, hypothesis)
        self._term: Floats = term[model.order].T
        self._w: Floats | None = None
        self._swaps, self.chains = 0.0, _chains(model.size, hypothesis.df)
        ranked = np.sort(self._blocks)
        even = (np.arange(model.size) - np.searchsorted(ranked, ranked)) % 2 == 0
        self._slots = np.flatnonzero(even[:-1] & ~even[1:])
        """Among samples that are sorted by block, the first of each pair of neighbours."""

    def work(self, levels: float) -> float:
        df, size = self._term.shape
        cells = self.chains * df * size
        return float(cells * (2.5 + 0.3 * size) + levels * (3.6e5 + 23 * size**2 + 6.6 * cells))

    def draw(self, generator: np.random.Generator) -> tuple[States, Floats]:
        if self._w is None:
            self._w = self._kernel.block(self._order)
        self._swaps = len(self._slots) / 2
        # Each of 20 permutations, followed by each of some others: any two are independent.
        shuffles = self._shuffled(20 + self.chains // 20, generator).T
        shuffles[np.argsort(self._blocks, kind="stable")] = shuffles.copy()
        states = self._term.take(shuffles[:, :20], axis=1).take(shuffles[:, 20:], axis=1)
        states = states.reshape(*self._term.shape, self.chains)
        return states, np.einsum("ijk,ijk->k", self._w @ states, states)

    def steps(
        self, states: States, values: Floats, level: float, generator: np.random.Generator
    ) -> Iterator[Floats]:
        df, size, _ = states.shape
        pairs = self._pairs(generator)
        crews = states.reshape(df, size, _CREWS, -1).swapaxes(1, 2)
        rows = states.reshape(df, size * _CREWS, -1)
        places = pairs * _CREWS + np.arange(_CREWS)[:, None]
        for own, slopes in zip(places, self._slopes(pairs), strict=True):
            both = rows.take(own, axis=1)
            change = both[:, 1] - both[:, 0]
            gain = np.einsum("icpk,icpk->ck", slopes @ crews, change).ravel()
            accepted = (values + gain >= level).astype(float)
            change *= accepted.reshape(_CREWS, 1, -1)
            both[:, 0] += change
            both[:, 1] -= change
            rows[:, own] = both
            yield (values := values + gain * accepted)
        self._swaps *= math.exp(2.5 * (accepted.sum() / self.chains - _ACCEPTANCE))
        self._swaps = min(max(self._swaps, 1), len(self._slots) / 2)

    def _shuffled(self, count: int, generator: np.random.Generator) -> Ints:
        """Return rows of all samples, sorted by block and in a random order within each."""
        return np.argsort(self._blocks + generator.random((count, len(self._blocks))))

    def _pairs(self, generator: np.random.Generator) -> Ints:
        """Return the samples to swap by step, side, crew and pair. No move has a sample twice."""
        slots, swaps = generator.permutation(self._slots), max(round(self._swaps), 1)
        steps, each = min(math.ceil(_SWEEPS * len(slots) / swaps), _STEPS), len(slots) // swaps
        shuffled = self._shuffled(_CREWS * math.ceil(steps / each), generator)
        sides = shuffled[:, slots[: each * swaps] + np.arange(2)[:, None]].swapaxes(0, 1)
        pairs: Ints = sides.reshape(2, _CREWS, -1, swaps)[:, :, :steps].transpose(2, 0, 1, 3)
        return pairs

    def _slopes(self, pairs: Ints) -> Floats:
        """Return a row for each pair. Its product with a state is the gain per unit swapped."""
        assert self._w is not None
        one, other = pairs[:, 0], pairs[:, 1]
        slopes = self._w.take(one, axis=0)
        slopes -= self._w.take(other, axis=0)
        # The gain of a quadratic form is its slope halfway, where each pair stands at its mean.
        starts = len(self._w) * np.arange(one.size).reshape(*one.shape, 1)
        firsts, seconds, flat = starts + one[:, :, None], starts + other[:, :, None], slopes.ravel()
        flat[firsts] = flat[seconds] = (flat.take(firsts) + flat.take(seconds)) / 2
        slopes *= 2
        return slopes


class Subsets:
    """A state is the members of one small group, and a move replaces one. n does not matter.

    In a large study they come from a pool of samples that is even in W's diagonal, so that
    unusual samples keep their share.
    """

    chains = 1500

    def __init__(self, fit: Fit, hypothesis: Hypothesis, members: int) -> None:
        size, order, w = fit.model.size, fit.model.order, fit.null_kernel(hypothesis)
        self._kernel, self._members, pooled = w, members, min(size, LARGEST_POOL)
        ranked = order[np.argsort(np.round(w.diagonal()[order] / w.shift, 9), kind="stable")]
        self._pool = ranked[(2 * np.arange(pooled) + 1) * size // (2 * pooled)]
        own = fit.explained(hypothesis).value - fit.unexplained(hypothesis).mean_square
        self.observed = own * members * (1 - members / size) / widening(fit, hypothesis)
        least = math.log(100 / math.comb(pooled, members))
        self.log_smallest = least if pooled < size else -math.inf
        self._w: Floats | None = None

    def work(self, levels: float) -> float:
        gathering = 0 if self._w is not None else 10 * len(self._pool) ** 2
        step = 3e4 + self.chains * (14 + 5 * self._members)
        return gathering + (levels + 1) * self._rounds * self._members * step

    @property
    def _rounds(self) -> int:
        return -(-2 * _STEPS // self._members)

    def draw(self, generator: np.random.Generator) -> tuple[States, Floats]:
        if self._w is None:
            self._w = self._kernel.block(self._pool)
        size, states = len(self._pool), np.empty((self._members, self.chains), np.intp)
        for place, last in enumerate(range(size - self._members, size)):  # Floyd's draw
            pick = generator.integers(last + 1, size=self.chains)
            states[place] = np.where((states[:place] == pick).any(axis=0), last, pick)
        return states, np.sum([self._w[each, states].sum(axis=0) for each in states], axis=0)

    def steps(
        self, states: States, values: Floats, level: float, generator: np.random.Generator
    ) -> Iterator[Floats]:
        assert self._w is not None
        w, size, diagonal = self._w.ravel(), len(self._w), self._w.diagonal().copy()
        for _ in range(self._rounds):
            for old in states:
                new = generator.integers(size, size=self.chains)
                change = w.take(states + new * size) - w.take(states + old * size)
                proposed = values + 2 * (change.sum(axis=0) - w.take(old * size + new))
                proposed += diagonal[new] + diagonal[old]
                accepted = (proposed >= level) & (states != new).all(axis=0)
                np.copyto(old, new, where=accepted)
                yield (values := np.where(accepted, proposed, values))
