"""The working covariance `V = I + Σ τ ZZ'`, as the matrix T that whitens it: `TVT' = I`.

Each Z has its columns inside units, so T mixes only the samples of one unit. An infinite τ makes
an effect fixed: T then removes it altogether.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.labels import equal_units
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.model import RANK_TOLERANCE

FIXED = math.inf


@dataclass(frozen=True, eq=False)
class Effect:
    """Z: each unit has its own coefficients for these columns."""

    units: Ints
    columns: Floats

    @classmethod
    def intercepts(cls, units: Ints) -> Effect:
        return cls(units, np.ones((len(units), 1)))

    @cached_property
    def count(self) -> int:
        return int(self.units.max()) + 1

    @cached_property
    def matrix(self) -> Any:
        size, width = self.columns.shape
        places = (width * self.units[:, None] + np.arange(width)).ravel()
        entries = self.columns.ravel(), places, width * np.arange(size + 1)
        return sparse.csr_matrix(entries, (size, width * self.count))

    @cached_property
    def sums(self) -> Any:
        """Return Z'."""
        return self.matrix.T

    def take(self, samples: Ints) -> Effect:
        return Effect(np.unique(self.units[samples], return_inverse=True)[1], self.columns[samples])


@dataclass(frozen=True)
class _Step:
    """Shrinks vectors along some orthonormal directions in each unit."""

    axes: Effect
    kept: Floats
    """The share of each direction that remains, by unit."""

    def scaled(self, vectors: Floats, factors: Floats) -> Floats:
        along = self.axes.sums @ vectors
        along *= factors.reshape(-1, 1) - 1
        changed: Floats = vectors + self.axes.matrix @ along
        return changed

    def apply(self, vectors: Floats) -> Floats:
        return self.scaled(vectors, self.kept)


class Covariance:
    """Takes each effect with its τ. Of any two, the units of one must lie within the other's."""

    def __init__(self, ratios: Mapping[Effect, float]) -> None:
        self.steps: list[_Step] = []
        # From the finest units up, so that what is whitened already stays inside the next ones.
        for effect in sorted(ratios, key=lambda each: -each.count):
            if (ratio := ratios[effect]) > 0:
                axes, lengths = _axes(effect.units, self.whiten(effect.columns))
                kept = 1 / np.sqrt(1 + np.where(lengths > 0, ratio, 0) * lengths**2)
                self.steps.append(_Step(axes, kept))

    def whiten(self, vectors: Floats) -> Floats:
        """Return `T @ vectors`."""
        for step in self.steps:
            vectors = step.apply(vectors)
        return vectors

    def weigh(self, vectors: Floats) -> Floats:
        """Return `T' @ vectors`: weights on whitened samples, as weights on the samples."""
        for step in reversed(self.steps):
            vectors = step.apply(vectors)
        return vectors

    def colour(self, vectors: Floats) -> Floats:
        """Undo `whiten`, but for what the fixed effects took."""
        for step in reversed(self.steps):
            vectors = step.scaled(vectors, 1 / np.where(step.kept > 0, step.kept, 1))
        return vectors

    @property
    def absorbed(self) -> Floats | float:
        """Return each sample's leverage in the fixed effects."""
        total: Floats | float = 0.0
        for step in self.steps:
            total += (step.axes.columns**2 * (step.kept == 0)[step.axes.units]).sum(axis=1)
        return total


def _axes(units: Ints, columns: Floats) -> tuple[Effect, Floats]:
    """Return an orthonormal basis of each unit's rows, and their singular values."""
    if columns.shape[1] == 1:
        lengths = np.sqrt(np.bincount(units, columns[:, 0] ** 2))[:, None]
        axes = columns / np.maximum(lengths, RANK_TOLERANCE)[units]
    else:
        axes, lengths = np.zeros(columns.shape), np.zeros((units.max() + 1, columns.shape[1]))
        for members in equal_units(units):
            left, values, _ = np.linalg.svd(columns[members], full_matrices=False)
            axes[members, : values.shape[1]] = left
            lengths[units[members[:, 0]], : values.shape[1]] = values
    real = lengths > RANK_TOLERANCE
    return Effect(units, axes * real[units]), lengths * real


class Whitened(Kernel):
    """`TKT'`. It is read through products, so that nothing of the kernel's size is made."""

    def __init__(self, kernel: Kernel, covariance: Covariance) -> None:
        self.raw, self.covariance = kernel, covariance
        self.size, self.spare_bytes = kernel.size, kernel.spare_bytes

    def multiply(self, vectors: Floats, visit: object = None) -> Floats:
        return self.covariance.whiten(self.raw.multiply(self.covariance.weigh(vectors)))

    def multiply_within(self, units: Ints, vectors: Floats) -> Floats:
        """These units must hold the covariance's whole."""
        weights = self.covariance.weigh(vectors)
        return self.covariance.whiten(self.raw.multiply_within(units, weights))

    def tile(self, rows: slice, columns: slice) -> Floats:
        start, stop, _ = columns.indices(self.size)
        return self.multiply(np.eye(self.size, stop - start, -start))[rows]

    def diagonal(self) -> Floats:
        return self._diagonal

    @cached_property
    def _diagonal(self) -> Floats:
        diagonal, earlier = self.raw.diagonal().copy(), Covariance({})
        for step in self.covariance.steps:
            units, axes = step.axes.units, step.axes.columns
            image = Whitened(self.raw, earlier).multiply_within(units, axes)
            diagonal += np.einsum(
                "ij,ij->i", (step.kept - 1)[units] * axes, image + step.apply(image)
            )
            earlier.steps.append(step)
        return diagonal
