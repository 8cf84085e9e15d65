"""The parts of a rarefied sum of absolute differences.

A feature's part is its two means, less twice their mean minimum. That is a product of its columns.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.distances import metrics
from q2_dmanova.core.features.parts import Absolute, Parts, Presence, Products, Squared, positive
from q2_dmanova.core.kernels.tiles import spans


def parts_of(metric: metrics.Metric, distances: Floats) -> Parts:
    if isinstance(metric, metrics.Absolute):
        return (RarefiedAbsolute if metric.table.depth else Absolute)(metric, distances)
    if isinstance(metric, metrics.Presence):
        return Presence(metric, distances)
    assert isinstance(metric, metrics.Euclidean)
    return Squared(metric, distances)


class RarefiedAbsolute(Absolute):
    def __init__(self, metric: metrics.Absolute, distances: Floats) -> None:
        super().__init__(metric, distances)
        self._counts, self._last = metric.table.values.tocsc(), threading.local()

    def chunks(self, step: int) -> Iterator[slice]:
        """To expand fewer features than these would be mostly overhead."""
        blocks = self._metric.expansion.blocks(self._counts, self._metric.table.totals)
        return (some for each in blocks for some in spans(each.stop, each.start, max(step, 128)))

    def products(self, features: slice, basis: Floats) -> Products:
        return _Products(self, features, basis)

    def traces(self, features: slice, left: Floats, right: Floats) -> Floats:
        """Return `tr(L' c R)`, which needs no product with a row for each sample."""
        if self.scales:
            left, right = (np.hstack([s[:, None] * e for s in self.scales]) for e in (left, right))
        values, (columns, owners) = self.values(features), self._columns(features)
        inner, sums = (
            np.sum(left * right, axis=1),
            left @ right.sum(axis=0) + right @ left.sum(axis=0),
        )
        shared = (
            np.sum((columns.T @ left) * (columns.T @ right), axis=1) - columns.power(2).T @ inner
        )
        return np.asarray((sums - 2 * inner) @ values - shared @ owners)

    def pair_sums(self, features: slice, first: Ints, second: Ints, weights: Floats) -> Floats:
        if self.scales:
            weights = weights / positive(self._metric.own[first] + self._metric.own[second])
        (columns, owners), size = self._columns(features), self.size
        pairs = sparse.csr_matrix((weights, (first, second)), (size, size))
        shared = np.asarray((pairs @ columns).multiply(columns).sum(axis=0)).ravel() @ owners
        each = np.bincount(first, weights, size) + np.bincount(second, weights, size)
        return np.asarray(each @ self.values(features) - shared)

    def _columns(self, features: slice) -> tuple[Any, Any]:
        """Return the columns, and the matrix that adds up those of each feature."""
        if getattr(self._last, "features", None) != features:
            metric, table = self._metric, self._metric.table
            weights, counts = 2 * metric.unit * table.weights[features], self._counts[:, features]
            columns, widths = metric.expansion.columns(counts, table.totals, weights)
            owners = np.repeat(np.arange(len(widths)), widths)
            parts = np.ones(len(owners)), owners, np.arange(len(owners) + 1)
            self._last.found = columns, sparse.csr_matrix(parts, (len(owners), len(widths)))
            self._last.features = features
        found: tuple[Any, Any] = self._last.found
        return found

    def _apart(self, features: slice, first: Ints, second: Ints) -> Floats:
        """This takes one feature."""
        values, columns = self.values(features), self._columns(features)[0].toarray()
        shared = (columns @ columns.T)[first, second, None]
        return np.asarray(np.maximum(values[first] + values[second] - shared, 0))

    def _multiply(self, features: slice, vectors: Floats) -> Floats:
        values, (columns, owners) = self.values(features), self._columns(features)
        places = owners.indices[columns.indices], columns.indptr

        def summed(entries: Floats) -> Floats:
            return np.asarray(sparse.csr_matrix((entries, *places), values.shape).toarray())

        own = 2 * values - summed(columns.data**2)
        product = values[..., None] * vectors.sum(axis=0) + values.T @ vectors
        product -= own[..., None] * vectors[:, None]
        for at, sums in enumerate(np.ascontiguousarray((columns.T @ vectors).T)):
            product[..., at] -= summed(columns.data * sums[columns.indices])
        return np.asarray(product)


class _Products(Products):
    """A mixed model's basis can be wide, and each column of its image would take a pass."""

    parts: RarefiedAbsolute

    def times(self, coefficients: Floats) -> Floats:
        return -0.5 * self.multiplied(self.basis @ coefficients)

    def trace(self, left: Floats) -> Floats:
        return -0.5 * self.parts.traces(self.features, left, self.basis)

    def pair_sums(self, first: Ints, second: Ints, weights: Floats) -> Floats:
        return self.parts.pair_sums(self.features, first, second, weights)
