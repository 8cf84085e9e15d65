"""A rooted tree as arrays, and the reads below each of its branches.

Nothing here recurses, and all but the rooting takes as many passes as the log of the tree's height.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from q2_dmanova.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Tree:
    parents: Ints
    """Of each node. That of a root is -1."""
    lengths: Floats
    """Of the branch above each node."""

    def sums_below(self, table: Any, tips: Ints) -> Iterator[Any]:
        """Take a column for each of these tips, and yield ever fuller sums for each node.

        The last is whole. Each is at most twice the size of the one before, for the caller to stop.
        """
        size = len(self.parents)
        sums = sparse.csr_matrix(
            (table.data, tips[table.indices], table.indptr), (table.shape[0], size)
        )
        yield sums
        for above in self._ancestors():
            found = above >= 0
            starts = np.concatenate([[0], found.cumsum()])
            jump = sparse.csr_matrix((np.ones(starts[-1]), above[found], starts), (size, size))
            sums = sums @ (jump + sparse.identity(size, format="csr"))
            yield sums

    def tips_below(self, tips: Ints) -> Floats:
        counts = np.bincount(tips, minlength=len(self.parents)).astype(float)
        for above in self._ancestors():
            counts = counts + np.bincount(above + 1, counts, len(counts) + 1)[1:]
        return counts

    def least_below(self, tips: Ints, ranks: Ints) -> Ints:
        """Return the least of the tips' ranks below each node."""
        least = np.full(len(self.parents) + 1, np.iinfo(np.intp).max)
        least[tips] = ranks
        for above in self._ancestors():
            np.minimum.at(least, above, least[:-1].copy())
        return least[:-1]

    def lies_below(self, node: int) -> Flags:
        return self._heights((np.arange(len(self.parents)) == node).astype(float)) > 0

    def pruned(self, tips: Ints) -> tuple[Tree, Ints]:
        """Keep the paths from these tips to the root, with one branch for each clade of them."""
        counts, size = self.tips_below(tips), len(self.parents)
        merged = (self.parents >= 0) & (counts == counts[self.parents]) & (counts > 0)
        # Each run of nodes with the same tips below goes by its highest.
        tops = np.where(merged, self.parents, np.arange(size))
        while ((higher := tops[tops]) != tops).any():
            tops = higher
        kept = np.flatnonzero(~merged & (counts > 0))
        places = np.full(size, -1)
        places[kept] = np.arange(len(kept))
        parents = np.where(self.parents[kept] >= 0, places[tops[self.parents[kept]]], -1)
        lengths = np.bincount(tops, self.lengths, size)[kept].astype(float)
        return Tree(parents, lengths), places[tops[tips]]

    def at_midpoint(self) -> Tree:
        """Put the root halfway between the two furthest tips. It is a new, last node."""
        heights = self._heights(self.lengths)
        path = [int(heights.argmax())]
        while self.parents[path[-1]] >= 0:
            path.append(int(self.parents[path[-1]]))
        on_path = np.zeros(len(heights))
        on_path[path] = self.lengths[path]
        furthest = heights[path[0]] + (heights - 2 * self._heights(on_path)).max()
        middle = heights[path[0]] - furthest / 2
        path = path[max(int((heights[path[:-1]] >= middle).sum()) - 1, 0) :]
        parents, lengths = np.append(self.parents, -1), np.append(self.lengths, 0.0)
        parents[path[2:]], lengths[path[2:]] = path[1:-1], self.lengths[path[1:-1]]
        parents[path[:2]] = len(self.parents)
        lengths[path[:2]] = np.abs(heights[path[:2]] - middle)
        return Tree(parents, lengths)

    def _heights(self, lengths: Floats) -> Floats:
        for above in self._ancestors():
            lengths = lengths + np.append(lengths, 0.0)[above]
        return lengths

    def _ancestors(self) -> Iterator[Ints]:
        """Yield each node's ancestor at 1, 2, 4, … branches above it."""
        above = self.parents
        while (above >= 0).any():
            yield above
            above = np.append(above, -1)[above]
