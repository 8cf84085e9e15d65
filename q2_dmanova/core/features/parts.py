"""Distances that are sums over features, `Σₖ cₖ`, and products with each feature's part.

Bray-Curtis and Jaccard are such sums themselves; Euclidean and Aitchison are when squared. No
array has a cell for each feature and pair of samples.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.tiles import spans

_DENSE_SHARE = 0.15
"""A feature in more of the samples than this is quicker to take as dense."""
_AT_ONCE = 512


class Parts(ABC):
    """The parts of one distance, from a table with a row for each sample and none that is empty."""

    squared = False
    """Whether the parts add up to the distance's square."""

    def __init__(self, table: Any) -> None:
        self.counts = sparse.csc_matrix(table, dtype=float)
        self.size, self.features = self.counts.shape
        totals = np.asarray(self.counts.sum(axis=1)).ravel()
        self.proportions = sparse.csc_matrix(sparse.diags(1 / totals) @ self.counts)

    def values(self, features: slice | Ints) -> Floats:
        """Return the columns on which the distance is taken."""
        return np.asarray(self.proportions[:, features].toarray())

    @property
    @abstractmethod
    def summed(self) -> Floats:
        """Return the sum of all parts, n by n."""

    @abstractmethod
    def part(self, feature: int) -> Floats:
        """Return one feature's part, n by n."""

    @abstractmethod
    def between(self, values: Floats, first: Ints, second: Ints) -> Floats:
        """Return the parts of these pairs of samples, with a column for each feature."""

    @abstractmethod
    def multiply(self, values: Floats, vectors: Floats) -> Floats:
        """Return each part times the vectors. The axes are samples, features and vectors."""

    def distances(self) -> Floats:
        return np.sqrt(self.summed) if self.squared else self.summed


class BrayCurtis(Parts):
    """Half the absolute difference of proportions."""

    @cached_property
    def summed(self) -> Floats:
        table, starts = self.proportions, self.proportions.indptr
        common = np.diff(starts) > _DENSE_SHARE * self.size
        summed = np.zeros((self.size, self.size))
        for feature in np.flatnonzero(~common):  # |a - b| / 2 is (a + b) / 2 less their minimum
            own = slice(starts[feature], starts[feature + 1])
            samples, values = table.indices[own], table.data[own]
            summed[np.ix_(samples, samples)] -= np.minimum(values, values[:, None])
        halves = np.asarray(table[:, ~common].sum(axis=1)) / 2
        summed += halves + halves.T
        for some in spans(int(common.sum()), step=_AT_ONCE):
            values = np.ascontiguousarray(self.values(np.flatnonzero(common)[some]))
            summed += squareform(pdist(values / 2, "cityblock"))
        np.fill_diagonal(summed, 0)
        return np.maximum(summed, 0, out=summed)

    def part(self, feature: int) -> Floats:
        halves = self.values(slice(feature, feature + 1)) / 2
        return np.abs(halves - halves.T)

    def between(self, values: Floats, first: Ints, second: Ints) -> Floats:
        return np.abs(values[first] - values[second]) / 2

    def multiply(self, values: Floats, vectors: Floats) -> Floats:
        """In sorted order, the sum over the others is a running sum."""
        x = np.ascontiguousarray(values.T)
        order = np.argsort(x, axis=1)
        x = np.take_along_axis(x, order, 1)
        product = np.empty((vectors.shape[1], *x.shape))
        for out, vector in zip(product, vectors.T, strict=True):
            q = vector[order]
            below, weighted = q.cumsum(axis=1), (q * x).cumsum(axis=1)
            sums = x * (below - below[:, -1:] / 2) - weighted + weighted[:, -1:] / 2
            np.put_along_axis(out, order, sums, 1)
        return product.T


class Jaccard(Parts):
    """One over the features of either sample, if only one has this feature."""

    def values(self, features: slice | Ints) -> Floats:
        return (super().values(features) > 0).astype(float)

    @cached_property
    def _shared(self) -> Floats:
        chunks = map(self.values, spans(self.features, step=_AT_ONCE))
        return np.asarray(sum(each @ each.T for each in chunks))

    @cached_property
    def _weights(self) -> Floats:
        own = self._shared.diagonal()
        return 1 / (own + own[:, None] - self._shared)

    @cached_property
    def summed(self) -> Floats:
        summed = np.maximum(1 - self._shared * self._weights, 0)
        np.fill_diagonal(summed, 0)
        return summed

    def part(self, feature: int) -> Floats:
        present = self.values(slice(feature, feature + 1))
        return np.asarray((present != present.T) * self._weights)

    def between(self, values: Floats, first: Ints, second: Ints) -> Floats:
        return np.asarray((values[first] != values[second]) * self._weights[first, second, None])

    def multiply(self, values: Floats, vectors: Floats) -> Floats:
        present = values[..., None]
        with_it = self._weights @ (present * vectors[:, None]).reshape(self.size, -1)
        with_it = with_it.reshape(*values.shape, -1)
        return np.where(present > 0, (self._weights @ vectors)[:, None] - with_it, with_it)


class Euclidean(Parts):
    """The squared difference of proportions."""

    squared = True

    @cached_property
    def summed(self) -> Floats:
        chunks = map(self._centred, spans(self.features, step=_AT_ONCE))
        gram = np.asarray(sum(each @ each.T for each in chunks))
        return np.asarray(np.maximum(gram.diagonal() + gram.diagonal()[:, None] - 2 * gram, 0))

    def _centred(self, features: slice) -> Floats:
        values = self.values(features)
        return np.asarray(values - values.mean(axis=0))

    def part(self, feature: int) -> Floats:
        values = self.values(slice(feature, feature + 1))
        return (values - values.T) ** 2

    def between(self, values: Floats, first: Ints, second: Ints) -> Floats:
        return (values[first] - values[second]) ** 2

    def multiply(self, values: Floats, vectors: Floats) -> Floats:
        x = values - values.mean(axis=0)
        once, twice = ((x**power).T @ vectors for power in (1, 2))
        return np.asarray(x[..., None] * (x[..., None] * vectors.sum(axis=0) - 2 * once) + twice)


class Aitchison(Euclidean):
    """The squared difference of centred log-ratios, after adding a pseudocount."""

    @cached_property
    def pseudocount(self) -> float:
        """Return 1 for counts, and else half the smallest value above zero."""
        data = self.counts.data
        return float(data[data > 0].min()) / 2 if (data % 1).any() else 1.0

    @cached_property
    def _logs(self) -> Any:
        return (self.counts / self.pseudocount).log1p()

    @cached_property
    def _means(self) -> Floats:
        return np.asarray(self._logs.mean(axis=1))

    def values(self, features: slice | Ints) -> Floats:
        return np.asarray(self._logs[:, features].toarray() - self._means)


METRICS: dict[str, type[Parts]] = {
    "braycurtis": BrayCurtis,
    "jaccard": Jaccard,
    "aitchison": Aitchison,
    "euclidean": Euclidean,
}
