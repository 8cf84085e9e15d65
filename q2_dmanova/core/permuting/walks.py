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
_ACCEPTANCE = 0.4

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
    held = 8 * model.size * (model.size + 3 * hypothesis.df * _chains(model.size))
    return Swaps(fit, hypothesis) if held <= max(fit.kernel.spare_bytes, WORKING_BYTES) else None


def _chains(size: int) -> int:
    """Fewer chains swap in a larger study, so that a first estimate stays within the budget."""
    return 1000 if size <= 100 else 500 if size <= 200 else 300


class Swaps:
    """A state is the term's basis with its rows permuted within blocks. A move swaps some.

    All chains are offered the same pairs of rows, so that one thin product serves them all, and
    each takes its own half or less of those.
    """

    log_smallest = -math.inf

    def __init__(self, fit: Fit, hypothesis: Hypothesis) -> None:
        model, unexplained = fit.model, fit.unexplained(hypothesis)
        self._kernel, self._order = fit.null_kernel(hypothesis), model.order
        self._blocks, term = model.blocks[model.order], model.free @ hypothesis.contrast
        mean = block_mean(self._kernel.diagonal(), term, model.blocks)
        own = fit.explained(hypothesis).value - hypothesis.df * unexplained.mean_square
        self.observed = mean + (own - mean) / widening(fit, hypothesis)
        self._term: Floats = term[model.order]
        self._w: Floats | None = None
        self._moves, self.chains = 0.0, _chains(model.size)

    def work(self, levels: float) -> float:
        size, df = self._term.shape
        step = 9e4 + 3 * size**2 + self.chains * df * (4 + size / 10) * (14 + size / 12)
        start = self.chains * size * (20 + df * (4 + size / 20))
        return float(start + levels * (_STEPS * step + 2 * self.chains * size * df))

    def draw(self, generator: np.random.Generator) -> tuple[States, Floats]:
        if self._w is None:
            self._w = self._kernel.block(self._order)
        size = len(self._w)
        self._moves = size / 4
        states = np.empty((*self._term.shape, self.chains))
        shuffled = np.argsort(self._blocks + generator.random((self.chains, size)))
        states[np.argsort(self._blocks, kind="stable")] = self._term[shuffled.T].swapaxes(1, 2)
        flat = states.reshape(size, -1)
        return states, self._inner(self._w @ flat, flat)

    def steps(
        self, states: States, values: Floats, level: float, generator: np.random.Generator
    ) -> Iterator[Floats]:
        assert self._w is not None
        flat = states.reshape(len(states), -1)
        for _ in range(_STEPS):
            one, other = self._pairs(max(round(2 * self._moves), 4), generator)
            rows = self._w[one] - self._w[other]
            coins = np.frombuffer(generator.bytes(len(one) * self.chains), np.uint8)
            firsts, seconds = states[one], states[other]
            change = seconds - firsts
            change *= coins.reshape(len(one), 1, -1) < int(256 * min(self._moves / len(one), 0.5))
            across = change.reshape(len(one), -1)
            slope = (2 * rows) @ flat
            slope += (rows[:, one] - rows[:, other]) @ across
            proposed = values + self._inner(slope, across)
            accepted = proposed >= level
            change *= accepted
            states[one] = np.add(firsts, change, out=firsts)
            states[other] = np.subtract(seconds, change, out=seconds)
            self._moves *= math.exp(2 * (np.count_nonzero(accepted) / self.chains - _ACCEPTANCE))
            self._moves = min(max(self._moves, 0.3), len(states) / 4)
            yield (values := np.where(accepted, proposed, values))

    def _pairs(self, count: int, generator: np.random.Generator) -> tuple[Ints, Ints]:
        """Return at most so many pairs of places, each within a block, with no place twice."""
        places = np.argsort(self._blocks + generator.random(len(self._blocks)))
        blocks = self._blocks[places]
        even = (np.arange(len(blocks)) - np.searchsorted(blocks, blocks)) % 2 == 0
        starts = generator.permutation(np.flatnonzero(even[:-1] & ~even[1:]))[:count]
        return places[starts], places[starts + 1]

    def _inner(self, one: Floats, other: Floats) -> Floats:
        sums: Floats = np.einsum("ij,ij->j", one, other).reshape(-1, self.chains).sum(axis=0)
        return sums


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
