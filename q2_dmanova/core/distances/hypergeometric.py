"""What a count becomes when its sample is rarefied.

A narrow distribution is summed term by term. A wide one is all but normal, and takes Edgeworth's
series, so that the work does not grow with the count.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.tiles import spans

_WIDE = 6.0
"""From this standard deviation on, the series is right to a ten-thousandth of a read."""
_REACH = 6.0
"""In standard deviations. Less than 1e-8 lies beyond it and a few reads more."""
_ENTRIES_AT_ONCE = 2**16
_ROOT_OF_TWO_PI = math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Rarefied:
    """Counts above zero, each among the reads of its own sample, of which `depth` are drawn."""

    counts: Floats
    totals: Floats
    depth: int

    def __getitem__(self, places: Ints) -> Rarefied:
        return Rarefied(self.counts[places], self.totals[places], self.depth)

    @cached_property
    def mean(self) -> Floats:
        return self.counts * self.depth / self.totals

    @cached_property
    def deviation(self) -> Floats:
        left = (self.totals - self.depth) / np.maximum(self.totals - 1, 1)
        return np.sqrt(self.mean * (1 - self.counts / self.totals) * left)

    @cached_property
    def low(self) -> Floats:
        least = np.maximum(self.depth - self.totals + self.counts, 0)
        return np.maximum(np.floor(self.mean - _REACH * self.deviation - 4), least)

    @cached_property
    def high(self) -> Floats:
        most = np.minimum(self.counts, self.depth)
        return np.minimum(np.ceil(self.mean + _REACH * self.deviation + 4), most)

    def alike(self, lengths: Floats | Ints) -> Iterator[Ints]:
        """Yield batches that are all wide or all narrow, with rows of about one length."""
        kinds = 2 * np.ceil(2 * np.log2(lengths + 1)) + (self.deviation >= _WIDE)
        for kind in np.unique(kinds):
            own = np.flatnonzero(kinds == kind)
            for some in spans(len(own), step=int(_ENTRIES_AT_ONCE / (lengths[own[0]] + 1)) + 1):
                yield own[some]

    def expected(self, functions: Sequence[Callable[[Floats], Floats]]) -> Floats:
        """Return a row for each function: its mean for each count."""
        means = np.empty((len(functions), len(self.counts)))
        for places in self.alike(np.minimum(self.high - self.low, 2 * _REACH * _WIDE)):
            some = self[places]
            values, chances = some._nodes() if some._is_wide else some._terms()
            means[:, places] = [np.einsum("ij,ij->i", each(values), chances) for each in functions]
        return means

    def excess_over(self, bounds: Floats) -> Floats:
        """Return the mean of `max(X - t, 0)`, for a row of whole numbers t for each of a batch."""
        gaps = bounds - self.mean[:, None]
        if self._is_wide:
            spread, (skew, kurtosis) = self.deviation[:, None], self._shape
            z = gaps / spread
            square = z * z
            series = 1 + skew / 6 * z + kurtosis / 24 * (square - 1)
            series += skew**2 / 72 * ((square - 6) * square + 3)
            series -= (1 + skew / 6 * z * (square - 3)) / (12 * spread**2)  # X is a whole number
            density = np.exp(-square / 2) / _ROOT_OF_TWO_PI
            return np.asarray(spread * density * series - gaps * ndtr(-z))
        chances = self._terms()[1]
        excess = chances[:, :0:-1].cumsum(axis=1).cumsum(axis=1)[:, ::-1]
        excess = np.hstack([excess, np.zeros((len(excess), 1))])
        places = (bounds - self.low[:, None]).astype(np.intp)
        inside = np.take_along_axis(excess, places.clip(0, excess.shape[1] - 1), 1)
        return np.asarray(inside - np.minimum(places, 0))

    @property
    def _is_wide(self) -> bool:
        return bool(self.deviation[0] >= _WIDE)

    def _terms(self) -> tuple[Floats, Floats]:
        """Return each value from `low` on, and its chance, by the ratios of neighbours."""
        values = self.low[:, None] + np.arange(int((self.high - self.low).max()) + 1)
        x, counts = values[:, :-1], self.counts[:, None]
        others = self.totals[:, None] - counts - self.depth
        ratios = (counts - x) * (self.depth - x) / ((x + 1) * (others + x + 1))
        chances = np.ones(values.shape)
        np.cumprod(ratios * (x < self.high[:, None]), axis=1, out=chances[:, 1:])
        return values, chances / chances.sum(axis=1)[:, None]

    def _nodes(self) -> tuple[Floats, Floats]:
        """Return a Gauss-Hermite rule, with the weights of the series."""
        (z, weights), (skew, kurtosis) = hermegauss(7), self._shape
        series = 1 + skew / 6 * (z**3 - 3 * z) + kurtosis / 24 * (z**4 - 6 * z**2 + 3)
        series += skew**2 / 72 * (z**6 - 15 * z**4 + 45 * z**2 - 15)
        return self.mean[:, None] + self.deviation[:, None] * z, series * weights / _ROOT_OF_TWO_PI

    @property
    def _shape(self) -> tuple[Floats, Floats]:
        """Return the skewness and the excess kurtosis, as columns."""
        total, spread = self.totals, self.deviation
        own, drawn = self.counts / total, self.depth / total
        skew = (1 - 2 * own) * (1 - 2 * drawn) * total / ((total - 2) * spread)
        mixed = 1 + 1 / total - 6 * own * (1 - own) - 6 * drawn * (1 - drawn)
        kurtosis = (total**2 * mixed / spread**2 + 6 * (5 * total - 6)) / (total - 2) / (total - 3)
        return skew[:, None], kurtosis[:, None]
