"""A kernel that is kept in the form in which the steps that read it often are fastest."""

from __future__ import annotations

import math

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import TILE, Kernel, spans, upper_spans
from q2_dmanova.threads import has_small_matrix_kernels, parallel_map

SINGLE_PRECISION_ABOVE = 1500
"""A working copy of more samples than this is kept in single precision, if that suffices."""

_SMALL_PRODUCT = 1_000_000


class WorkingCopy:
    """The stripes of a triangle U, with `U + U'` the kernel.

    It holds as many as the kernel has memory to spare for, and makes the others again when they
    are needed. The pass that fills it also gives `image`, the kernel times `vectors`.
    """

    def __init__(self, kernel: Kernel, vectors: Floats) -> None:
        self._kernel, self.size = kernel, kernel.size
        self._stripes = list(spans(self.size))
        self.image = self._fill(vectors, exact=self.size <= SINGLE_PRECISION_ABOVE)

    def make_exact(self) -> None:
        """Change to double precision."""
        if not self.exact:
            self._fill(np.empty((self.size, 0)), exact=True)

    def _fill(self, vectors: Floats, exact: bool) -> Floats:
        kernel = self._kernel
        self._kept: list[Floats] = []  # to free the old stripes before the new are made
        self.exact, self.dtype = exact, np.dtype(np.float64 if exact else np.float32)
        # A power of two brings any unit of distance into range, at no rounding.
        first = self._stripes[0]
        typical = 0 if exact else np.abs(kernel.unscaled(first, first)).mean()
        self._scale = 2.0 ** -math.frexp(typical)[1]
        self.factor = kernel.factor / self._scale
        shapes = [self._shape(rows) for rows in self._stripes]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        ends = ends[ends * self.dtype.itemsize <= kernel.spare_bytes]
        parts = np.split(np.empty(ends.max(initial=0), self.dtype), ends)[:-1]
        self._kept = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]
        squares = np.zeros(len(self._stripes))

        def keep(rows: slice, columns: slice, tile: Floats) -> None:
            place = rows.start // TILE
            squares[place] += (1 if rows == columns else 2) * np.vdot(tile, tile)
            if place < len(self._kept):
                self._store(self._kept[place], rows, columns, tile)

        image = kernel.multiply(vectors, keep)
        self.squares = kernel.factor**2 * float(squares.sum())
        """The sum of the kernel's squared entries. Like `image`, it is in double precision."""
        return image

    @property
    def in_range(self) -> bool:
        """Say whether the first tile's scale suits the whole, so that even cubes can be held."""
        return 1e-4 < math.sqrt(self.squares) / self.size / abs(self.factor) < 1e4

    def unscaled(self, rows: slice, columns: slice) -> Floats:
        """Return one of a stripe's `upper_spans` of `K / factor`, which must not be changed."""
        place: int = rows.start // TILE
        if place >= len(self._kept):
            made = np.empty((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
            self._kernel.copy_into(made, rows, columns, self._scale)
            return made
        tile = self._kept[place][:, columns.start - rows.start : columns.stop - rows.start]
        return 2 * tile if rows == columns else tile

    def multiply(self, vectors: Floats) -> Floats:
        """Return the kernel times vectors whose entries are at most 1."""
        narrowed = np.ascontiguousarray(vectors, self.dtype)
        sliced = vectors.size <= _SMALL_PRODUCT // 8 and has_small_matrix_kernels()

        def both(rows: slice) -> tuple[slice, Floats]:
            stripe = self._stripe(rows)
            # Reading by rows comes first: it brings the stripe into the cache faster.
            if sliced:
                own = _in_slices(stripe, narrowed[rows.start :], 8)
                part = _in_slices(stripe.T, narrowed[rows], 64)
            else:  # BLAS is a quarter faster when the long side of the result runs along its rows
                own, part = stripe @ narrowed[rows.start :], (narrowed[rows].T @ stripe).T
            part[: len(own)] += own
            return rows, part

        product = np.zeros(vectors.shape, self.dtype, order="C" if sliced else "F")
        for rows, part in parallel_map(both, self._stripes):
            product[rows.start :] += part
        return np.multiply(product, self.factor, dtype=np.float64, order="C")

    def forms(self, stack: Floats) -> Floats:
        """Return what `Kernel.forms` does, in the copy's precision."""
        rank, count, size = stack.shape
        narrowed = np.ascontiguousarray(stack, self.dtype)
        vectors = narrowed.reshape(-1, size)
        half = np.zeros((count, rank, rank))
        for rows in self._stripes:
            image = (vectors[:, rows.start :] @ self._stripe(rows).T).reshape(rank, count, -1)
            half += narrowed[:, :, rows].transpose(1, 0, 2) @ image.transpose(1, 2, 0)
        return (half + half.transpose(0, 2, 1)) * self.factor

    def _shape(self, rows: slice) -> tuple[int, int]:
        return rows.stop - rows.start, self.size - rows.start

    def _stripe(self, rows: slice) -> Floats:
        """Return some rows of `U / factor`, from the diagonal on."""
        place: int = rows.start // TILE
        if place < len(self._kept):
            return self._kept[place]
        stripe = np.empty(self._shape(rows), self.dtype)
        for columns in upper_spans(rows, self.size):
            into, weight = self._place(stripe, rows, columns)
            self._kernel.copy_into(into, rows, columns, weight)
        return stripe

    def _place(self, stripe: Floats, rows: slice, columns: slice) -> tuple[Floats, float]:
        """Return a tile's part of its stripe, and its weight there."""
        into = stripe[:, columns.start - rows.start : columns.stop - rows.start]
        return into, self._scale / 2 if rows == columns else self._scale

    def _store(self, stripe: Floats, rows: slice, columns: slice, tile: Floats) -> None:
        into, weight = self._place(stripe, rows, columns)
        with np.errstate(over="ignore"):  # such a copy is not `in_range`
            np.multiply(tile, weight, out=into, casting="same_kind")


def _in_slices(matrix: Floats, vectors: Floats, height: int) -> Floats:
    """Multiply `height` rows at a time.

    On so small a product, OpenBLAS can skip packing the matrix, which saves a third.
    """
    whole = len(matrix) - len(matrix) % height
    product = np.empty((len(matrix), vectors.shape[1]), matrix.dtype)
    if whole:
        slices = matrix[:whole].reshape(-1, height, matrix.shape[1])
        np.matmul(slices, vectors, out=product[:whole].reshape(len(slices), height, -1))
    np.matmul(matrix[whole:], vectors, out=product[whole:])
    return product
