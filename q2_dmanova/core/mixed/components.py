"""The ways in which samples can be alike. Each is a matrix Vₗ, and `V = Σ θₗVₗ`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.labels import equal_units
from q2_dmanova.core.kernels.tiles import spans

_MOST_DOUBLINGS = 24
_FARTHEST = 46.0
"""A bell stops falling at `exp(-46)`. Numbers much nearer to zero slow every product."""


@dataclass(frozen=True, eq=False)
class Places:
    """When or where each sample was taken: a row of coordinates."""

    points: Floats

    @cached_property
    def codes(self) -> Ints:
        return np.unique(self.points, axis=0, return_inverse=True)[1].ravel()

    def squared_gaps(self, rows: Ints, columns: Ints) -> Floats:
        own = ((axis[rows][..., None] - axis[columns][..., None, :]) ** 2 for axis in self.points.T)
        return np.asarray(sum(own))

    @cached_property
    def reaches(self) -> Floats:
        """Return the bells' widths: from the median gap to the nearest place, up to the largest."""
        firsts, nearest, largest = np.unique(self.codes, return_index=True)[1], [], 0.0
        for rows in spans(len(firsts)):
            gaps = np.sqrt(self.squared_gaps(firsts[rows], firsts))
            nearest.append(np.where(gaps > 0, gaps, np.inf).min(axis=1))
            largest = max(largest, float(gaps.max()))
        if not largest:
            return np.empty(0)
        least = max(float(np.median(np.concatenate(nearest))), largest / 2**_MOST_DOUBLINGS)
        return least * 2.0 ** np.arange(int(math.log2(largest / least) + 1e-6) + 1)

    def stretches(self, most: int) -> Ints:
        """Label the samples by halving their places along the widest axis, down to so many."""
        points = self.points[np.unique(self.codes, return_index=True)[1]]
        labels, waiting = np.zeros(len(points), dtype=np.intp), [np.arange(len(points))]
        while waiting:
            if len(part := waiting.pop()) > most:
                along = points[part, np.ptp(points[part], axis=0).argmax()]
                waiting += np.array_split(part[np.argsort(along, kind="stable")], 2)
            else:
                labels[part] = part.min()
        return np.unique(labels, return_inverse=True)[1][self.codes]


@dataclass(frozen=True, eq=False)
class Component:
    """For two samples of one unit: the product of their `columns`, times any bell of their gap.

    A column of ones gives each unit a mean, and a term's columns give it slopes.
    """

    units: Ints
    columns: Floats
    places: Places | None = None
    reach: float = 0.0

    @classmethod
    def means(cls, units: Ints, places: Places | None = None, reach: float = 0.0) -> Component:
        return cls(units, np.ones((len(units), 1)), places, reach)

    @cached_property
    def cells(self) -> Ints:
        """Return labels for the samples that share one random effect."""
        own = self.units * len(self.units) + self.places.codes if self.places else self.units
        return np.unique(own, return_inverse=True)[1]

    @cached_property
    def count(self) -> int:
        return int(self.cells.max()) + 1

    @cached_property
    def matrix(self) -> Any:
        """Return Z, with the columns of each cell."""
        size, width = self.columns.shape
        places = (width * self.cells[:, None] + np.arange(width)).ravel()
        entries = self.columns.ravel(), places, width * np.arange(size + 1)
        return sparse.csr_matrix(entries, (size, width * self.count))

    @cached_property
    def sums(self) -> Any:
        """Return Z'."""
        return self.matrix.T

    def lies_within(self, units: Ints) -> bool:
        """Say whether it links no samples of different ones of these units."""
        outer = np.empty(len(units), dtype=np.intp)
        outer[self.units] = units
        return np.array_equal(outer[self.units], units)

    def blocks(self, members: Ints) -> Floats:
        """Return its entries among each row of samples."""
        units, columns = self.units[members], self.columns[members]
        same = units[:, :, None] == units[:, None]
        if not self.places:
            return np.asarray(columns @ columns.swapaxes(1, 2) * same)
        gaps = self.places.squared_gaps(members, members) / -(self.reach**2)
        return np.asarray(np.exp(np.maximum(gaps, -_FARTHEST, out=gaps), out=gaps) * same)

    def among_cells(self) -> Floats | None:
        """Return Θ, with `Vₗ = ZΘZ'`; or None for the identity."""
        firsts = np.unique(self.cells, return_index=True)[1]
        return self.blocks(firsts[None])[0] if self.places else None

    def multiply_within(self, units: Ints, vectors: Floats) -> Floats:
        """Return the product with its entries inside these units."""
        both = np.unique(units * len(units) + self.units, return_inverse=True)[1]
        if not self.places:
            own = Component(both, self.columns)
            return np.asarray(own.matrix @ (own.sums @ vectors))
        product = np.empty(vectors.shape)
        for members in equal_units(both):
            product[members] = self.blocks(members) @ vectors[members]
        return product

    def take(self, samples: Ints) -> Component:
        units = np.unique(self.units[samples], return_inverse=True)[1]
        places = self.places and Places(self.places.points[samples])
        return Component(units, self.columns[samples], places, self.reach)
