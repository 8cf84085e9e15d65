"""Distances that are sums over features, `Σₖ cₖ`, and products with each feature's part.

Bray-Curtis, Jaccard and UniFrac are such sums themselves; the Euclidean ones are when squared. No
array has a cell for each feature and pair of samples. Of rarefied samples, a part is its mean.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.distances import metrics
from q2_dmanova.core.kernels.tiles import spans

Features = slice | Ints

_ENTRIES_AT_ONCE = 2**19


class Parts(ABC):
    """The parts of one metric's distances. A sample has none with itself."""

    def __init__(self, metric: Any, distances: Floats, values: Floats) -> None:
        """`values` take the places of the entries of the metric's table."""
        self._metric, self.summed = metric, distances
        self._values = metric.table.like(values).tocsc()
        self.size, self.features = self._values.shape

    def values(self, features: Features) -> Floats:
        """Return the columns on which the distance is taken."""
        return np.asarray(self._values[:, features].toarray())

    def chunks(self, step: int) -> Iterator[slice]:
        return spans(self.features, step=step)

    def products(self, features: slice, basis: Floats) -> Products:
        return Products(self, features, basis)

    def part(self, feature: int) -> Floats:
        """Return one feature's part, n by n."""
        places = np.arange(self.size)
        part = self.between(slice(feature, feature + 1), places[:, None], places)[..., 0]
        np.fill_diagonal(part, 0)
        return part

    @abstractmethod
    def between(self, features: slice, first: Ints, second: Ints) -> Floats:
        """Return the parts of these pairs of different samples. The last axis is the features."""

    @abstractmethod
    def multiply(self, features: slice, vectors: Floats) -> Floats:
        """Return each part times the vectors. The axes are samples, features and vectors."""


class Products:
    """What a split needs of some features' parts c, with the basis B of a model."""

    def __init__(self, parts: Parts, features: slice, basis: Floats) -> None:
        self.parts, self.features, self.basis = parts, features, basis

    def multiplied(self, vectors: Floats) -> Floats:
        return self.parts.multiply(self.features, vectors)

    @cached_property
    def image(self) -> Floats:
        """Return `(-c / 2) B`."""
        return -0.5 * self.multiplied(self.basis)

    @cached_property
    def gram(self) -> Floats:
        return np.asarray(np.einsum("ip,ifq->fpq", self.basis, self.image, optimize=True))

    def times(self, coefficients: Floats) -> Floats:
        return self.image @ coefficients

    def trace(self, left: Floats) -> Floats:
        return np.asarray(np.einsum("ip,ifp->f", left, self.image))

    def pair_sums(self, first: Ints, second: Ints, weights: Floats) -> Floats:
        """Return each feature's parts of these pairs, summed with these weights."""
        sums = np.zeros(self.features.stop - self.features.start)
        for some in spans(len(weights), step=_ENTRIES_AT_ONCE // len(sums) + 1):
            sums += weights[some] @ self.parts.between(self.features, first[some], second[some])
        return sums


class Absolute(Parts):
    """The absolute difference; if normalised, over the sum of both samples."""

    def __init__(self, metric: metrics.Absolute, distances: Floats) -> None:
        super().__init__(metric, distances, metric.values * metric.table.entry_weights)

    def between(self, features: slice, first: Ints, second: Ints) -> Floats:
        own, apart = self._metric.own, self._apart(features, first, second)
        return apart / positive(own[first] + own[second])[..., None] if self.scales else apart

    def multiply(self, features: slice, vectors: Floats) -> Floats:
        if not self.scales:
            return self._multiply(features, vectors)
        scales = np.transpose(self.scales)
        scaled = (scales[:, :, None] * vectors[:, None]).reshape(self.size, -1)
        each = self._multiply(features, scaled).reshape(
            self.size, -1, scales.shape[1], vectors.shape[1]
        )
        return np.asarray(np.einsum("is,ifsp->ifp", scales, each))

    @cached_property
    def scales(self) -> list[Floats]:
        """Return a few vectors u, with `Σ uᵢuⱼ = 1 / (aᵢ + aⱼ)`: a Cholesky factor with pivots."""
        own, found = self._metric.own, list[Floats]()
        left = whole = 1 / positive(2 * own)
        while self._metric.normalised and (left > 1e-12 * whole).any():
            at = int(np.argmax(left / positive(whole)))
            column = 1 / positive(own + own[at]) - sum(each * each[at] for each in found)
            found.append(column / np.sqrt(left[at]))
            left = left - found[-1] ** 2
        return found

    def _apart(self, features: slice, first: Ints, second: Ints) -> Floats:
        values = self.values(features)
        return np.abs(values[first] - values[second])

    def _multiply(self, features: slice, vectors: Floats) -> Floats:
        """In sorted order, the sum over the others is a running sum."""
        x = np.ascontiguousarray(self.values(features).T)
        order = np.argsort(x, axis=1)
        x = np.take_along_axis(x, order, 1)
        product = np.empty((vectors.shape[1], *x.shape))
        for out, vector in zip(product, vectors.T, strict=True):
            q = vector[order]
            below, weighted = q.cumsum(axis=1), (q * x).cumsum(axis=1)
            sums = x * (2 * below - below[:, -1:]) - 2 * weighted + weighted[:, -1:]
            np.put_along_axis(out, order, sums, 1)
        return product.T


class Presence(Parts):
    """The chance that only one of two samples has the feature, over what either has."""

    def __init__(self, metric: metrics.Presence, distances: Floats) -> None:
        super().__init__(metric, distances, metric.chances)
        self._lengths = metric.table.weights
        self._weights = (2 - distances) / positive(metric.own + metric.own[:, None])
        np.fill_diagonal(self._weights, 0)

    def between(self, features: slice, first: Ints, second: Ints) -> Floats:
        values = self.values(features)
        alone = values[first] * (1 - 2 * values[second]) + values[second]
        return np.asarray(alone * self._weights[first, second, None] * self._lengths[features])

    def multiply(self, features: slice, vectors: Floats) -> Floats:
        own, size = self._values[:, features], self.size
        scaled = sparse.hstack([sparse.diags(each) @ own for each in vectors.T]).T.tocsr()
        # A sparse product is the quicker below about one entry in twenty.
        scaled = scaled.toarray() if 20 * own.nnz > size * own.shape[1] else scaled
        with_it = (scaled @ self._weights).reshape(vectors.shape[1], -1, size).T
        values = own.toarray()[..., None]
        product = values * (self._weights @ vectors)[:, None] + (1 - 2 * values) * with_it
        return np.asarray(product * self._lengths[features, None])


class Squared(Parts):
    """The squared difference of the means, and the variances that rarefying gives both."""

    def __init__(self, metric: metrics.Euclidean, distances: Floats) -> None:
        super().__init__(metric, distances**2, metric.values)
        self._variances = metric.table.like(metric.variances).tocsc()

    def values(self, features: Features) -> Floats:
        return np.asarray(super().values(features) - self._metric.centres[:, None])

    def between(self, features: slice, first: Ints, second: Ints) -> Floats:
        values, noise = self.values(features), self._variances[:, features].toarray()
        return np.asarray((values[first] - values[second]) ** 2 + noise[first] + noise[second])

    def multiply(self, features: slice, vectors: Floats) -> Floats:
        x, noise = self.values(features), self._variances[:, features].toarray()
        x -= x.mean(axis=0)
        squares = x**2 + noise
        product = squares[..., None] * vectors.sum(axis=0) + squares.T @ vectors
        product -= 2 * (x[..., None] * (x.T @ vectors) + noise[..., None] * vectors[:, None])
        return np.asarray(product)


def positive(values: Floats) -> Floats:
    """Where two samples have nothing, their parts are zero."""
    return np.where(values > 0, values, np.inf)
