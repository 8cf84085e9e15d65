"""What a model leaves of a kernel, read a tile at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.labels import averaging
from q2_dmanova.core.kernels.tiles import Kernel, spans, upper_spans
from q2_dmanova.core.model import Model
from q2_dmanova.threads import parallel_map

Remover = Callable[[slice, slice, Floats], Floats]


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


class Residualised(Kernel):
    """`R K R - shift · R`, where R removes the blocks and `basis`. It is never formed whole."""

    def __init__(
        self, kernel: Kernel, model: Model, basis: Floats, image: Floats, shift: float
    ) -> None:
        """Take `image = K @ basis`, where K has had the model's blocks removed."""
        self.size, self.spare_bytes, self.factor = kernel.size, kernel.spare_bytes, kernel.factor
        self.shift, self._kernel, self._model = shift, kernel, model
        # Apart from the shift, the matrix is `K - basis half' - half basis'`.
        half = image - 0.5 * (basis @ (basis.T @ image) + shift * basis)
        self._diagonal: Floats = kernel.diagonal() - 2 * np.einsum("ij,ij->i", basis, half)
        self._diagonal -= shift * (1 - model.block_leverage)
        self.basis, self.half = basis, half
        self._remove = self.remover(self.factor, np.dtype(np.float64))

    def remover(self, factor: float, dtype: np.dtype[Any]) -> Remover:
        """Return what makes a new block of this matrix from that of K, both over `factor`."""
        model, shift, diagonal = self._model, self.shift / factor, self._diagonal / factor
        # BLAS is four times as fast on a thin product whose right factor is laid out by rows.
        left = np.hstack([self.basis, self.half / factor]).astype(dtype)
        right = np.vstack([self.half.T / factor, self.basis.T]).astype(dtype, order="C")

        def remove(rows: slice, columns: slice, tile: Floats) -> Floats:
            entries: Floats = left[rows] @ right[:, columns]
            np.subtract(tile, entries, out=entries)
            if model.blocked:
                entries += shift * model.block_tile(rows, columns)
            if rows == columns:
                np.fill_diagonal(entries, diagonal[rows])
            return entries

        return remove

    def unscaled(self, rows: slice, columns: slice) -> Floats:
        return self._remove(rows, columns, self._kernel.unscaled(rows, columns))

    def tile(self, rows: slice, columns: slice) -> Floats:
        """Return a new block, which must lie wholly on the diagonal or off it."""
        entries = self.unscaled(rows, columns)
        entries *= self.factor
        return entries

    def diagonal(self) -> Floats:
        return self._diagonal

    def block(self, samples: Ints) -> Floats:
        block, model = self._kernel.block(samples), self._model
        basis, half = self.basis[samples], self.half[samples]
        block -= np.hstack([basis, half]) @ np.vstack([half.T, basis.T])
        if model.blocked:
            same = model.blocks[samples, None] == model.blocks[samples]
            block += self.shift * model.block_leverage[samples] * same
        np.fill_diagonal(block, self._diagonal[samples])
        return block

    def sum_of_squares(self) -> float:
        """Return the sum of the squared entries, in one pass."""

        def stripe(rows: slice) -> float:
            tiles = (self.unscaled(rows, columns) for columns in upper_spans(rows, self.size))
            own, *mirrored = (float(np.vdot(tile, tile)) for tile in tiles)
            return own + 2 * sum(mirrored)

        return self.factor**2 * sum(parallel_map(stripe, spans(self.size)))
