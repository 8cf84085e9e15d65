"""What a model leaves of a kernel, read a tile at a time."""

from __future__ import annotations

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels import Kernel, averaging, spans
from q2_dmanova.core.model import Model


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
        # BLAS is four times as fast on a thin product whose right factor is laid out by rows.
        self._left = np.hstack([basis, half])
        self._right = np.vstack([half.T, basis.T]).copy() / self.factor

    def unscaled(self, rows: slice, columns: slice) -> Floats:
        entries: Floats = self._left[rows] @ self._right[:, columns]
        np.subtract(self._kernel.unscaled(rows, columns), entries, out=entries)
        if self._model.blocked:
            entries += self.shift / self.factor * self._model.block_tile(rows, columns)
        if rows == columns:
            np.fill_diagonal(entries, self._diagonal[rows] / self.factor)
        return entries

    def tile(self, rows: slice, columns: slice) -> Floats:
        """Return a new block, which must lie wholly on the diagonal or off it."""
        entries = self.unscaled(rows, columns)
        entries *= self.factor
        return entries

    def diagonal(self) -> Floats:
        return self._diagonal
