"""The mean of what two rarefied counts share, as a product of columns.

With `S(t) = P(X > t)`, the mean of `min(X, Y)` is `Σ Sx(t) Sy(t)`. The mean of any other function
k of two counts is `Sx' H Sy`, where H holds its mixed second differences. So with `H = F F'`, each
count becomes the row `S F`.

S is smooth over a count's standard deviation, so it is averaged over steps that widen with that.
The steps blur the crease that k has where the counts are equal. A term in H puts that back.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.distances.hypergeometric import Rarefied
from q2_dmanova.core.distances.pairs import even_spans
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.threads import load

_STEP = 0.25
"""In standard deviations of a count that is drawn with replacement."""
_ENTRIES_AT_ONCE = 2**20
_COUNTS_AT_ONCE = 2**16


def knots(depth: int, growth: float = 0.0) -> Floats:
    """Return whole numbers from 0 to the depth. A step is at least `growth` of its place."""
    found = [0]
    while (at := found[-1]) < depth:
        step = max(_STEP * math.sqrt(at * (1 - at / depth)), growth * min(at, depth - at), 1)
        found.append(at + int(step))
    return np.array(found, dtype=float)


@dataclass(frozen=True)
class Expansion:
    knots: Floats
    factored: Callable[[Floats], Floats]
    """Multiplies the first columns of S, beyond which it is zero, by F."""
    least_width: int = 0
    """Of a row. It has as many columns as S if that is more."""

    @classmethod
    def of_minimum(cls, own: Floats, values: Floats, slopes: Floats | float = 1.0) -> Expansion:
        """Take a rising function on the knots; k is its lesser value. F has two diagonals."""
        crease = slopes * _creases(own)
        bands = [np.diff(values) + crease[:-1] + crease[1:], -crease[1:]]
        main, below = load("scipy.linalg").cholesky_banded(np.array(bands), lower=True)

        def factored(survival: Floats) -> Floats:
            rows: Floats = survival * main[: survival.shape[1]]
            rows[:, :-1] += survival[:, 1:] * below[: survival.shape[1] - 1]
            return rows

        return cls(own, factored)

    @classmethod
    def of_creased(cls, own: Floats, shared: Floats, slopes: Floats) -> Expansion:
        """Take k on the knots, and the fall of its slope across the crease at each."""
        factor = np.linalg.cholesky(_differences(shared + np.diag(slopes * _creases(own))))
        return cls(own, lambda s: s @ factor[: s.shape[1], : s.shape[1]])

    @classmethod
    def of_smooth(cls, own: Floats, shared: Floats) -> Expansion:
        """A few columns hold all of a k that has no crease."""
        values, vectors = np.linalg.eigh(_differences(shared))
        kept = values > 1e-10 * values[-1]
        factor = vectors[:, kept] * np.sqrt(values[kept])
        return cls(own, lambda s: s @ factor[: s.shape[1]], factor.shape[1])

    def blocks(self, counts: Any, totals: Floats, entries: int = 0) -> Iterator[slice]:
        """Share the features, of a table by columns, into runs whose rows have so many entries."""
        widths = np.zeros(counts.nnz + 1, dtype=np.intp)
        for some in spans(counts.nnz, step=_COUNTS_AT_ONCE):
            own = Rarefied(counts.data[some], totals[counts.indices[some]], int(self.knots[-1]))
            widths[1:][some] = np.maximum(self._ends(own), self.least_width)
        ends = widths.cumsum(out=widths)[counts.indptr]
        return even_spans(np.diff(ends), max(_ENTRIES_AT_ONCE, entries))

    def columns(self, counts: Any, totals: Floats, weights: Floats) -> tuple[Any, Ints]:
        """Return a row for each sample, and the number of columns that each feature has."""
        counts, depth = counts.tocsr(), int(self.knots[-1])
        filled = np.diff(counts.indptr)
        keys = np.repeat(np.arange(len(filled)), filled) * (totals.max() + 1) + counts.data
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        distinct = Rarefied(counts.data[first], np.repeat(totals, filled)[first], depth)
        rows, order = self._rows(distinct)
        rows = rows[np.argsort(order)[places]]
        lengths, widths = np.diff(rows.indptr), np.zeros(counts.shape[1], dtype=np.intp)
        np.maximum.at(widths, counts.indices, lengths.astype(np.intp))
        starts = (widths.cumsum() - widths).astype(rows.indices.dtype)
        rows.indices += np.repeat(starts[counts.indices], lengths)
        rows.data *= np.repeat(np.sqrt(weights)[counts.indices], lengths)
        parts = rows.data, rows.indices, rows.indptr[counts.indptr]
        return sparse.csr_matrix(parts, (len(filled), widths.sum())), widths

    def _ends(self, counts: Rarefied) -> Ints:
        return np.searchsorted(self.knots, counts.high)

    def _rows(self, counts: Rarefied) -> tuple[Any, Ints]:
        """Return `S F`, and the count to which each of its rows belongs."""
        ends, none = self._ends(counts), np.zeros(0, dtype=np.intp)
        data, columns, lengths, order = [np.zeros(0)], [none], [none], [none]
        for places in counts.alike(ends):
            rows = self.factored(self._survival(counts[places], ends[places]))
            lengths.append(
                np.full(len(places), self.least_width) if self.least_width else ends[places]
            )
            kept = np.arange(rows.shape[1]) < lengths[-1][:, None]
            data.append(rows[kept])
            columns.append(np.broadcast_to(np.arange(rows.shape[1]), kept.shape)[kept])
            order.append(places)
        starts = np.concatenate([[0], *lengths]).cumsum()
        parts = np.concatenate(data), np.concatenate(columns, dtype=np.int32), starts
        return sparse.csr_matrix(parts, (len(ends), len(self.knots))), np.concatenate(order)

    def _survival(self, counts: Rarefied, ends: Ints) -> Floats:
        """Return the mean of S over each step. It is 1 below a count's reach, and 0 above."""
        starts = np.searchsorted(self.knots, counts.low, side="right") - 1
        width = int((ends - starts).max())
        places = np.maximum(ends - width, 0)[:, None] + np.arange(width + 1)
        bounds = self.knots[places]
        survival = (np.arange(ends.max()) < places[:, :1]).astype(float)
        means = np.diff(counts.excess_over(bounds)) / -np.diff(bounds)
        np.put_along_axis(survival, places[:, :-1], means, 1)
        return survival


def _creases(own: Floats) -> Floats:
    """Return what steps of width w take from the mean minimum at each knot: `(w² - 1) / 12w`."""
    steps = np.diff(own)
    lost = steps * (steps**2 - 1) / 12
    inner = 2 * (lost[:-1] + lost[1:]) / (steps[:-1] + steps[1:]) ** 2
    return np.concatenate([[0], inner, [0]])


def _differences(shared: Floats) -> Floats:
    return np.diff(np.diff(shared, axis=0), axis=1)
