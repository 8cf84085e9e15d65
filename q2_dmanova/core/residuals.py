"""What a model leaves of a kernel, read a tile at a time or kept for repeated products."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels import Kernel, averaging, spans, upper_spans
from q2_dmanova.core.model import Model
from q2_dmanova.threads import has_small_matrix_kernels, parallel_map

SINGLE_PRECISION_ABOVE = 1500
"""A working copy of more samples than this is kept in single precision."""

_SMALL_PRODUCT = 1_000_000


class WithinBlocks(Kernel):
    """A kernel with each block's mean removed, at O(n²) however many blocks there are."""

    def __init__(self, kernel: Kernel, blocks: Ints) -> None:
        self.size, self.spare_bytes = kernel.size, kernel.spare_bytes
        self._kernel, self._blocks = kernel, blocks
        self._half = kernel.unit_means(blocks)
        self.mean = float(np.bincount(blocks) @ self._half.sum(axis=1)) / self.size**2
        """The mean entry of the kernel as it was."""
        means = averaging(blocks)
        for part in spans(len(self._half)):
            self._half[part] -= 0.5 * (means @ self._half[part].T).T[:, blocks]

    def tile(self, rows: slice, columns: slice) -> Floats:
        tile: Floats = self._kernel.tile(rows, columns) - self._half[self._blocks[rows], columns]
        tile -= self._half[self._blocks[columns], rows].T
        return tile

    def diagonal(self) -> Floats:
        own = self._half[self._blocks, np.arange(self.size)]
        return self._kernel.diagonal() - 2 * own


@dataclass(frozen=True)
class Residualised:
    """`R K R - shift · R`, where R removes the blocks and `basis`. It is never formed whole."""

    model: Model
    basis: Floats
    half: Floats
    """Apart from the shift, the matrix is `K - basis half' - half basis'`."""
    shift: float
    diagonal: Floats

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        # BLAS is four times as fast on a thin product whose right factor is laid out by rows.
        return np.hstack([self.basis, self.half]), np.hstack([self.half, self.basis]).T.copy()

    def tile(self, kernel_tile: Floats, rows: slice, columns: slice) -> Floats:
        """Return a new block of the matrix, from the kernel's. It lies on the diagonal or off."""
        left, right = self._factors
        entries: Floats = left[rows] @ right[:, columns]
        np.subtract(kernel_tile, entries, out=entries)
        if self.model.blocked:
            entries += self.shift * self.model.block_tile(rows, columns)
        if rows == columns:
            np.fill_diagonal(entries, self.diagonal[rows])
        return entries


class WorkingCopy:
    """A residualised kernel with no trace, for the steps that multiply by it many times.

    It holds the stripes of a triangle U with `U + U'` the matrix, as far as the kernel has
    memory to spare, and makes the others again when they are needed.
    """

    def __init__(self, kernel: Kernel, matrix: Residualised) -> None:
        self._kernel, self._matrix = kernel, matrix
        self.shift, self.diagonal = matrix.shift, matrix.diagonal
        self.exact = kernel.size <= SINGLE_PRECISION_ABOVE
        self.dtype = np.dtype(np.float64 if self.exact else np.float32)
        # A power of two keeps any unit of distance within single precision, at no rounding.
        self.scale = 2.0 ** -math.frexp(matrix.shift)[1]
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
            part = _in_slices(stripe.T, narrowed[rows], 64 * sliced)
            part[: len(stripe)] += _in_slices(stripe, narrowed[rows.start :], 8 * sliced)
            return rows, part

        product = np.zeros(vectors.shape, self.dtype)
        for rows, part in parallel_map(both, range(len(self.stripes))):
            product[rows.start :] += part
        return np.divide(product, self.scale, dtype=np.float64)

    def forms(self, stack: Floats) -> Floats:
        """Return `Z'WZ` for each Z of a stack that is laid out by sample, member and column."""
        size, count, rank = stack.shape
        narrowed = np.ascontiguousarray(stack, self.dtype)
        columns = narrowed.reshape(size, -1)
        half = np.zeros((count, rank, rank))
        for place, rows in enumerate(self.stripes):
            image = (self.stripe(place) @ columns[rows.start :]).reshape(-1, count, rank)
            if rank == 1:
                half[:, 0] += np.einsum("ibk,ibk->bk", narrowed[rows], image)
            else:
                half += narrowed[rows].transpose(1, 2, 0) @ image.transpose(1, 0, 2)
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
        squares = 0.0
        for columns in upper_spans(rows, size):
            entries = self._matrix.tile(self._kernel.tile(rows, columns), rows, columns)
            copies = 1 if rows == columns else 2
            squares += copies * float(np.vdot(entries, entries))
            entries *= self.scale * copies / 2
            stripe[:, columns.start - rows.start : columns.stop - rows.start] = entries
        self._squares[place] = squares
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
