"""A linear model as orthonormal bases, and what can be tested in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.labels import averaging, equal_units
from q2_dmanova.threads import threaded_blas

RANK_TOLERANCE = 1e-7
"""A direction of unit-length columns that is shorter than this is aliased, as in R's lm."""


def orthonormal(columns: Floats) -> Floats:
    """Return a basis of the columns' span."""
    if not columns.size:
        return columns[:, :0]
    with threaded_blas(min(columns.shape)):
        directions, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return np.ascontiguousarray(directions[:, lengths > RANK_TOLERANCE])


def beyond(known: Floats, columns: Floats) -> Floats:
    """Return a basis of what the columns add to the orthonormal `known`."""
    for _ in range(2):
        columns = columns - known @ (known.T @ columns)
    return orthonormal(columns)


def _decomposed(stack: Floats) -> tuple[Floats, Floats, Floats]:
    left, lengths, right = np.linalg.svd(stack, full_matrices=False)
    return left, lengths, right


@dataclass(frozen=True, eq=False)
class Model:
    """The full model of n observations."""

    free: Floats
    """An orthonormal basis, n by p, of all terms, orthogonal to the intercepts."""

    blocks: Ints
    """Labels from 0. Each block has its own intercept, and permutations stay within it."""

    cells: Ints
    """Labels that are equal where two observations have the same row of the design."""

    order: Ints
    """The observations by ID. Random draws follow it, so the input's order cannot matter."""

    intercept: bool = True
    """Without one, the kernel must have been centred."""

    units: Ints | None = None
    """Where the observations are centroids, each sample's place among them."""

    @cached_property
    def blocked(self) -> bool:
        return bool(self.blocks.any())

    @cached_property
    def intercepts(self) -> int:
        return int(self.blocks.max()) + 1 if self.intercept else 0

    @cached_property
    def fixed(self) -> Floats:
        """Return the intercept's column. Those of several blocks are never written out."""
        return np.full((self.size, int(self.intercepts == 1)), self.size**-0.5)

    @cached_property
    def basis(self) -> Floats:
        """Return `fixed`, then `free`."""
        return np.hstack([self.fixed, self.free])

    @cached_property
    def block_leverage(self) -> Floats:
        """Return what the intercepts that `basis` leaves out add to each leverage."""
        leverage: Floats = self.blocked / np.bincount(self.blocks)[self.blocks]
        return leverage

    @cached_property
    def leverage(self) -> Floats:
        """Return the diagonal of the projection on the whole model."""
        own = np.einsum("ij,ij->i", self.basis, self.basis)
        return np.asarray(own + self.block_leverage)

    def by_unit(self, units: Ints) -> list[tuple[Ints, Floats, Floats, Floats]]:
        """Return the units of each size: their members, and the SVD of their rows of `basis`."""
        if (key := units.tobytes()) not in self._by_unit:
            self._by_unit[key] = [(e, *_decomposed(self.basis[e])) for e in equal_units(units)]
        return self._by_unit[key]

    @cached_property
    def _by_unit(self) -> dict[bytes, list[tuple[Ints, Floats, Floats, Floats]]]:
        return {}

    def block_tile(self, rows: slice, columns: slice) -> Floats:
        """Return a block of the projection on those intercepts."""
        same = self.blocks[rows, None] == self.blocks[columns]
        return np.where(same, self.block_leverage[columns], 0.0)

    @property
    def size(self) -> int:
        return len(self.blocks)

    @cached_property
    def residual_df(self) -> int:
        return self.size - self.intercepts - int(self.free.shape[1])

    def residuals(self, vectors: Floats) -> Floats:
        """Return what the model leaves of each column."""
        if self.blocked:
            vectors = vectors - (averaging(self.blocks) @ vectors)[self.blocks]
        return vectors - self.basis @ (self.basis.T @ vectors)

    def residual_basis(self) -> Floats:
        """Return an orthonormal basis of all that the model leaves. This is O(n³)."""
        whole = (
            np.hstack([np.eye(self.intercepts)[self.blocks], self.free])
            if self.intercept
            else self.free
        )
        return np.linalg.qr(whole, mode="complete")[0][:, -self.residual_df :]


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One term: what it adds to the terms that it is adjusted for."""

    contrast: Floats
    """Orthonormal columns, p by m. The term's basis Qx is `model.free @ contrast`."""

    cells: Ints
    """Labels that are equal where two observations agree in the term's own columns."""

    nominal: bool
    """Whether the cells are plain groups, so that swapping their names changes nothing."""

    known: Floats | None = None
    """A basis, like `contrast`, of the terms that it is adjusted for; None for all the rest."""

    @property
    def df(self) -> int:
        return int(self.contrast.shape[1])

    @cached_property
    def rest(self) -> Floats:
        """Return the complement of `contrast`: with the intercepts, it gives the basis Qz."""
        return np.linalg.qr(self.contrast, mode="complete")[0][:, self.df :]

    @property
    def adjusters(self) -> Floats:
        return self.rest if self.known is None else self.known

    def in_basis(self) -> tuple[Floats, Floats]:
        """Return the term and its adjusters in the coordinates of a basis that has an intercept."""
        intercept, free = np.hsplit(np.eye(len(self.contrast) + 1), [1])
        return free @ self.contrast, np.hstack([intercept, free @ self.adjusters])
