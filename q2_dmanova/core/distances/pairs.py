"""Sum what each two samples share, over the columns of a sparse table.

A column that few samples have is visited only for the pairs that both have it. The common
columns are taken as dense.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.kernels.tiles import spans
from q2_dmanova.threads import load, parallel_map

_TILES, _FEWEST_ROWS = 16, 64
_IN_CACHE = 2**17
_DENSE_ENTRIES = 2**22


@dataclass(frozen=True)
class Sharing:
    """What two values share. That must be nothing if either is zero."""

    of_values: Callable[[Floats, Floats], Floats]
    """It may overwrite its second argument."""
    of_rows: Callable[[Floats, Floats], Floats] | None = None
    """The sum over dense columns, for each row of the first array and each of the second."""
    dense_from: float = 1.0
    """The share of the samples above which `of_rows` is the quicker for a column."""


def _minima(some: Floats, others: Floats) -> Floats:
    cdist, apart = load("scipy.spatial.distance").cdist, np.zeros((len(others), len(some)))
    for columns in spans(some.shape[1], step=_IN_CACHE // 2 // len(some) + 1):
        apart += cdist(others[:, columns], np.ascontiguousarray(some[:, columns]), "cityblock")
    return np.asarray((some.sum(axis=1)[:, None] + others.sum(axis=1) - apart.T) / 2)


PRODUCT = Sharing(lambda a, b: np.multiply(a, b, out=b), lambda a, b: a @ b.T, 0.1)
MINIMUM = Sharing(lambda a, b: np.minimum(a, b, out=b), _minima, 0.35)


def add_shared(out: Floats, table: Any, sharing: Sharing) -> None:
    """Add the sums for the table's first rows with all its rows, on and above the diagonal."""
    size = table.shape[0]
    common = np.bincount(table.indices, minlength=table.shape[1]) > sharing.dense_from * size
    tiles = list(spans(len(out), step=max(len(out) // _TILES + 1, _FEWEST_ROWS)))
    rare = table[:, ~common] if common.any() else table
    by_column = rare.T.tocsr()

    def add_rare(rows: slice) -> None:
        later = by_column[:, rows.start :]
        _add_pairs(out[rows, rows.start :], rare[rows], later, sharing)

    list(parallel_map(add_rare, tiles if rare.nnz else ()))
    places = np.flatnonzero(common)
    for some in spans(len(places), step=_DENSE_ENTRIES // size + 1):
        _add_dense(out, tiles, table[:, places[some]].toarray(), sharing)


def _add_dense(out: Floats, tiles: list[slice], values: Floats, sharing: Sharing) -> None:
    def add(rows: slice) -> None:
        assert sharing.of_rows is not None
        out[rows, rows.start :] += sharing.of_rows(values[rows], values[rows.start :])

    list(parallel_map(add, tiles))


def _add_pairs(out: Floats, own: Any, by_column: Any, sharing: Sharing) -> None:
    """Set each entry of `own` beside its whole column. A sparse row adds up repeated places."""
    partners = np.diff(by_column.indptr)[own.indices]
    ends = np.concatenate([[0], partners.cumsum()])[own.indptr]
    for rows in even_spans(np.diff(ends), 2 * _IN_CACHE):
        entries = slice(own.indptr[rows.start], own.indptr[rows.stop])
        found = by_column[own.indices[entries]]
        shared = sharing.of_values(np.repeat(own.data[entries], partners[entries]), found.data)
        starts = (ends[rows.start : rows.stop + 1] - ends[rows.start]).astype(found.indices.dtype)
        out[rows] += sparse.csr_matrix((shared, found.indices, starts), out[rows].shape).toarray()


def even_spans(sizes: Ints | Floats, most: float) -> Iterator[slice]:
    """Cut a sequence into runs whose sizes add up to about `most`."""
    cuts = np.flatnonzero(np.diff(np.floor(np.cumsum(sizes) / most))) + 1
    return (slice(*each) for each in pairwise([0, *cuts.tolist(), len(sizes)]))
