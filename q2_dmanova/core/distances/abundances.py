"""The table that a distance is taken on, and what each two of its samples share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.distances.expansion import Expansion
from q2_dmanova.core.distances.hypergeometric import Rarefied
from q2_dmanova.core.distances.pairs import PRODUCT, Sharing, add_shared, even_spans
from q2_dmanova.progress import progress
from q2_dmanova.threads import parallel_map

Function = Callable[[Floats], Floats]
Overlap = Callable[[Floats, int], None]
"""Adds to a stripe what its samples, from this one on, share with themselves and all later ones."""

_PAIRS_AT_ONCE = 2**28
_CELLS_FOR_AN_ENTRY = 24
"""Each block of expanded counts costs a pass over the stripe, so it grows with that."""


@dataclass(frozen=True)
class Abundances:
    values: Any
    """Sparse rows, one for each sample, with no stored zero. A column is a feature or a branch."""
    totals: Floats
    """Of each sample's features."""
    weights: Floats
    """Of the columns: ones, or the lengths of the branches."""
    depth: int = 0
    """If there is one, each sample stands for all its rarefactions to so many reads."""

    @classmethod
    def of_features(cls, values: Any, depth: int = 0) -> Abundances:
        totals = row_sums(values)
        return cls(values, totals, np.ones(values.shape[1]), depth * bool((totals > depth).any()))

    @cached_property
    def sizes(self) -> Floats:
        """Return each sample's total, once it is rarefied."""
        return np.full(len(self.totals), float(self.depth)) if self.depth else self.totals

    def like(self, data: Floats) -> Any:
        """Return a table with these values in the places of its own."""
        return sparse.csr_matrix((data, self.values.indices, self.values.indptr), self.values.shape)

    def by_entry(self, of_samples: Floats) -> Floats:
        return np.repeat(of_samples, np.diff(self.values.indptr))

    @cached_property
    def entry_weights(self) -> Floats:
        return np.asarray(self.weights[self.values.indices])

    @cached_property
    def means(self) -> Floats:
        return np.asarray(self.values.data * self.by_entry(self.sizes / self.totals))

    def expected(self, *functions: Function) -> Sequence[Floats]:
        """Return the mean of each function, which must be zero at zero, for every entry."""
        data = self.values.data
        if not self.depth:
            return [each(data) for each in functions]
        keys = self.by_entry(np.arange(len(self.totals)) * (self.totals.max() + 1)) + data
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        distinct = Rarefied(data[first], self.by_entry(self.totals)[first], self.depth)
        return list(distinct.expected(functions)[:, places])

    def plain(self, data: Floats, sharing: Sharing) -> Overlap:
        """Return the overlap of these values, which take the places of the table's."""
        table = self.like(data)

        def add(out: Floats, start: int) -> None:
            later = table[start:] if start else table
            pairs = np.bincount(later.indices, minlength=table.shape[1]).astype(float) ** 2
            blocks = list(even_spans(pairs, max(_PAIRS_AT_ONCE, 4 * later.shape[0] ** 2)))
            for some in progress(blocks, len(blocks), "Distances"):
                add_shared(out, later[:, some] if blocks[1:] else later, sharing)

        return add

    def expanded(self, expansion: Expansion) -> Overlap:
        """Return the mean overlap of rarefied counts. Few features are expanded at a time."""

        def add(out: Floats, start: int) -> None:
            counts, totals = (
                (self.values[start:] if start else self.values).tocsc(),
                self.totals[start:],
            )
            blocks = list(expansion.blocks(counts, totals, out.size // _CELLS_FOR_AN_ENTRY))

            def columns(some: slice) -> Any:
                return expansion.columns(counts[:, some], totals, self.weights[some])[0]

            for table in progress(parallel_map(columns, blocks, 2), len(blocks), "Distances"):
                add_shared(out, table, PRODUCT)

        return add


def row_sums(table: Any) -> Floats:
    return np.asarray(table.sum(axis=1)).ravel()
