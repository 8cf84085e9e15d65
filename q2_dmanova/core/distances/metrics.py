"""Each metric, from what a sample has of its own and what two samples share.

UniFrac is the same on branches, weighed by their lengths: Jaccard gives its unweighted form, and
Bray-Curtis on proportions its normalised weighted one. Of rarefied samples, a ratio is that of two
means, and a Euclidean distance is the root of the mean square.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.distances.abundances import Abundances, Overlap, row_sums
from q2_dmanova.core.distances.expansion import Expansion, knots
from q2_dmanova.core.distances.pairs import MINIMUM, PRODUCT, Sharing
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.threads import parallel_map

_ROUNDING = 1e-14
"""What is left of a difference of sums, as a share of them, where two samples are the same."""
_GROWTH = 1 / 128
"""Generalised UniFrac factors a dense matrix over its knots, which this keeps below 2,500."""


class Metric(ABC):
    table: Abundances
    own: Floats
    """What each sample would add to the sum if the other had nothing."""
    overlaps: list[Overlap]

    @abstractmethod
    def _distances(self, rows: slice, columns: slice, *shared: Floats) -> Floats: ...

    def stripe(self, rows: slice) -> Floats:
        """Return the distances of these samples to themselves and to all later ones."""
        start, size = rows.start, len(self.own)
        sums = [np.zeros((rows.stop - start, size - start)) for _ in self.overlaps]
        for out, add in zip(sums, self.overlaps, strict=True):
            add(out, start)
        out = sums[0]

        def finish(some: slice) -> None:
            at = slice(start + some.start, start + some.stop), slice(start + some.start, size)
            found = self._distances(*at, *(each[some, some.start :] for each in sums))
            square = np.triu(found[:, : len(found)], 1)
            found[:, : len(found)] = square + square.T
            out[some, some.start :] = found
            out[some.stop :, some] = found[:, len(found) : len(out) - some.start].T

        list(parallel_map(finish, spans(len(out), step=64)))
        return out

    def matrix(self) -> Floats:
        return self.stripe(slice(0, len(self.own)))

    def _both(self, rows: slice, columns: slice) -> Floats:
        return self.own[rows, None] + self.own[columns]


class Absolute(Metric):
    """The sum of absolute differences; if `normalised`, over the sum of both samples."""

    def __init__(self, table: Abundances, *, shares: bool, normalised: bool) -> None:
        self.table, self.normalised = table, normalised
        self.unit = 1 / table.depth if table.depth and shares else 1.0
        """Of a rarefied read."""
        self.values = table.means / (table.by_entry(table.sizes) if shares else 1)
        self.own = row_sums(table.like(weighted := self.values * table.entry_weights))
        self.overlaps = [
            table.expanded(self.expansion) if table.depth else table.plain(weighted, MINIMUM)
        ]

    @cached_property
    def expansion(self) -> Expansion:
        own = knots(self.table.depth)
        return Expansion.of_minimum(own, own)

    def _distances(self, rows: slice, columns: slice, *shared: Floats) -> Floats:
        both = self._both(rows, columns)
        apart = _less(both, 2 * self.unit * shared[0])
        return _ratio(apart, both) if self.normalised else apart


class Presence(Metric):
    """What only one sample has, over what either has (Hu and Satten 2022, if rarefied)."""

    def __init__(self, table: Abundances) -> None:
        (chances,) = table.expected(lambda x: (x > 0).astype(float))
        self.table, self.chances = table, np.where(chances > 1 - _ROUNDING, 1.0, chances)
        self.own = row_sums(table.like(self.chances * table.entry_weights))
        self.overlaps = [table.plain(self.chances * np.sqrt(table.entry_weights), PRODUCT)]

    def _distances(self, rows: slice, columns: slice, *shared: Floats) -> Floats:
        both = self._both(rows, columns)
        return _ratio(_less(both, 2 * shared[0]), both - shared[0])


class Euclidean(Metric):
    """The Euclidean distance of a function of each value; if `centred`, less its sample's mean."""

    def __init__(
        self,
        table: Abundances,
        function: Callable[[Floats], Floats],
        scales: Floats | None = None,
        centred: bool = False,
    ) -> None:
        """`scales` multiplies the function's values, for each sample."""
        means, squares, products = table.expected(
            function, lambda x: function(x) ** 2, lambda x: x * function(x)
        )
        variances = np.maximum(squares - means**2, 0) * bool(table.depth)
        if centred and table.depth:
            variances *= table.by_entry(_left_by_centring(table, means, variances, products))
        factors = 1.0 if scales is None else table.by_entry(scales)
        self.table, self.values, self.variances = table, means * factors, variances * factors**2
        self.centres = row_sums(table.like(self.values)) / table.values.shape[1] * centred
        self.own = row_sums(table.like(self.values**2 + self.variances))
        self.overlaps = [table.plain(self.values, PRODUCT)]

    def _distances(self, rows: slice, columns: slice, *shared: Floats) -> Floats:
        shift = self.table.values.shape[1] * (self.centres[rows, None] - self.centres[columns]) ** 2
        return np.sqrt(_less(self._both(rows, columns), 2 * shared[0] + shift))


def _left_by_centring(
    table: Abundances, means: Floats, variances: Floats, products: Floats
) -> Floats:
    """Return the share of each sample's noise that is not in its mean over the features.

    Counts compete for the same reads. Their functions are taken to do so through their slopes.
    """
    totals, depth = table.totals, table.depth
    noise = depth * (totals - depth) / np.maximum(totals - 1, 1)
    shares = table.means / depth
    pulls = _ratio(products - means * table.means, table.by_entry(noise) * (1 - shares))
    crossed = noise * (row_sums(table.like(pulls)) ** 2 - row_sums(table.like(pulls**2)))
    whole = row_sums(table.like(variances))
    return 1 - _ratio(np.maximum(whole - crossed, 0), whole) / int(table.values.shape[1])


def _hellinger(table: Abundances) -> Euclidean:
    return Euclidean(table, np.sqrt, table.sizes**-0.5)


def _aitchison(table: Abundances) -> Euclidean:
    added = pseudocount(table.values.data)
    return Euclidean(table, lambda x: np.log1p(x / added), centred=True)


def pseudocount(values: Floats) -> float:
    """Return 1 for counts, and else half the smallest value, all of which are above zero."""
    return float(values.min()) / 2 if (values % 1).any() else 1.0


class Generalised(Metric):
    """`Σ |p - q| / √(p + q)` over `Σ √(p + q)`: UniFrac with α = 0.5 (Chen et al. 2012)."""

    def __init__(self, table: Abundances) -> None:
        self.table = table
        if table.depth:
            self.own = row_sums(table.like(table.expected(np.sqrt)[0] * table.entry_weights))
            self.overlaps = [table.expanded(each) for each in _generalised(table.depth)]
        else:
            # Both sums grow as the root of p and q, so a length can go inside as its square.
            values = table.means / table.by_entry(table.sizes) * table.entry_weights**2
            self.own = row_sums(table.like(np.sqrt(values)))
            self.overlaps = [table.plain(values, Sharing(f)) for f in (_less_apart, _less_together)]

    def _distances(self, rows: slice, columns: slice, *shared: Floats) -> Floats:
        both, (apart, together, *creases) = self._both(rows, columns), shared
        if creases:
            apart = apart + creases[0] - creases[1]
        return _ratio(_less(both, apart), both - together)


def _generalised(depth: int) -> Iterator[Expansion]:
    """Yield the expansions of both sums, on coarse knots.

    Those blur the first sum's crease. The lesser `√(8x)` has the same crease and is quick on any
    knots, so it follows on the fine and on the coarse ones: their difference is what was lost.
    """
    fine, coarse = knots(depth), knots(depth, _GROWTH)
    x, y = np.meshgrid(coarse, coarse)

    def slopes(own: Floats) -> Floats:
        return np.sqrt(2 / np.maximum(own, 1))

    yield Expansion.of_creased(coarse, _less_apart(x, y), slopes(coarse))
    yield Expansion.of_smooth(coarse, _less_together(x, y))
    if len(fine) > len(coarse):
        for own in (fine, coarse):
            yield Expansion.of_minimum(own, np.sqrt(8 * own), slopes(own))


def _less_apart(x: Floats, y: Floats) -> Floats:
    return np.asarray(np.sqrt(x) + np.sqrt(y) - np.abs(x - y) / np.sqrt(x + y + 1e-300))


def _less_together(x: Floats, y: Floats) -> Floats:
    return np.asarray(np.sqrt(x) + np.sqrt(y) - np.sqrt(x + y))


def _less(whole: Floats, part: Floats) -> Floats:
    left = whole - part
    left[left < _ROUNDING * whole] = 0
    return left


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.zeros_like(part), where=whole > 0))


METRICS: dict[str, Callable[[Abundances], Metric]] = {
    "braycurtis": partial(Absolute, shares=False, normalised=True),
    "jaccard": Presence,
    "aitchison": _aitchison,
    "euclidean": partial(Euclidean, function=lambda x: x),
    "hellinger": _hellinger,
    "unweighted-unifrac": Presence,
    "weighted-unifrac": partial(Absolute, shares=True, normalised=False),
    "weighted-normalized-unifrac": partial(Absolute, shares=True, normalised=True),
    "generalized-unifrac": Generalised,
}
