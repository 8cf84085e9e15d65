"""Powers `|G|^r` of a Gower matrix, all from one eigendecomposition."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import DenseKernel, Kernel, spans, without_rounding_noise
from q2_dmanova.threads import threaded_blas

MATRICES_HELD = 3.2
"""The peak memory of a decomposition and its powers, in n by n arrays."""


class Eigensystem:
    """The eigenvalues and eigenvectors of a centred kernel."""

    def __init__(self, kernel: Kernel) -> None:
        with threaded_blas(kernel.size):
            values, self._vectors = linalg.eigh(
                kernel.centred().T, overwrite_a=True, check_finite=False, driver="evd"
            )
        self._kernel = kernel
        self.values = without_rounding_noise(values)
        self.largest = float(np.abs(self.values).max())

    def power(self, exponent: float) -> DenseKernel:
        """Return `|G / largest|^exponent`, which no exponent can make overflow."""
        values: Floats = (np.abs(self.values) / self.largest) ** exponent
        if exponent == 1:
            # |G| is ±G plus twice the part of the other sign, so the smaller part suffices.
            sign = 1 if np.sum(self.values < 0) <= np.sum(self.values > 0) else -1
            used, weights, start = sign * self.values < 0, 2 * values, self._kernel.centred()
            start *= sign / self.largest
        else:
            used, weights, start = values > 0, values, np.zeros(self._vectors.shape)
        half = np.asfortranarray(self._vectors[:, used])
        half *= np.sqrt(weights[used])
        if used.any():
            with threaded_blas(len(values)):
                start = blas.dsyrk(1.0, half, 1.0, start.T, lower=True, overwrite_c=True).T
        return DenseKernel(_mirrored(start), eigenvalues=np.sort(values))


def _mirrored(matrix: Floats) -> Floats:
    """Copy the upper triangle onto the lower, a tile at a time."""
    for rows in spans(len(matrix)):
        matrix[rows, rows] = np.triu(matrix[rows, rows]) + np.triu(matrix[rows, rows], 1).T
        for columns in spans(len(matrix), rows.stop):
            matrix[columns, rows] = matrix[rows, columns].T
    return matrix
