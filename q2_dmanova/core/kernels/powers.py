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
_REFINED_ONE_IN = 32
"""Refining this share of the eigenvalues takes a twentieth of the decomposition's time."""


class Eigensystem:
    """The eigenvalues and eigenvectors of a centred kernel, for these powers of it."""

    values: Floats

    def __init__(self, kernel: Kernel, powers: Sequence[float]) -> None:
        self._kernel = kernel
        if kernel.size > SINGLE_PRECISION_ABOVE:
            self._decompose(np.float32)
            doubts = self._refine_near_zero()
            if all(rounding_error(self.values, doubts, power) <= MOST_ERROR for power in powers):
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

    def _refine_near_zero(self) -> Floats:
        """Solve again, in double precision, in the space of the eigenvalues nearest to zero.

        A low power magnifies their rounding most. Return how far each eigenvalue may still be off:
        a few roundings of the largest, or for a refined one the square of that over its distance
        to the others (Li and Li 2005).
        """
        values, rounding = self.values, 4 * float(np.finfo(np.float32).eps) * self.largest
        nearest = np.argsort(np.abs(values))[: 1 + len(values) // _REFINED_ONE_IN]
        first = np.count_nonzero(values < 0) - np.count_nonzero(values[nearest] < 0)
        near = slice(first, first + len(nearest))
        basis = self._vectors[:, near].astype(float)
        centred = basis - basis.mean(axis=0)
        values[near], turn = load("scipy.linalg").eigh(
            centred.T @ self._kernel.multiply(centred), basis.T @ basis
        )
        self._vectors[:, near] = basis @ turn
        gaps = np.abs(values[near, None] - np.delete(values, near)).min(axis=1) - rounding
        doubts = np.full(len(values), rounding)
        doubts[near] *= rounding / np.maximum(gaps, rounding)
        of_centring = np.abs(values).argmin()
        values[of_centring] = doubts[of_centring] = 0
        return doubts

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


def rounding_error(values: Floats, doubts: Floats, power: float) -> float:
    """Return how far the doubts of eigenvalues can move a power's statistic, in null deviations.

    The statistic's error and its deviation go as the lengths of the two spectra.
    """
    largest, counted = np.abs(values).max(), doubts > 0
    sizes, doubts = np.abs(values[counted]) / largest, doubts[counted] / largest
    errors = (sizes + doubts) ** power - np.maximum(sizes - doubts, 0) ** power
    spread = float(np.linalg.norm(sizes**power - np.mean(sizes**power)))
    return float(np.linalg.norm(errors)) / spread if spread else math.inf
