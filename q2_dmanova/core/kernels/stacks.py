"""Block-diagonal matrices, as stacks of blocks of one size that NumPy takes in one call."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats, Ints
from q2_dmanova.core.kernels.labels import equal_units
from q2_dmanova.core.kernels.tiles import Kernel

Blocks = list[Floats]
"""An array for each stack. Its last axes are the blocks, their rows and their columns."""

_PADDING = 1.5
"""Blocks that differ in size by less are padded to one, since each stack costs Python's time."""


def stacked(units: Ints) -> list[Ints]:
    """Return the samples of each stack's units, the largest first, with -1 for padding."""
    stacks: list[list[Ints]] = []
    for each in reversed(equal_units(units)):
        if stacks and each.shape[1] * _PADDING > (width := stacks[-1][0].shape[1]):
            stacks[-1].append(np.hstack([each, np.full((len(each), width - each.shape[1]), -1)]))
        else:
            stacks.append([each])
    return [np.vstack(each) for each in stacks]


class Stacks:
    """Blocks of some of `size` samples. A padded array has a row for each of their members."""

    def __init__(self, members: list[Ints], size: int) -> None:
        self.members, self.size = members, size
        self.rows = np.concatenate([each.ravel() for each in members])
        ends = np.cumsum([each.size for each in members]).tolist()
        self._spans = [slice(end - each.size, end) for end, each in zip(ends, members, strict=True)]

    def some(self, chosen: Sequence[Ints]) -> Stacks:
        """Keep these blocks of each stack."""
        return Stacks([each[at] for each, at in zip(self.members, chosen, strict=True)], self.size)

    @property
    def counts(self) -> tuple[int, int]:
        """Return how many samples there are, and how many pairs of them in different blocks."""
        sizes = np.concatenate([(each >= 0).sum(axis=1) for each in self.members])
        return int(sizes.sum()), int(sizes.sum() ** 2 - sizes @ sizes)

    @cached_property
    def real(self) -> list[Flags]:
        """Say which entries of the blocks are no padding."""
        return [(each >= 0)[:, :, None] & (each >= 0)[:, None] for each in self.members]

    @cached_property
    def _places(self) -> Ints:
        return np.argsort(self.rows)[-self.size :]

    def padded(self, vectors: Floats) -> Floats:
        padded: Floats = vectors[self.rows]
        padded[self.rows < 0] = 0
        return padded

    def unpadded(self, vectors: Floats) -> Floats:
        return vectors[self._places]

    def split(self, vectors: Floats) -> Iterator[Floats]:
        """Yield each stack's rows of a padded array, by block."""
        for rows, members in zip(self._spans, self.members, strict=True):
            yield vectors[..., rows, :].reshape(*vectors.shape[:-2], *members.shape, -1)

    def blocks_of(self, kernel: Kernel) -> Blocks:
        own = zip(self.members, self.real, strict=True)
        return [kernel.blocks(members % self.size) * real for members, real in own]

    def diagonal_blocks(self, matrix: Floats) -> Iterator[Floats]:
        """Yield the blocks of a matrix whose rows and columns are both padded."""
        for rows, members in zip(self._spans, self.members, strict=True):
            yield np.einsum("gigj->gij", matrix[rows, rows].reshape(2 * members.shape))

    def inverted(self, blocks: Blocks) -> Blocks:
        """This overwrites the blocks."""
        for each, members in zip(blocks, self.members, strict=True):
            np.einsum("gii->gi", each)[members < 0] = 1
        return [np.linalg.inv(each) * real for each, real in zip(blocks, self.real, strict=True)]

    def multiply(self, blocks: Blocks, vectors: Floats) -> Floats:
        """Return the product with padded vectors."""
        products = [each @ own for each, own in zip(blocks, self.split(vectors), strict=True)]
        return np.concatenate([e.reshape(*e.shape[:-3], -1, e.shape[-1]) for e in products], -2)
