"""Which rows of a table contain which others, and whether their counts bear that out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Flags, Ints
from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.features.table import FeatureTable, Format

_REMEDIES = {
    Format.KRAKEN: "Give it as combine_kreports.py wrote it, with its indentation and its order.",
    Format.MOTHUR: "Give it as mothur wrote it, or keep the rows of one taxlevel.",
}


@dataclass(frozen=True)
class Tree:
    table: FeatureTable
    parents: Ints
    """Each row's nearest row above it, or -1."""

    @classmethod
    def of(cls, table: FeatureTable) -> Tree:
        paths: Sequence[tuple[str, ...]] = table.paths or [()] * len(table.features)
        places = {path: at for at, path in enumerate(paths)}
        above = ((path[:end] for end in range(len(path) - 1, 0, -1)) for path in paths)
        parents = [next((places[p] for p in own if p in places), -1) for own in above]
        return cls(table, np.array(parents, dtype=np.intp))

    @cached_property
    def children(self) -> Any:
        """Return the matrix that turns each row's counts into its children's."""
        rows, size = np.flatnonzero(self.parents >= 0), len(self.parents)
        return sparse.csr_matrix((np.ones(len(rows)), (rows, self.parents[rows])), (size, size))

    @cached_property
    def less_children(self) -> Any:
        return sparse.identity(len(self.parents)) - self.children

    @cached_property
    def left(self) -> Any:
        """Return what each row has beyond its children, in each sample."""
        return beyond_rounding(self.table.values, self.less_children)

    @cached_property
    def equal(self) -> Flags:
        """Say which rows are the sum of their children in every sample."""
        filled = (self.table.values @ self.children).getnnz(axis=0) > 0
        return np.asarray(filled & (self.left.getnnz(axis=0) == 0))

    def is_whole(self) -> bool:
        """Say whether the tree branches, and each row below the top rank has one above it."""
        lower = self.parents[self.depths > self.depths.min()]
        return bool((lower >= 0).all()) and len({*lower}) > 1

    def has_a_sum(self) -> bool:
        """Say whether a row equals its children as chance cannot: several, in several samples."""
        several = ((self.table.values != 0).astype(float) @ self.children) > 1
        return bool((self.equal & (several.getnnz(axis=0) > 1)).any())

    @cached_property
    def depths(self) -> Ints:
        return np.array([len(path) for path in self.table.paths or ()], dtype=np.intp)

    def lowest_hold_all(self) -> bool:
        """Say whether the rows of the lowest rank add up to the top rows, in every sample."""
        lowest = self.depths == self.depths.max()
        difference = (self.parents < 0).astype(float) - lowest
        return not beyond_rounding(self.table.values, difference[:, None]).nnz

    def shortfall(self) -> tuple[int, int] | None:
        """Return the sample and the row in which a clade falls furthest short of its parts."""
        left = self.left
        if self.table.own is not None:
            both = sparse.hstack([self.table.values, self.table.own], format="csr")
            less_own = sparse.vstack([self.less_children, -sparse.identity(len(self.parents))])
            left = beyond_rounding(both, less_own)
        cells = left.tocoo()
        if not (cells.data < 0).any():
            return None
        worst = cells.data.argmin()
        return int(cells.row[worst]), int(cells.col[worst])

    def refusal(self, sample: int, row: int) -> DmanovaError:
        table = self.table
        parts = (table.values[sample] @ self.children)[0, row]
        parts += 0 if table.own is None else table.own[sample, row]
        name = table.paths[row][-1].rpartition("__")[2] if table.paths else ""
        kind = f"is {table.format.value}" if table.format else "has rows that contain other rows"
        remedy = "Give it as its tool wrote it, or keep the rows of one rank."
        return DmanovaError(
            f"{table.described} {kind}, but its clades do not add up: in sample "
            f"{quote(table.samples[sample])}, {quote(name or table.features[row])} has "
            f"{table.values[sample, row]:.10g}, and its parts have {parts:.10g}.",
            _REMEDIES.get(table.format, remedy) if table.format else remedy,
        )


def beyond_rounding(values: Any, sums: Any) -> Any:
    """Return `values @ sums`, with zero for each difference that rounding could have left."""
    sums = sparse.csc_matrix(sums)
    sums.eliminate_zeros()
    found = (values @ sums).tocsr()
    some = values.data[:: values.nnz // 10**6 + 1]
    decimals = next((d for d in range(9) if np.allclose(some.round(d), some, 1e-12, 0)), 12)
    if decimals:
        rounding = values.copy()
        rounding.data = 0.5 * 10.0**-decimals + 1e-5 * rounding.data
        differences = sparse.diags(((sums < 0).getnnz(axis=0) > 0).astype(float))
        found = found.multiply(abs(found) > rounding @ abs(sums) @ differences).tocsr()
    found.eliminate_zeros()
    return found


def total_row(values: Any) -> int | None:
    """Return the row that is the sum of all the others, if there are three or more of those."""
    if min(values.shape) < 2 or values.shape[0] < 4 or not values.nnz:
        return None
    largest = int(np.asarray(values.sum(axis=1)).argmax())
    sums = np.asarray(values.sum(axis=0)).ravel()
    own = values.tocsr()[largest].toarray().ravel()
    return largest if np.allclose(2 * own, sums, rtol=1e-4, atol=0) else None
