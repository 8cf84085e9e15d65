"""Random arrangements of a term, and small random changes to them, for multilevel splitting.

The statistic is the one whose moments the saddlepoint matches: `tr(AW)`, as a share.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Protocol

import numpy as np

from q2_dmanova.core import arrangements
from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.block_moments import block_mean
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels import spans, upper_spans
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.core.saddlepoint import widening

LARGEST_SUBSET = 30
LARGEST_POOL = 4000

_MOST_WORK = 4e6
_FEWEST_FOR_SUBSETS = 400


class Walk(Protocol):
    observed: float
    log_smallest: float
    """The log of the least p-value that the walk can measure."""

    def draw(self, count: int, generator: np.random.Generator) -> Ints:
        """Return uniform states, a row each."""

    def change(self, states: Ints, moves: int, generator: np.random.Generator) -> Ints:
        """Return a symmetric proposal from each state."""

    def shares(self, states: Ints) -> Floats: ...


def walk_for(fit: Fit, hypothesis: Hypothesis) -> Walk | None:
    """Return a walk for the term, if one is quick enough."""
    model, sizes = fit.model, np.bincount(hypothesis.cells)
    if model.size >= _FEWEST_FOR_SUBSETS and len(sizes) == 2 and not model.blocked:
        member = (hypothesis.cells == sizes.argmin()) - sizes.min() / model.size
        kept = np.sum((member @ model.free @ hypothesis.contrast) ** 2) / (member @ member)
        # Unless the covariates explain much of the group, moving its members moves the term.
        if sizes.min() <= LARGEST_SUBSET and kept > 0.9:
            return Subsets(fit, hypothesis, int(sizes.min()))
    if model.size * (hypothesis.df + 1) * (model.size + 200) <= _MOST_WORK:
        return Permutations(fit, hypothesis)
    return None


class Permutations:
    """States are permutations within blocks, and moves are swaps. A state costs O(n²)."""

    log_smallest = -math.inf

    def __init__(self, fit: Fit, hypothesis: Hypothesis) -> None:
        self._model = model = fit.model
        self._term = model.free @ hypothesis.contrast
        self._w = fit.null_kernel(hypothesis).tile(slice(model.size), slice(model.size))
        self._w /= fit.unexplained(hypothesis).value
        mean = block_mean(self._w.diagonal(), self._term, model.blocks)
        own = float(self.shares(np.arange(model.size)[None])[0])
        self.observed = mean + (own - mean) / widening(fit, hypothesis)
        blocks = model.blocks[model.order]
        sizes = np.bincount(blocks)
        self._by_block = model.order[np.argsort(blocks, kind="stable")]
        self._start, self._size = (np.cumsum(sizes) - sizes)[blocks], sizes[blocks]

    def draw(self, count: int, generator: np.random.Generator) -> Ints:
        narrow = np.min_scalar_type(self._model.size)
        draw = partial(arrangements.shuffle, self._model, generator=generator)
        return np.vstack([draw(at.stop - at.start).astype(narrow) for at in spans(count, 0, 2000)])

    def change(self, states: Ints, moves: int, generator: np.random.Generator) -> Ints:
        chains, size = states.shape
        chosen = generator.integers(size, size=(moves, chains))
        offsets = (generator.random(chosen.shape) * self._size[chosen]).astype(np.intp)
        rows = np.arange(chains) * size
        firsts = rows + self._model.order[chosen]
        seconds = rows + self._by_block[self._start[chosen] + offsets]
        flat = states.flatten()
        for first, second in zip(firsts, seconds, strict=True):
            flat[first], flat[second] = flat[second], flat[first]
        return flat.reshape(states.shape)

    def shares(self, states: Ints) -> Floats:
        shares = np.zeros(len(states))
        for part in spans(len(states), step=2**16 // self._model.size + 256):
            for column in self._term.T:
                permuted = column[states[part]]
                shares[part] += np.einsum("ij,ij->i", permuted @ self._w, permuted)
        return shares


class Subsets:
    """States are the members of one small group, and moves replace some. n does not matter.

    In a large study they come from a pool of samples that is even in W's diagonal, so that
    unusual samples keep their share.
    """

    def __init__(self, fit: Fit, hypothesis: Hypothesis, members: int) -> None:
        size, order, w = fit.model.size, fit.model.order, fit.null_kernel(hypothesis)
        self._members, self._size = members, min(size, LARGEST_POOL)
        ranked = order[np.argsort(np.round(w.diagonal()[order] / w.shift, 9), kind="stable")]
        places = np.full(size, -1)
        places[ranked[(2 * np.arange(self._size) + 1) * size // (2 * self._size)]] = range(
            self._size
        )
        unexplained = fit.unexplained(hypothesis)
        scale = unexplained.value * members * (1 - members / size)
        self._w = np.empty((self._size, self._size), np.float32)
        for rows in spans(size):
            for columns in upper_spans(rows, size):
                down, across = places[rows], places[columns]
                tile = w.tile(rows, columns)[down >= 0][:, across >= 0] / scale
                down, across = down[down >= 0], across[across >= 0]
                self._w[np.ix_(down, across)], self._w[np.ix_(across, down)] = tile, tile.T
        own = fit.explained(hypothesis).value - unexplained.mean_square
        own /= unexplained.value * widening(fit, hypothesis)
        # The real group must reach itself, though the entries are in single precision.
        self.observed = own - 1e-6 * abs(own)
        pooled = size > self._size
        self.log_smallest = math.log(100 / math.comb(self._size, members)) if pooled else -math.inf

    def draw(self, count: int, generator: np.random.Generator) -> Ints:
        states = np.zeros((count, self._members), dtype=np.intp)
        again = np.arange(count)
        while len(again):
            states[again] = generator.integers(self._size, size=(len(again), self._members))
            again = again[~np.diff(np.sort(states[again])).all(axis=1)]
        return states

    def change(self, states: Ints, moves: int, generator: np.random.Generator) -> Ints:
        changed, shape = states.copy(), (len(states), moves)
        replaced = generator.integers(self._members, size=shape)
        np.put_along_axis(changed, replaced, generator.integers(self._size, size=shape), axis=1)
        return np.where(np.diff(np.sort(changed)).all(axis=1, keepdims=True), changed, states)

    def shares(self, states: Ints) -> Floats:
        shares = self._w.diagonal()[states].sum(axis=1, dtype=np.float64)
        for place in range(1, self._members):
            pairs = states[:, place, None] * self._size + states[:, :place]
            shares += 2 * self._w.take(pairs).sum(axis=1, dtype=np.float64)
        return np.asarray(shares)
