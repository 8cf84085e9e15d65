"""A linear model as orthonormal bases, and what can be tested in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Model:
    """The full model of n observations."""

    free: Floats
    """An orthonormal basis, n by p, of all terms, orthogonal to `fixed`."""

    blocks: Ints
    """Labels from 0. Each block has its own intercept, and permutations stay within it."""

    cells: Ints
    """Labels that are equal where two observations have the same row of the design."""

    order: Ints
    """The observations by ID. Random draws follow it, so the input's order cannot matter."""

    intercept: bool = True
    """Without one, `fixed` is empty, and the kernel must have been centred."""

    @cached_property
    def fixed(self) -> Floats:
        """Return an orthonormal basis of the blocks' intercepts."""
        sizes = np.bincount(self.blocks)
        basis = np.zeros((self.size, len(sizes)))
        basis[np.arange(self.size), self.blocks] = sizes[self.blocks] ** -0.5
        return basis if self.intercept else basis[:, :0]

    @cached_property
    def basis(self) -> Floats:
        """Return an orthonormal basis of the whole model: `fixed`, then `free`."""
        return np.hstack([self.fixed, self.free])

    @property
    def size(self) -> int:
        return len(self.blocks)

    @property
    def residual_df(self) -> int:
        return self.size - int(self.basis.shape[1])

    def residuals(self, vectors: Floats) -> Floats:
        """Return what the model leaves of each column."""
        return vectors - self.basis @ (self.basis.T @ vectors)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One term: what it adds to the terms that it is adjusted for."""

    contrast: Floats
    """Orthonormal columns, p by m. The term's basis Qx is `model.free @ contrast`."""

    cells: Ints
    """Labels that are equal where two observations agree in the term's own columns."""

    nominal: bool
    """Whether the cells are plain groups, so that swapping their names changes nothing."""

    @property
    def df(self) -> int:
        return int(self.contrast.shape[1])

    @cached_property
    def rest(self) -> Floats:
        """Return the complement of `contrast`: with `fixed`, it gives the basis Qz."""
        return np.linalg.qr(self.contrast, mode="complete")[0][:, self.df :]
