"""The exact PCoA of a matrix that is too large for its tests to need one, found when asked for."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.spectra.krylov import EXACT_UP_TO
from q2_dmanova.threads import load

LARGEST = 1500
"""Beyond this, its copy and its O(n³) would cost more than the whole test."""


class PrincipalAxes:
    def __init__(self, kernel: Kernel) -> None:
        self._scale = kernel.scale
        self._gower = kernel.centred(np.float32, 1 / self._scale)

    @classmethod
    def where_needed(cls, kernel: Kernel) -> PrincipalAxes | None:
        return cls(kernel) if EXACT_UP_TO < kernel.size <= LARGEST else None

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
