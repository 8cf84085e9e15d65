"""The exact mean and variance of `tr(AW)` over permutations within blocks.

Blocks are permuted independently, and the rows of A and W sum to zero within each. So
the statistic is a sum of uncorrelated parts: one per block, and one per pair of blocks.
Unrestricted moments would be wrong wherever the term varies most in the blocks whose
samples differ most.
"""

from __future__ import annotations

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.fit import Residualised
from q2_dmanova.core.kernels import Kernel, spans
from q2_dmanova.core.moments import traceless_variance


def block_mean(diagonal: Floats, term: Floats, blocks: Ints) -> float:
    """Return the mean, given W's diagonal."""
    traces = np.bincount(blocks, np.einsum("ij,ij->i", term, term)) * np.bincount(blocks, diagonal)
    return float(np.sum(traces / np.maximum(np.bincount(blocks) - 1, 1)))


def block_moments(
    kernel: Kernel, w: Residualised, term: Floats, blocks: Ints
) -> tuple[float, float]:
    """Return the mean and variance, for `A = term term'`."""
    sizes = np.bincount(blocks)
    df = np.maximum(sizes - 1, 1)
    design_norms = _design_norms(term, blocks)
    own_design = design_norms.diagonal().copy()
    np.fill_diagonal(design_norms, 0)
    across, own_kernel = _kernel_norms(kernel, w, blocks, design_norms / np.outer(df, df))

    def traceless(diagonal: Floats, squares: Floats) -> tuple[Floats, Floats]:
        trace = np.bincount(blocks, diagonal).astype(np.float64)
        return squares - trace**2 / df, np.bincount(blocks, diagonal**2) - trace**2 / sizes

    design = traceless(np.einsum("ij,ij->i", term, term), own_design)
    entries = traceless(w.diagonal, own_kernel)
    within = sum(
        traceless_variance(int(size), *map(float, sums))
        for size, *sums in zip(sizes, *design, *entries, strict=True)
    )
    return block_mean(w.diagonal, term, blocks), 2 * across + within


def _design_norms(term: Floats, blocks: Ints) -> Floats:
    """Return the sum of the squared entries of A for each pair of blocks."""
    members = np.split(term[np.argsort(blocks)], np.cumsum(np.bincount(blocks))[:-1])
    grams = np.array([(rows.T @ rows).ravel() for rows in members])
    norms: Floats = grams @ grams.T
    return norms


def _kernel_norms(
    kernel: Kernel, w: Residualised, blocks: Ints, weights: Floats
) -> tuple[float, Floats]:
    """Sum W's squared entries: weighted by their pair of blocks, and within each block."""
    left, right = w.factors()
    weighted, own = 0.0, np.zeros(len(blocks))
    for rows in spans(kernel.size):
        for columns in spans(kernel.size, rows.start):
            entries = kernel.tile(rows, columns) - left[rows] @ right[columns].T
            if rows == columns:
                np.fill_diagonal(entries, w.diagonal[rows])
            squares = (1 if rows == columns else 2) * entries**2
            weighted += float(np.vdot(squares, weights[blocks[rows]][:, blocks[columns]]))
            own[rows] += np.einsum("ij,ij->i", squares, blocks[rows, None] == blocks[columns])
    return weighted, np.bincount(blocks, own).astype(np.float64)
