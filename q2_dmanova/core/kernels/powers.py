"""Powers `|G|^r` of a Gower matrix, all from one eigendecomposition."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import DenseKernel, Kernel, symmetric, without_rounding_noise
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
        linalg, scale = load("scipy.linalg"), self._kernel.scale
        gower = self._kernel.centred(dtype, 1 / scale)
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
        places = np.flatnonzero(used)
        some = slice(places[0], places[-1] + 1) if len(places) else slice(0, 1)
        half = self._vectors[:, some] * np.sqrt(weights * used)[some].astype(self._vectors.dtype)
        with threaded_blas(len(values)):
            upper = load("scipy.linalg").get_blas_funcs("syrk", [half])(1.0, half, lower=True).T
        del half
        start = self._kernel.centred(weight=sign / self.largest) if sign else None

        def tile(rows: slice, columns: slice) -> Floats:
            own = upper[rows, columns]
            own = own + np.triu(own, 1).T if rows == columns else own
            return np.asarray(own if start is None else own + start[rows, columns])

        wide = upper if start is None else start
        matrix = symmetric(tile, wide if wide.dtype == np.float64 else np.empty(upper.shape))
        return DenseKernel(matrix, eigenvalues=np.sort(values))


def rounding_error(values: Floats, power: float) -> float:
    """Return how far single precision can move the statistic of a power, in null deviations.

    Each eigenvalue is right to a few roundings of the largest, which a low power magnifies
    near zero. The statistic's error and its deviation go as the lengths of the two spectra.
    """
    sizes, rounding = np.abs(values[values != 0]), 4 * float(np.finfo(np.float32).eps)
    if len(sizes) < len(values) - 1:
        return math.inf
    sizes /= sizes.max()
    errors = (sizes + rounding) ** power - np.maximum(sizes - rounding, 0) ** power
    spread = float(np.linalg.norm(sizes**power - np.mean(sizes**power)))
    return float(np.linalg.norm(errors)) / spread if spread else math.inf
