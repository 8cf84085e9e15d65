"""Sums over the entries of n by n matrices that are never held whole."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels.tiles import spans, upper_spans
from q2_dmanova.core.model import Hypothesis
from q2_dmanova.threads import parallel_map

_MOST_SQUARED = 5
_ROW_BYTES = 8192
"""The pass takes a dozen short steps on each tile, so its tiles are wider than others."""


@dataclass(frozen=True)
class EntrySums:
    """What permutation moments need from the entries of a symmetric matrix X."""

    diagonal: Floats
    row_squares: Floats
    """The diagonal of X²."""
    cubes: float
    """The sum of all cubed entries."""
    diagonal_form: float
    """`diag(X)' X diag(X)`."""

    @property
    def squares(self) -> float:
        """Return `tr(X²)`."""
        return float(self.row_squares.sum())


@dataclass(frozen=True)
class Weights:
    """A matrix of low rank, `vectors diag(values) vectors'`, to multiply entry by entry with W."""

    vectors: Floats
    values: Floats
    heavy: Ints
    """The samples, in rising order, for which the product itself is wanted."""


@dataclass(frozen=True)
class WeightedSums:
    """Of that product, with its diagonal set to zero."""

    squares: float
    block: Floats


def entry_sums(
    fit: Fit, hypotheses: Sequence[Hypothesis], weights: Mapping[Hypothesis, Weights]
) -> tuple[list[EntrySums], dict[Hypothesis, WeightedSums]]:
    """Return the sums of each term's null kernel W, in one pass over the working copy."""
    copy, size = fit.working_copy, fit.model.size
    terms = list(dict.fromkeys([*hypotheses, *weights]))
    nulls = [fit.null_kernel(each) for each in terms]
    removers = [w.remover(copy.factor, copy.dtype) for w in nulls]
    diagonals = [(w.diagonal() / copy.factor).astype(copy.dtype) for w in nulls]
    weighers = {terms.index(each): _Weigher(own, copy.dtype) for each, own in weights.items()}
    ones = np.ones(size, copy.dtype)

    def stripe(rows: slice) -> tuple[Floats, Floats]:
        row_squares, totals = np.zeros((len(nulls), size)), np.zeros((len(nulls), 3))
        for columns in upper_spans(rows, size, _ROW_BYTES // copy.dtype.itemsize):
            tile, copies = copy.unscaled(rows, columns), 1 if rows == columns else 2
            squares = np.empty(tile.shape, copy.dtype)
            for index, (remove, diagonal) in enumerate(zip(removers, diagonals, strict=True)):
                entries = remove(rows, columns, tile)
                np.square(entries, out=squares)
                if index < len(hypotheses):
                    # With so short a result, `@` would keep other threads waiting; `dot` does not.
                    row_squares[index, rows] += np.dot(squares, ones[columns])
                    if rows != columns:
                        row_squares[index, columns] += np.dot(ones[rows], squares)
                    form = diagonal[rows] @ np.dot(entries, diagonal[columns])
                    totals[index, :2] += copies * np.vdot(squares, entries), copies * form
                if index in weighers:
                    totals[index, 2] += copies * weighers[index].add(
                        rows, columns, entries, squares
                    )
        return row_squares, totals

    row_squares, totals = np.zeros((len(nulls), size)), np.zeros((len(nulls), 3))
    for part, subtotals in parallel_map(stripe, spans(size)):
        row_squares += part
        totals += subtotals
    plain = [
        EntrySums(w.diagonal(), squares * copy.factor**2, *map(float, sums[:2] * copy.factor**3))
        for _, w, squares, sums in zip(hypotheses, nulls, row_squares, totals, strict=False)
    ]
    return plain, {
        terms[at]: each.sums(totals[at, 2], copy.factor) for at, each in weighers.items()
    }


class _Weigher:
    """Gathers the `WeightedSums` of one term from the tiles of a pass."""

    def __init__(self, weights: Weights, dtype: np.dtype[Any]) -> None:
        self._weights, self._size = weights, len(weights.vectors)
        right = weights.vectors * math.sqrt(self._size)
        left = right * weights.values
        # The squared entries of a matrix of rank r are a matrix of rank r (r + 1) / 2.
        self._squared = len(weights.values) <= _MOST_SQUARED
        if self._squared:
            one, other = np.triu_indices(len(weights.values))
            left = left[:, one] * left[:, other] * np.where(one == other, 1, 2)
            right = right[:, one] * right[:, other]
        self._left, self._right = left.T.astype(dtype, order="C"), right.T.astype(dtype, order="C")
        self._before = np.searchsorted(weights.heavy, np.arange(self._size + 1))
        self._block = np.zeros((len(weights.heavy),) * 2)

    def add(self, rows: slice, columns: slice, entries: Floats, squares: Floats) -> float:
        """Return a tile's weighted sum of squares. This changes `squares`."""
        before, heavy = self._before, self._weights.heavy
        down, across = (slice(before[each.start], before[each.stop]) for each in (rows, columns))
        if down.start < down.stop and across.start < across.stop:
            picked = entries[heavy[down] - rows.start].take(heavy[across] - columns.start, axis=1)
            self._block[down, across] = picked
        if rows == columns:
            np.fill_diagonal(squares, 0)
        left, right = self._left[:, rows], self._right[:, columns]
        if self._squared:
            # For so few vectors, packing the tile for one product costs more than a product each.
            image = (
                [np.dot(squares, each) for each in right] if len(right) <= 3 else right @ squares.T
            )
            return float(np.vdot(left, image))
        weights = left.T @ right
        squares *= weights
        return float(np.vdot(squares, weights))

    def sums(self, total: float, factor: float) -> WeightedSums:
        own = self._weights.vectors[self._weights.heavy]
        half = np.triu(self._block, 1) * ((own * self._weights.values) @ own.T)
        return WeightedSums(total * (factor / self._size) ** 2, factor * (half + half.T))


def projection_power_sum(
    basis: Floats, power: int, plus: Callable[[slice, slice], Floats] | None = None
) -> float:
    """Return the sum of the third or fourth powers of the entries of `basis basis'`.

    For m columns this takes the lesser of O(n m^power) and O(n² m). `plus` gives the
    tiles of a matrix to add first.
    """
    size, rank = basis.shape
    if rank ** (power - 1) <= size and not plus:
        tensor = np.zeros((rank**2, rank ** (power - 2)))
        for rows in spans(size, step=8 * 256):
            part = basis[rows]
            pairs = (part[:, :, None] * part[:, None, :]).reshape(len(part), -1)
            tensor += pairs.T @ (part if power == 3 else pairs)
        return float(np.vdot(tensor, tensor))

    def stripe(rows: slice) -> float:
        total = 0.0
        for columns in spans(size, rows.start):
            entries = basis[rows] @ basis[columns].T
            if plus:
                entries += plus(rows, columns)
            squares = entries * entries
            copies = 1 if rows == columns else 2
            total += copies * float(np.vdot(squares, entries if power == 3 else squares))
        return total

    return sum(parallel_map(stripe, spans(size)))
