"""What a model leaves of a kernel, kept for the steps that multiply by it many times."""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels import spans, upper_spans
from q2_dmanova.core.residuals import Residualised
from q2_dmanova.threads import has_small_matrix_kernels, parallel_map

SINGLE_PRECISION_ABOVE = 1500
"""A working copy of more samples than this is kept in single precision."""

_SMALL_PRODUCT = 1_000_000


class WorkingCopy:
    """A residualised kernel with no trace.

    It holds the stripes of a triangle U with `U + U'` the matrix, as far as the kernel has
    memory to spare, and makes the others again when they are needed.
    """

    def __init__(self, kernel: Residualised) -> None:
        self._kernel, self.shift = kernel, kernel.shift
        self.exact = kernel.size <= SINGLE_PRECISION_ABOVE
        self.dtype = np.dtype(np.float64 if self.exact else np.float32)
        # A power of two keeps any unit of distance within single precision, at no rounding.
        self.scale = 2.0 ** -math.frexp(kernel.shift)[1]
        self.stripes = list(spans(kernel.size))
        sizes = [(rows.stop - rows.start) * (kernel.size - rows.start) for rows in self.stripes]
        ends = np.cumsum(sizes)
        ends = ends[ends * self.dtype.itemsize <= kernel.spare_bytes]
        self._kept = np.split(np.empty(ends.max(initial=0), self.dtype), ends)[:-1]
        self._squares = np.full(len(self.stripes), np.nan)
        for _ in parallel_map(lambda at: self._make(at, self._kept[at]), range(len(self._kept))):
            pass

    def squares(self) -> float:
        """Return the sum of the squared entries, in double precision."""
        for _ in parallel_map(self.stripe, np.flatnonzero(np.isnan(self._squares)).tolist()):
            pass
        return float(self._squares.sum())

    def multiply(self, vectors: Floats) -> Floats:
        """Return the matrix times vectors whose entries are at most 1."""
        narrowed = np.ascontiguousarray(vectors, self.dtype)
        sliced = vectors.size <= _SMALL_PRODUCT // 8 and has_small_matrix_kernels()

        def both(place: int) -> tuple[slice, Floats]:
            rows, stripe = self.stripes[place], self.stripe(place)
            # Reading by rows comes first: it brings the stripe into the cache faster.
            own = _in_slices(stripe, narrowed[rows.start :], 8 * sliced)
            part = _in_slices(stripe.T, narrowed[rows], 64 * sliced)
            part[: len(own)] += own
            return rows, part

        product = np.zeros(vectors.shape, self.dtype)
        for rows, part in parallel_map(both, range(len(self.stripes))):
            product[rows.start :] += part
        return np.divide(product, self.scale, dtype=np.float64)

    def forms(self, stack: Floats) -> Floats:
        """Return `Z'WZ` for each Z of a stack that is laid out by column, member and sample."""
        rank, count, size = stack.shape
        narrowed = np.ascontiguousarray(stack, self.dtype)
        vectors = narrowed.reshape(-1, size)
        half = np.zeros((count, rank, rank))
        for place, rows in enumerate(self.stripes):
            image = (vectors[:, rows.start :] @ self.stripe(place).T).reshape(rank, count, -1)
            half += narrowed[:, :, rows].transpose(1, 0, 2) @ image.transpose(1, 2, 0)
        return (half + half.transpose(0, 2, 1)) / self.scale

    def stripe(self, place: int) -> Floats:
        """Return some rows of U from the diagonal on, times `scale`."""
        if place < len(self._kept):
            return self._kept[place].reshape(-1, self._kernel.size - self.stripes[place].start)
        return self._make(place, None)

    def _make(self, place: int, room: Floats | None) -> Floats:
        rows, size = self.stripes[place], self._kernel.size
        shape = rows.stop - rows.start, size - rows.start
        stripe = np.empty(shape, self.dtype) if room is None else room.reshape(shape)
        squares, factor = 0.0, self._kernel.factor
        for columns in upper_spans(rows, size):
            entries, copies = self._kernel.unscaled(rows, columns), 1 if rows == columns else 2
            squares += copies * float(np.vdot(entries, entries))
            into = stripe[:, columns.start - rows.start : columns.stop - rows.start]
            np.multiply(entries, factor * self.scale * copies / 2, out=into, casting="same_kind")
        self._squares[place] = factor**2 * squares
        return stripe


def _in_slices(matrix: Floats, vectors: Floats, height: int) -> Floats:
    """Multiply `height` rows at a time, or all at once if that is 0.

    On so small a product, OpenBLAS can skip packing the matrix, which saves a third.
    """
    whole = len(matrix) - len(matrix) % height if height else 0
    product = np.empty((len(matrix), vectors.shape[1]), matrix.dtype)
    if whole:
        slices = matrix[:whole].reshape(-1, height, matrix.shape[1])
        np.matmul(slices, vectors, out=product[:whole].reshape(len(slices), height, -1))
    np.matmul(matrix[whole:], vectors, out=product[whole:])
    return product
