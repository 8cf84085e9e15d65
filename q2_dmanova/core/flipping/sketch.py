"""The robust test of many independent samples, with no n by n array and no pass of its own.

Off its diagonal, `A = Hx - F·B` is of low rank, and `L = A ∘ W`. The sum of L's squares rides on
the pass over W's entries, as does L's block for the few samples of high leverage. Its large
eigenvalues come from that block and from the leading axes of W, which are already known.
"""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.flipping.flips import Ratio, completed
from q2_dmanova.core.flipping.sandwich import Sandwich, row_squares
from q2_dmanova.core.permuting.nulls import NullKernel
from q2_dmanova.core.spectra.entries import WeightedSums, Weights

_NEGLIGIBLE = 0.02
"""A direction of A is dropped if it is this small beside those of Hx."""
_MOST_HEAVY = 256
_MOST_DIRECTIONS = 128


def flip_weights(sandwich: Sandwich, f: float) -> Weights:
    """Return A off its diagonal, and the samples that weigh most in it."""
    leverage = row_squares(sandwich.term)
    heaviest = np.argsort(-leverage)[: _MOST_HEAVY + 1]
    # Samples of one group have one leverage, and are taken all together or not at all.
    least = max(leverage[heaviest[-1]] * (1 + 1e-9), 1 / _MOST_HEAVY)
    heavy = np.flatnonzero(leverage > least)
    term, basis, half = sandwich.term, sandwich.basis, f * sandwich.half
    if 2 * np.linalg.norm(half) < _NEGLIGIBLE * math.sqrt(term.shape[1]):
        return Weights(term, np.ones(term.shape[1]), heavy)
    span = np.linalg.qr(np.hstack([basis, half]))[0]
    own, mixed = span.T @ term, span.T @ basis @ (half.T @ span)
    values, vectors = np.linalg.eigh(own @ own.T + mixed + mixed.T)
    kept = np.argsort(-np.abs(values))[: np.count_nonzero(np.abs(values) > _NEGLIGIBLE)]
    return Weights(span @ vectors[:, kept], values[kept], heavy)


def sketched_log_p(observed: float, weights: Weights, sums: WeightedSums, w: NullKernel) -> float:
    """Return the log of the chance that flipping signs gives `observed` or more."""
    squares = row_squares(weights.vectors * weights.values) * w.entries.row_squares
    ratio = Ratio.matching(squares, observed)
    count = min(_MOST_DIRECTIONS // len(weights.values), w.axes.shape[1])
    leading = w.axis_values[:count] - w.matrix.shift
    # Off the diagonal, the rest of the spectrum counts only by how it varies about its mean.
    mean = -leading.sum() / (w.spectrum.counts.sum() - count)
    known = _ritz_values(weights, w.axes[:, :count], leading - mean, sums.block, ratio.shifts)
    rest = [
        w.spectrum.counts @ (w.spectrum.values - mean) ** k - np.sum((leading - mean) ** k)
        for k in (2, 3)
    ]
    # Where the design and the kernel are unrelated, the shapes of their spectra multiply.
    shape = np.clip(rest[1] / rest[0] ** 1.5, -1, 1) if rest[0] > 0 else 0.0
    shape *= np.sum(weights.values**3) / np.sum(weights.values**2) ** 1.5
    # The shifts are largest where L varies most, which skews the rest to the left.
    squares *= sums.squares / squares.sum()
    squares[weights.heavy] = np.maximum(squares[weights.heavy] - row_squares(sums.block), 0)
    lean = ratio.shifts @ squares / squares.sum() - np.delete(ratio.shifts, weights.heavy).mean()
    return ratio.log_tail(completed(known, ratio.shifts, sums.squares, shape, lean))


def _ritz_values(
    weights: Weights, axes: Floats, values: Floats, block: Floats, shifts: Floats
) -> Floats:
    """Project `L - diag(shifts)` on the heavy samples, and on A's directions times W's axes."""
    heavy = weights.heavy
    products = (weights.vectors[:, :, None] * axes[:, None]).reshape(len(axes), -1)
    sizes = np.outer(weights.values, values).ravel()
    diagonal = np.einsum("ij,ij,j->i", products, products, sizes) + shifts
    outside = products[heavy]
    products[heavy] = 0
    squares, directions = np.linalg.eigh(products.T @ products)
    kept = squares > 1e-6 * squares.max(initial=0)
    scaling = directions[:, kept] / np.sqrt(squares[kept])
    both = np.vstack([outside, (scaling * squares[kept]).T])
    projected = (both * sizes) @ both.T
    count = len(heavy)
    projected[:count, :count] = block - np.diag(shifts[heavy])
    projected[count:, count:] -= scaling.T @ ((products.T * diagonal) @ products) @ scaling
    return np.asarray(np.linalg.eigvalsh(projected), dtype=np.float64)
