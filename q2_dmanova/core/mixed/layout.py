"""Hold `V = B + UΘU'` so that nothing costs more than it must.

B has a dense block for each unit of one label, and the components that lie inside those. U has the
columns of the others. Subjects in sequencing runs make small blocks and a thin U. A time series
makes one block.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.stacks import Blocks, Stacks, stacked
from q2_dmanova.core.mixed.components import Component
from q2_dmanova.threads import load

_WORTH_A_ROOT = 500


class Layout(Stacks):
    """The first component is the identity. `fixed` counts the columns of the model."""

    def __init__(self, components: Sequence[Component], fixed: int) -> None:
        self.components, self.size = components, len(components[0].units)
        known = {each.units.tobytes(): each.units for each in components}
        choices = [*known.values(), np.zeros(self.size, dtype=np.intp)]
        self.units = min(choices, key=lambda units: self._needs(units, fixed)[0])
        super().__init__(stacked(self.units), self.size)
        self.inner, self._factors = self._split(self.units)
        self.work, self.bytes = self._needs(self.units, fixed)

    def _split(self, units: Ints) -> tuple[list[int], list[list[int]]]:
        """Return the components inside the blocks, and the others by the columns they share."""
        inner, factors = [], dict[object, list[int]]()
        for at, each in enumerate(self.components):
            if each.lies_within(units):
                inner.append(at)
            else:
                factors.setdefault(each.cells.tobytes() if each.places else at, []).append(at)
        return inner, list(factors.values())

    def _needs(self, units: Ints, fixed: int) -> tuple[float, float]:
        """Return the work of a step of REML with these blocks, and the bytes that it holds."""
        inner, factors = self._split(units)
        firsts = [self.components[each[0]] for each in factors]
        rank = fixed + float(sum(each.count * each.columns.shape[1] for each in firsts))
        sizes, k, n = np.bincount(units).astype(float), len(inner), self.size
        outer = len(self.components) - k
        tall = (n**2 * (rank + 20) + n * k * rank**2) / (1 if inner[1:] else 4)
        work = (k + 5) * np.sum(sizes**3) + tall + (outer + k + 5) * rank**3
        held = (2 * k + 8) * (sizes @ sizes + n * rank) + (2 * k + 2 * outer + 10) * rank**2
        return work, 8 * float(held)

    @cached_property
    def blocks(self) -> Blocks:
        """Return the blocks of the inner components, along a first axis."""
        found = [np.empty((len(self.inner), *real.shape)) for real in self.real]
        for stack, members, real in zip(found, self.members, self.real, strict=True):
            for own, at in zip(stack, self.inner, strict=True):
                np.multiply(self.components[at].blocks(members), real, out=own)
        return found

    @cached_property
    def roots(self) -> dict[int, Floats]:
        """Return F, with `Vₗ = FF'`, for the wide bells of one large block, by their place."""
        found, narrow = {}, set()
        large = self.size > _WORTH_A_ROOT and not self.units.any()
        for place, at in reversed(list(enumerate(self.inner))) if large else ():
            if (each := self.components[at]).places and each.cells.tobytes() not in narrow:
                factorise = load("scipy.linalg.lapack").dpstrf
                lower, pivots, rank, _ = factorise(self.blocks[0][place, 0].T, 1e-13, lower=True)
                found[place] = np.tril(lower[:, :rank])[np.argsort(pivots)]
                if rank > self.size / 8:  # the next would have too many
                    narrow.add(each.cells.tobytes())
        return {place: root for place, root in found.items() if root.shape[1] < self.size / 2}

    def combined(self, weights: Floats) -> Blocks:
        """Return the blocks of `Σ weightₗVₗ`, with a weight for every component."""
        own = weights[self.inner]
        return [(own @ each.reshape(len(own), -1)).reshape(each.shape[1:]) for each in self.blocks]

    @cached_property
    def columns(self) -> Floats:
        """Return U, padded."""
        own = [self.components[each[0]].matrix.toarray() for each in self._factors]
        return self.padded(np.hstack([np.empty((self.size, 0)), *own]))

    @cached_property
    def outer(self) -> list[tuple[int, slice, Floats]]:
        """Return each other component's place, its columns of U, and its Θ."""
        found, start = [], 0
        for each in self._factors:
            width = self.components[each[0]].matrix.shape[1]
            for at in each:
                own = self.components[at].among_cells()
                found.append(
                    (at, slice(start, start + width), np.eye(width) if own is None else own)
                )
            start += width
        return found

    def theta(self, weights: Floats, rank: int) -> Floats:
        """Return `Σ weightₗΘₗ`, in a square of this size."""
        theta = np.zeros((rank, rank))
        for at, columns, own in self.outer:
            theta[columns, columns] += weights[at] * own
        return theta

    @cached_property
    def variances(self) -> Floats:
        """Return what each component adds to a sample's variance. A wide bell is mostly a mean."""
        sums, counts = np.zeros(len(self.components)), self.columns.sum(axis=0)
        sums[self.inner] = sum(each.sum(axis=(1, 2, 3)) for each in self.blocks)
        for at, columns, own in self.outer:
            sums[at] = counts[columns] @ own @ counts[columns]
        bells = np.array([each.places is not None for each in self.components])
        return np.asarray(1 - bells * sums / self.size**2)
