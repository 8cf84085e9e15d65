"""For units that are nested, V as the matrix T that whitens it: `TVT' = I`.

T mixes only the samples of one unit, so the robust test can flip the units of `TKT'`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.labels import equal_units
from q2_dmanova.core.kernels.tiles import Kernel
from q2_dmanova.core.mixed.components import Component
from q2_dmanova.core.model import RANK_TOLERANCE, Hypothesis, Model, beyond, orthonormal


@dataclass(frozen=True)
class _Step:
    """Shrinks vectors along some orthonormal directions in each unit."""

    axes: Component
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
    """`V = I + Σ ratioₗVₗ`. Of any two components, the units of one lie within the other's."""

    def __init__(self, components: Sequence[Component] = (), ratios: Sequence[float] = ()) -> None:
        self.steps: list[_Step] = []
        own = [(each, ratio) for each, ratio in zip(components, ratios, strict=True) if ratio > 0]
        # From the finest units up, so that what is whitened already stays inside the next ones.
        for count in sorted({each.count for each, _ in own}, reverse=True):
            level = [(each, ratio) for each, ratio in own if each.count == count]
            columns = np.hstack([each.columns * ratio**0.5 for each, ratio in level])
            axes, lengths = _axes(level[0][0].units, self.whiten(columns))
            self.steps.append(_Step(axes, 1 / np.sqrt(1 + lengths**2)))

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
        """Undo `whiten`."""
        for step in reversed(self.steps):
            vectors = step.scaled(vectors, 1 / step.kept)
        return vectors


def _axes(units: Ints, columns: Floats) -> tuple[Component, Floats]:
    """Return an orthonormal basis of each unit's rows, and their singular values."""
    if columns.shape[1] == 1:
        lengths = np.sqrt(np.bincount(units, columns[:, 0] ** 2))[:, None]
        axes = columns / np.maximum(lengths, RANK_TOLERANCE)[units]
    else:
        width = min(columns.shape[1], np.bincount(units).max())
        axes, lengths = np.zeros((len(units), width)), np.zeros((units.max() + 1, width))
        for members in equal_units(units):
            left, values, _ = np.linalg.svd(columns[members], full_matrices=False)
            axes[members, : values.shape[1]] = left
            lengths[units[members[:, 0]], : values.shape[1]] = values
    real = lengths > RANK_TOLERANCE
    return Component(units, axes * real[units]), lengths * real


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
        diagonal, earlier = self.raw.diagonal().copy(), Covariance()
        for step in self.covariance.steps:
            units, axes = step.axes.units, step.axes.columns
            image = Whitened(self.raw, earlier).multiply_within(units, axes)
            diagonal += np.einsum(
                "ij,ij->i", (step.kept - 1)[units] * axes, image + step.apply(image)
            )
            earlier.steps.append(step)
        return diagonal


class Weighed(Fit):
    """The ordinary fit of `TKT'` on `TX`. `columns` has the intercept, which T changes too."""

    def __init__(
        self, kernel: Kernel, covariance: Covariance, columns: Floats, samples: Model
    ) -> None:
        model = replace(samples, free=orthonormal(covariance.whiten(columns)), intercept=False)
        super().__init__(Whitened(kernel, covariance) if covariance.steps else kernel, model)
        self.covariance = covariance

    def hypothesis(self, term: Floats, known: Floats) -> Hypothesis:
        """Return what the term's columns add to those `known`."""
        own, rest = (self.model.free.T @ self.covariance.whiten(each) for each in (term, known))
        return Hypothesis(beyond(rest := orthonormal(rest), own), self.model.cells, False, rest)
