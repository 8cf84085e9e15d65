"""Symmetric matrices that are read a tile at a time, and products with them.

Only tiles on and above the diagonal are read. Partial results are added in a fixed
order, so the number of threads does not change a digit.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Distances, Floats, Ints
from q2_dmanova.core.kernels.labels import adding, averaging, equal_units
from q2_dmanova.threads import load, parallel_map, threaded_blas

TILE = 256
"""The side of a tile: 512 KiB, which stays in a core's own cache."""

WIDE = 512

WORKING_BYTES = 2**27
"""What a working copy of a kernel may take, unless more is known to be free."""

_MOST_KEPT_WITHIN = 2**20
"""Up to this many entries inside units are read once and kept."""

_ONE_PRODUCT = 10**8
"""A product with fewer terms is not worth sharing among threads."""

Visitor = Callable[[slice, slice, Floats], None]
"""Is shown the rows, the columns and the unscaled entries of each tile that a pass reads."""


def spans(stop: int, start: int = 0, step: int = TILE) -> Iterator[slice]:
    """Cut `range(start, stop)` into slices of at most `step`."""
    return (slice(at, min(at + step, stop)) for at in range(start, stop, step))


def upper_spans(rows: slice, size: int, width: int = WIDE) -> list[slice]:
    """Return a stripe's columns from the diagonal on: its own square, then wide pieces.

    Threads wait on the interpreter between steps, so each step has to be long.
    """
    return [rows, *spans(size, rows.stop, width)]


def without_rounding_noise(eigenvalues: Floats) -> Floats:
    """Set to zero what only rounding made: `1e-16 ** 0.125` would be 0.01."""
    sizes = np.abs(eigenvalues)
    return np.where(sizes < len(sizes) * np.finfo(float).eps * sizes.max(), 0.0, eigenvalues)


def symmetric(tile: Callable[[slice, slice], Floats], out: Floats) -> Floats:
    """Fill a matrix from its tiles on and above the diagonal."""

    def stripe(rows: slice) -> None:
        for columns in spans(len(out), rows.start):
            out[rows, columns] = entries = tile(rows, columns)
            out[columns, rows] = entries.T

    for _ in parallel_map(stripe, spans(len(out))):
        pass
    return out


class Kernel(ABC):
    """A symmetric matrix K of similarities. It need not be centred: models remove that."""

    size: int
    spare_bytes = WORKING_BYTES
    factor = 1.0

    @abstractmethod
    def tile(self, rows: slice, columns: slice) -> Floats:
        """Return a block of K, which the caller must not change."""

    @abstractmethod
    def diagonal(self) -> Floats:
        """Return the diagonal of K."""

    def unscaled(self, rows: slice, columns: slice) -> Floats:
        """Return a block of `K / factor`, for the passes that can apply `factor` more cheaply."""
        return self.tile(rows, columns)

    def copy_into(self, out: Floats, rows: slice, columns: slice, weight: float) -> None:
        """Write a block of `weight · K / factor`, in the precision of `out`."""
        np.multiply(self.unscaled(rows, columns), weight, out=out, casting="same_kind")

    def block(self, samples: Ints) -> Floats:
        """Return the rows and columns of these samples, in their order, as a new array."""
        block, by_place = np.empty((len(samples), len(samples))), np.argsort(samples)
        for rows in spans(self.size, step=TILE // 8):
            own = by_place[slice(*np.searchsorted(samples[by_place], [rows.start, rows.stop]))]
            block[own] = self.tile(rows, slice(0, self.size))[samples[own] - rows.start][:, samples]
        return block

    def multiply(self, vectors: Floats, visit: Visitor | None = None) -> Floats:
        """Return `K @ vectors`, in one pass."""
        # BLAS is faster with a few long rows than with a few long columns.
        across = np.multiply(vectors.T, self.factor, order="C")

        def stripe(rows: slice) -> tuple[int, Floats]:
            parts: list[Floats] = []
            for columns in upper_spans(rows, self.size):
                tile = self.unscaled(rows, columns)
                if parts:
                    parts[0] += across[:, columns] @ tile.T
                parts.append(across[:, rows] @ tile)
                if visit:
                    visit(rows, columns, tile)
            return rows.start, np.hstack(parts)

        product = np.zeros(across.shape)
        for start, part in parallel_map(stripe, spans(self.size)):
            product[:, start:] += part
        return product.T

    def multiply_within(self, units: Ints, vectors: Floats) -> Floats:
        """Return the product with K's blocks inside units. Only those entries are read."""
        sizes, product = np.bincount(units), np.empty(vectors.shape)
        if sizes.max() == 1:
            return np.multiply(self.diagonal()[:, None], vectors, out=product)
        if sizes @ sizes > _MOST_KEPT_WITHIN:
            for members in chain.from_iterable(equal_units(units)):
                product[members] = self._multiply_block(members, vectors[members])
            return product
        if (key := units.tobytes()) not in self._within:
            groups = equal_units(units)
            entries = np.concatenate([self.blocks(members).ravel() for members in groups])
            rows = np.concatenate([np.repeat(each, each.shape[1]) for each in groups])
            columns = np.concatenate([np.tile(each, each.shape[1]).ravel() for each in groups])
            self._within[key] = sparse.csr_matrix((entries, (rows, columns)), (self.size,) * 2)
        return np.asarray(self._within[key] @ vectors)

    @cached_property
    def _within(self) -> dict[bytes, Any]:
        return {}

    def blocks(self, members: Ints) -> Floats:
        """Return the block of each row of samples."""
        if members.shape[1] == 1:
            return self.diagonal()[members, None]
        return np.array([self.block(each) for each in members])

    def _multiply_block(self, members: Ints, vectors: Floats) -> Floats:
        return self.block(members) @ vectors

    def forms(self, stack: Floats) -> Floats:
        """Return `Z'KZ` for each Z of a stack that is laid out by column, member and sample."""
        image = self.multiply(stack.reshape(-1, self.size).T).T.reshape(stack.shape)
        forms: Floats = stack.transpose(1, 0, 2) @ image.transpose(1, 2, 0)
        return forms

    def centred(self, dtype: type[np.floating[Any]] = np.float64, weight: float = 1.0) -> Floats:
        """Return `weight · K` with its row and column means removed, as one new array."""
        means = self.multiply(np.ones((self.size, 1)))[:, 0] / self.size
        means -= means.mean() / 2

        def tile(rows: slice, columns: slice) -> Floats:
            entries = self.tile(rows, columns) - means[columns]
            entries -= means[rows, None]
            entries *= weight
            return entries

        return symmetric(tile, np.empty((self.size, self.size), dtype))

    @cached_property
    def scale(self) -> float:
        """Return a power of two near its entries' size, which brings any unit into range."""
        first = next(spans(self.size))
        return math.ldexp(1, math.frexp(np.abs(self.tile(first, first)).max())[1])

    def unit_means(self, units: Ints) -> Floats:
        """Return `M K`, where M averages the samples of each unit."""
        means = averaging(units)
        product = np.empty((means.shape[0], self.size))

        def stripe(rows: slice) -> None:
            product[:, rows] = means @ self.tile(rows, slice(0, self.size)).T

        for _ in parallel_map(stripe, spans(self.size, step=TILE // 8)):
            pass
        return product

    def averaged(self, units: Ints) -> DenseKernel:
        """Return `M K M'`, the kernel of the centroids of these units."""
        means, sizes = averaging(units), np.bincount(units)

        def stripe(rows: slice) -> tuple[slice, Floats]:
            return rows, (means @ self.tile(rows, slice(0, self.size)).T / sizes[units[rows]]).T

        centroids = np.zeros((len(sizes), len(sizes)))
        for rows, part in parallel_map(stripe, spans(self.size, step=TILE // 8)):
            own, down = adding(units[rows])
            centroids[own] += down @ part
        return DenseKernel(centroids)

    @cached_property
    def eigenvalues(self) -> Floats:
        """Return all eigenvalues of the centred kernel, in rising order. This is O(n³)."""
        linalg = load("scipy.linalg")
        with threaded_blas(self.size):
            values = linalg.eigvalsh(self.centred().T, overwrite_a=True, check_finite=False)
        return without_rounding_noise(values)


class DistanceKernel(Kernel):
    """`-d²/2`, of all samples or the chosen ones. Centring it gives Gower's G."""

    factor = -0.5

    def __init__(
        self, distances: Distances, samples: Ints | None = None, spare_bytes: int = WORKING_BYTES
    ) -> None:
        everything = np.arange(len(distances))
        self._distances = distances
        self._samples = None if samples is None or np.array_equal(samples, everything) else samples
        self.size = len(distances if samples is None else samples)
        self.spare_bytes = spare_bytes

    def subset(self, places: Ints) -> DistanceKernel:
        """Return the kernel of some of these samples."""
        samples = places if self._samples is None else self._samples[places]
        return DistanceKernel(self._distances, samples, self.spare_bytes)

    def block(self, samples: Ints) -> Floats:
        places = samples if self._samples is None else self._samples[samples]
        block, by_place = np.empty((len(places), len(places))), np.argsort(places)
        for rows in spans(len(places), step=TILE // 8):
            block[by_place[rows]] = self._gather(places[by_place[rows]], places)
        block *= self.factor * block
        return block

    def distances(self, rows: slice, columns: slice) -> Floats:
        """Return a block of the distances themselves, which the caller must not change."""
        if self._samples is None:
            return self._distances[rows, columns]
        return self._gather(self._samples[rows], self._samples[columns])

    def unscaled(self, rows: slice, columns: slice) -> Floats:
        distances = self.distances(rows, columns)
        gathered = self._samples is not None and distances.dtype == np.float64
        squares: Floats = np.square(distances, out=distances if gathered else None, dtype=float)
        return squares

    def copy_into(self, out: Floats, rows: slice, columns: slice, weight: float) -> None:
        distances = self.distances(rows, columns)
        # A weight is a power of two, so single precision rounds as it would by way of double.
        quick = distances.dtype == out.dtype and 1e-12 < weight < 1e12
        squares = np.square(distances, out=out) if quick else np.square(distances, dtype=float)
        np.multiply(squares, weight, out=out, casting="same_kind")

    def tile(self, rows: slice, columns: slice) -> Floats:
        tile = self.unscaled(rows, columns)
        tile *= self.factor
        return tile

    def multiply(self, vectors: Floats, visit: Visitor | None = None) -> Floats:
        if visit or self._samples is None or self.size < 0.7 * len(self._distances):
            return super().multiply(vectors, visit)
        # Giving a few samples no weight is faster than picking out the others.
        padded = np.zeros((len(self._distances), vectors.shape[1]))
        padded[self._samples] = vectors
        return DistanceKernel(self._distances).multiply(padded)[self._samples]

    def blocks(self, members: Ints) -> Floats:
        if not isinstance(self._distances, np.ndarray):
            return super().blocks(members)
        places = members if self._samples is None else self._samples[members]
        squares = np.square(self._distances[places[:, :, None], places[:, None]], dtype=float)
        return np.asarray(self.factor * squares)

    def _multiply_block(self, members: Ints, vectors: Floats) -> Floats:
        return self.subset(members).multiply(vectors)

    def diagonal(self) -> Floats:
        return self._diagonal

    @cached_property
    def _diagonal(self) -> Floats:
        diagonal = self._distances.diagonal()
        chosen = diagonal if self._samples is None else diagonal[self._samples]
        squares: Floats = np.square(chosen, dtype=np.float64)
        return self.factor * squares

    def _gather(self, rows: Ints, columns: Ints) -> Floats:
        first, last = columns.min(), columns.max()
        if last - first > 4 * len(columns) and isinstance(self._distances, np.ndarray):
            return self._distances[np.ix_(rows, columns)]
        # Copying whole runs and then thinning them beats picking entries one by one. No place
        # wraps, but that mode has the fastest loop.
        runs = self._distances[rows, first : last + 1]
        return np.asarray(runs.take(columns - first, axis=1, mode="wrap"))


class DenseKernel(Kernel):
    """A kernel that is held whole."""

    def __init__(self, matrix: Floats, eigenvalues: Floats | None = None) -> None:
        if eigenvalues is not None:
            self.eigenvalues = eigenvalues
        self._matrix = matrix
        self.size = len(matrix)

    def tile(self, rows: slice, columns: slice) -> Floats:
        return self._matrix[rows, columns]

    def block(self, samples: Ints) -> Floats:
        whole = 4 * len(samples) > self.size  # whole rows are faster to copy than single entries
        return (
            self._matrix[samples].take(samples, 1)
            if whole
            else self._matrix[np.ix_(samples, samples)]
        )

    def blocks(self, members: Ints) -> Floats:
        return self._matrix[members[:, :, None], members[:, None]]

    def diagonal(self) -> Floats:
        return self._matrix.diagonal()

    def multiply(self, vectors: Floats, visit: Visitor | None = None) -> Floats:
        if visit or self.size**2 * vectors.shape[1] > _ONE_PRODUCT:
            return super().multiply(vectors, visit)
        return (vectors.T @ self._matrix).T
