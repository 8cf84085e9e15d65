"""The exact PCoA of a matrix that is too large for its tests to need one, found when asked for."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.spectra.krylov import EXACT_UP_TO
from q2_dmanova.threads import load

LARGEST = 1500
"""Beyond this, its copy and its O(n³) would cost more than the whole test."""


def leading_axes(
    multiply: Callable[[Floats], Floats], start: Floats, count: int
) -> tuple[Floats, Floats]:
    """Return a symmetric matrix's largest eigenvalues, falling, and their vectors."""
    linalg, size = load("scipy.sparse.linalg"), len(start)
    matrix = linalg.LinearOperator((size, size), lambda v: multiply(v.reshape(-1, 1)), dtype=float)
    values, vectors = linalg.eigsh(matrix, count, which="LA", v0=start, tol=1e-7)
    return values[::-1], vectors[:, ::-1]


class PrincipalAxes:
    def __init__(self, kernel: Kernel) -> None:
        self._scale = kernel.scale
        self._gower = kernel.centred(np.float32, 1 / self._scale)

    @classmethod
    def where_needed(cls, kernel: Kernel) -> PrincipalAxes | None:
        return cls(kernel) if EXACT_UP_TO < kernel.size <= LARGEST else None

    def points(self, estimates: Floats) -> Floats:
        """Return the first two coordinates alone, which is quick, with the signs of these."""
        values, vectors = leading_axes(
            lambda v: self._gower @ v.astype(np.float32), estimates.sum(axis=1), 2
        )
        signs = np.where((vectors * estimates).sum(axis=0) < 0, -1, 1)
        return np.asarray(signs * vectors * np.sqrt(self._scale * np.maximum(values, 0)))

    @cached_property
    def found(self) -> tuple[Floats, tuple[float, float]]:
        """Return the first two coordinates, and their shares of the positive eigenvalues."""
        values, vectors = load("scipy.linalg").eigh(self._gower, driver="evd", check_finite=False)
        first, second = leading = np.maximum(values[:-3:-1], 0).astype(float)
        positive = float(values[values > 0].sum(dtype=float))
        return vectors[:, :-3:-1] * np.sqrt(self._scale * leading), (
            first / positive,
            second / positive,
        )
