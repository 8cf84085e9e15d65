"""Sums over the entries of n by n matrices that are never held whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.fit import Residualised
from q2_dmanova.core.kernels import Kernel, spans
from q2_dmanova.threads import parallel_map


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


def entry_sums(kernel: Kernel, matrices: Sequence[Residualised]) -> list[EntrySums]:
    """Return the sums of each residualised form of the kernel, in one pass for all."""
    size = kernel.size
    factors = [each.factors() for each in matrices]

    def stripe(rows: slice) -> tuple[Floats, Floats]:
        row_squares = np.zeros((len(matrices), size))
        totals = np.zeros((len(matrices), 2))
        for columns in spans(size, rows.start):
            tile = kernel.tile(rows, columns)
            across, down = np.ones(tile.shape[1]), np.ones(tile.shape[0])
            entries, squares = np.empty(tile.shape), np.empty(tile.shape)
            for index, (matrix, (left, right)) in enumerate(zip(matrices, factors, strict=True)):
                np.matmul(left[rows], right[columns].T, out=entries)
                np.subtract(tile, entries, out=entries)
                if rows == columns:
                    np.fill_diagonal(entries, matrix.diagonal[rows])
                np.square(entries, out=squares)
                row_squares[index, rows] += squares @ across
                if rows != columns:
                    row_squares[index, columns] += down @ squares
                copies = 1 if rows == columns else 2
                form = matrix.diagonal[rows] @ (entries @ matrix.diagonal[columns])
                totals[index] += copies * np.vdot(squares, entries), copies * form
        return row_squares, totals

    row_squares = np.zeros((len(matrices), size))
    totals = np.zeros((len(matrices), 2))
    for part, subtotals in parallel_map(stripe, spans(size)):
        row_squares += part
        totals += subtotals
    return [
        EntrySums(matrix.diagonal, squares, float(cubes), float(form))
        for matrix, squares, (cubes, form) in zip(matrices, row_squares, totals, strict=True)
    ]


def projection_power_sum(basis: Floats, power: int) -> float:
    """Return the sum of the third or fourth powers of the entries of `basis basis'`.

    For m columns this takes the lesser of O(n m^power) and O(n² m).
    """
    size, rank = basis.shape
    if rank ** (power - 1) <= size:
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
            squares = entries * entries
            copies = 1 if rows == columns else 2
            total += copies * float(np.vdot(squares, entries if power == 3 else squares))
        return total

    return sum(parallel_map(stripe, spans(size)))
