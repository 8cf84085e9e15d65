"""The kernel of points on a line, which is never formed whole."""

from __future__ import annotations

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.tiles import Kernel, Visitor


class LineKernel(Kernel):
    """The products of one number for each sample."""

    def __init__(self, values: Floats) -> None:
        self._values, self.size = values, len(values)

    def tile(self, rows: slice, columns: slice) -> Floats:
        return np.outer(self._values[rows], self._values[columns])

    def block(self, samples: Ints) -> Floats:
        return np.outer(self._values[samples], self._values[samples])

    def blocks(self, members: Ints) -> Floats:
        return self._values[members][:, :, None] * self._values[members][:, None]

    def multiply(self, vectors: Floats, visit: Visitor | None = None) -> Floats:
        return np.outer(self._values, self._values @ vectors)

    def diagonal(self) -> Floats:
        return self._values**2
