"""Powers `|G|^r` of a Gower matrix, all from one eigendecomposition."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import DenseKernel, Kernel, spans, without_rounding_noise
from q2_dmanova.core.kernels.working_copy import SINGLE_PRECISION_ABOVE
from q2_dmanova.threads import load, threaded_blas

MATRICES_HELD = 3.2
"""The peak memory of a decomposition and its powers, in n by n arrays."""
MOST_ERROR = 0.01
"""How far single precision may move a statistic, in its standard deviations under the null."""


class Eigensystem:
    """The eigenvalues and eigenvectors of a centred kernel, for these powers of it."""

    values: Floats

    def __init__(self, kernel: Kernel, powers: Sequence[float]) -> None:
        self._kernel = kernel
        if kernel.size > SINGLE_PRECISION_ABOVE:
            self._decompose(np.float32)
            self.values[np.abs(self.values).argmin()] = 0  # that of centring
            if all(rounding_error(self.values, power) <= MOST_ERROR for power in powers):
                return
            del self._vectors
        self._decompose(np.float64)
        self.values = without_rounding_noise(self.values)

    def _decompose(self, dtype: type[np.floating[Any]]) -> None:
        linalg, gower = load("scipy.linalg"), self._kernel.centred()
        # A power of two brings any unit of distance into range, at no rounding.
        scale = 2.0 ** math.frexp(np.abs(gower.diagonal()).max())[1]
        gower /= scale
        gower = gower.astype(dtype, copy=False)
        with threaded_blas(len(gower)):
            values, self._vectors = linalg.eigh(
                gower.T, overwrite_a=True, check_finite=False, driver="evd"
            )
        self.values = scale * values.astype(float)
        self.largest = float(np.abs(self.values).max())

    def power(self, exponent: float) -> DenseKernel:
        """Return `|G / largest|^exponent`, which no exponent can make overflow."""
        values: Floats = (np.abs(self.values) / self.largest) ** exponent
        used, weights, sign = values > 0, values, 0
        if exponent == 1:
            # |G| is ±G plus twice the part of the other sign, so the smaller part suffices.
            sign = 1 if np.sum(self.values < 0) <= np.sum(self.values > 0) else -1
            used, weights = sign * self.values < 0, 2 * values
        half = np.asfortranarray(self._vectors[:, used])
        half *= np.sqrt(weights[used]).astype(half.dtype)
        if used.any():
            syrk = load("scipy.linalg").get_blas_funcs("syrk", [half])
            with threaded_blas(len(values)):
                upper = syrk(1.0, half, lower=True).T
        else:
            upper = np.zeros(self._vectors.shape)
        del half
        matrix = _mirrored(upper.astype(float, copy=False))
        if sign:
            del upper
            gower = self._kernel.centred()
            gower *= sign / self.largest
            matrix += gower
        return DenseKernel(matrix, eigenvalues=np.sort(values))


def rounding_error(values: Floats, power: float) -> float:
    """Return how far single precision can move the statistic of a power, in null deviations.

    Each eigenvalue is right to about the rounding of the largest, which a low power magnifies
    near zero. The statistic's error and its deviation go as the lengths of the two spectra.
    """
    sizes, rounding = np.abs(values[values != 0]), float(np.finfo(np.float32).eps)
    if len(sizes) < len(values) - 1:
        return math.inf
    sizes /= sizes.max()
    errors = (sizes + rounding) ** power - np.maximum(sizes - rounding, 0) ** power
    spread = float(np.linalg.norm(sizes**power - np.mean(sizes**power)))
    return float(np.linalg.norm(errors)) / spread if spread else math.inf


def _mirrored(matrix: Floats) -> Floats:
    """Copy the upper triangle onto the lower, a tile at a time."""
    for rows in spans(len(matrix)):
        matrix[rows, rows] = np.triu(matrix[rows, rows]) + np.triu(matrix[rows, rows], 1).T
        for columns in spans(len(matrix), rows.stop):
            matrix[columns, rows] = matrix[rows, columns].T
    return matrix
