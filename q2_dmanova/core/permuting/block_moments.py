"""The exact mean and variance of `tr(AW)` over permutations within blocks.

Blocks are permuted independently, and the rows of A and W sum to zero within each. So
the statistic is a sum of uncorrelated parts: one per block, and one per pair of blocks.
Unrestricted moments would be wrong wherever the term varies most in the blocks whose
samples differ most.
"""

from __future__ import annotations

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.tiles import Kernel, spans
from q2_dmanova.core.permuting.moments import traceless_variance
from q2_dmanova.threads import parallel_map


def block_mean(diagonal: Floats, term: Floats, blocks: Ints) -> float:
    """Return the mean, given W's diagonal."""
    traces = np.bincount(blocks, np.einsum("ij,ij->i", term, term)) * np.bincount(blocks, diagonal)
    return float(np.sum(traces / np.maximum(np.bincount(blocks) - 1, 1)))


def block_moments(w: Kernel, term: Floats, blocks: Ints) -> tuple[float, float]:
    """Return the mean and variance, for `A = term term'`."""
    sizes = np.bincount(blocks)
    df = np.maximum(sizes - 1, 1)
    design_norms = _design_norms(term, blocks)
    own_design = design_norms.diagonal().copy()
    np.fill_diagonal(design_norms, 0)
    design_norms /= df
    design_norms /= df[:, None]
    across, own_kernel = _kernel_norms(w, blocks, design_norms)

    def traceless(diagonal: Floats, squares: Floats) -> tuple[Floats, Floats]:
        trace = np.bincount(blocks, diagonal).astype(np.float64)
        return squares - trace**2 / df, np.bincount(blocks, diagonal**2) - trace**2 / sizes

    design = traceless(np.einsum("ij,ij->i", term, term), own_design)
    entries = traceless(w.diagonal(), own_kernel)
    within = sum(
        traceless_variance(int(size), *map(float, sums))
        for size, *sums in zip(sizes, *design, *entries, strict=True)
    )
    return block_mean(w.diagonal(), term, blocks), 2 * across + within


def _design_norms(term: Floats, blocks: Ints) -> Floats:
    """Return the sum of the squared entries of A for each pair of blocks."""
    members = np.split(term[np.argsort(blocks)], np.cumsum(np.bincount(blocks))[:-1])
    grams = np.array([(rows.T @ rows).ravel() for rows in members])
    norms: Floats = grams @ grams.T
    return norms


def _kernel_norms(w: Kernel, blocks: Ints, weights: Floats) -> tuple[float, Floats]:
    """Sum W's squared entries: weighted by their pair of blocks, and within each block."""

    def stripe(rows: slice) -> tuple[float, Floats]:
        weighted, own = 0.0, np.zeros(rows.stop - rows.start)
        row_weights = weights[blocks[rows]]
        for columns in spans(w.size, rows.start):
            squares = np.square(w.tile(rows, columns))
            copies = 1 if rows == columns else 2
            weighted += copies * float(np.vdot(squares, row_weights.take(blocks[columns], axis=1)))
            own += copies * squares.sum(axis=1, where=blocks[rows, None] == blocks[columns])
        return weighted, own

    totals, parts = zip(*parallel_map(stripe, spans(w.size)), strict=True)
    return sum(totals), np.bincount(blocks, np.concatenate(parts)).astype(np.float64)
