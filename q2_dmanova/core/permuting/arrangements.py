"""The ways to deal a design's rows to the observations: counted, listed or drawn.

An arrangement is an array whose entry i says whose row observation i gets.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np
from scipy.special import gammaln

from q2_dmanova.core.arrays import Ints
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.core.model import Hypothesis, Model

Batch = Callable[[], Ints]
"""Makes some arrangements, a row each, on whichever thread is going to use them."""


def log_count(cells: Ints, blocks: Ints) -> float:
    """Return the log of the number of distinct arrangements of `cells` within `blocks`."""
    alike = np.unique(blocks * (cells.max() + 1) + cells, return_counts=True)[1]
    return float(gammaln(np.bincount(blocks) + 1).sum() - gammaln(alike + 1).sum())


def log_smallest_p(hypothesis: Hypothesis, blocks: Ints) -> float:
    """Return the log of the smallest p-value that rearranging the term could give.

    That is one over the number of arrangements, times the ways to rename groups of the
    same sizes: three against three has 20 arrangements, but only 10 ways to split.
    """
    log_ties = 0.0
    if hypothesis.nominal:
        sizes = np.zeros((hypothesis.cells.max() + 1, blocks.max() + 1), dtype=np.intp)
        np.add.at(sizes, (hypothesis.cells, blocks), 1)
        log_ties = float(gammaln(np.unique(sizes, axis=0, return_counts=True)[1] + 1).sum())
    return min(log_ties - log_count(hypothesis.cells, blocks), 0.0)


def every_arrangement(model: Model, batch: int) -> list[Batch]:
    """Return batches that hold each distinct arrangement once."""
    members = [np.flatnonzero(model.blocks == block) for block in range(model.blocks.max() + 1)]
    choices = [each[_distinct_orders(model.cells[each])] for each in members]

    def listed(numbers: slice) -> Ints:
        remaining = np.arange(numbers.start, numbers.stop)
        arrangements = np.empty((len(remaining), model.size), dtype=np.intp)
        for each, options in zip(members, choices, strict=True):
            remaining, chosen = np.divmod(remaining, len(options))
            arrangements[:, each] = options[chosen]
        return arrangements

    total = math.prod(len(options) for options in choices)
    return [partial(listed, numbers) for numbers in spans(total, step=batch)]


def random_arrangements(model: Model, count: int, seed: int, batch: int) -> list[Batch]:
    """Return batches that hold `count` shuffles. Each has a random stream of its own."""

    def drawn(numbers: slice) -> Ints:
        stream = np.random.SeedSequence(seed, spawn_key=[numbers.start // batch])
        return shuffle(model, numbers.stop - numbers.start, np.random.default_rng(stream))

    return [partial(drawn, numbers) for numbers in spans(count, step=batch)]


def shuffle(model: Model, count: int, generator: np.random.Generator) -> Ints:
    """Return `count` independent and uniform permutations within blocks."""
    blocks = model.blocks.astype(np.min_scalar_type(model.blocks.max()))  # for a radix sort
    ranks = np.argsort(model.order[np.argsort(blocks[model.order], kind="stable")])
    arrangements = np.empty((count, model.size), dtype=np.intp)
    for rows in spans(count, step=2**16 // model.size + 1):
        shuffled = np.tile(model.order, (rows.stop - rows.start, 1))
        generator.permuted(shuffled, axis=1, out=shuffled)
        if model.blocked:
            shuffled = np.take_along_axis(shuffled, np.argsort(blocks[shuffled], kind="stable"), 1)
        shuffled.take(ranks, axis=1, out=arrangements[rows], mode="wrap")
    return arrangements


def _distinct_orders(cells: Ints) -> Ints:
    """Return the distinct orders of a multiset, as positions of each cell's first member."""
    _, firsts, sizes = np.unique(cells, return_index=True, return_counts=True)
    ranked = np.argsort(sizes)
    # Start from the largest cell everywhere, and let each other cell take places from it.
    filler = firsts[ranked[-1]]
    orders = np.full((1, len(cells)), filler)
    for cell in ranked[:-1]:
        vacant = np.nonzero(orders == filler)[1].reshape(len(orders), -1)
        picks = np.array(list(combinations(range(vacant.shape[1]), sizes[cell])))
        orders = np.repeat(orders, len(picks), axis=0)
        np.put_along_axis(orders, vacant[:, picks].reshape(len(orders), -1), firsts[cell], axis=1)
    return orders
