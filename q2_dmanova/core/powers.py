"""Powers `|G|^r` of a Gower matrix, all from one eigendecomposition."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels import DenseKernel, Kernel, without_rounding_noise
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
        self.values = without_rounding_noise(values)
        self.largest = float(np.abs(self.values).max())

    def power(self, exponent: float) -> DenseKernel:
        """Return `|G / largest|^exponent`, which no exponent can make overflow."""
        values: Floats = (np.abs(self.values) / self.largest) ** exponent
        half = self._vectors[:, values > 0]
        half *= np.sqrt(values[values > 0])
        with threaded_blas(len(values)):
            return DenseKernel(half @ half.T, eigenvalues=np.sort(values))
