"""Sums over the entries of n by n matrices that are never held whole."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Floats
from q2_dmanova.core.fit import Fit
from q2_dmanova.core.kernels import spans, upper_spans
from q2_dmanova.core.model import Hypothesis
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


def entry_sums(fit: Fit, hypotheses: Sequence[Hypothesis]) -> list[EntrySums]:
    """Return the sums of each term's null kernel W, in one pass over the working copy."""
    copy, size = fit.working_copy, fit.model.size
    nulls = [fit.null_kernel(each) for each in hypotheses]
    removers = [w.remover(copy.factor, copy.dtype) for w in nulls]
    diagonals = [(w.diagonal() / copy.factor).astype(copy.dtype) for w in nulls]
    ones = np.ones(size, copy.dtype)

    def stripe(rows: slice) -> tuple[Floats, Floats]:
        row_squares, totals = np.zeros((len(nulls), size)), np.zeros((len(nulls), 2))
        for columns in upper_spans(rows, size):
            tile, copies = copy.unscaled(rows, columns), 1 if rows == columns else 2
            squares = np.empty(tile.shape, copy.dtype)
            for index, (remove, diagonal) in enumerate(zip(removers, diagonals, strict=True)):
                entries = remove(rows, columns, tile)
                np.square(entries, out=squares)
                # With so short a result, `@` would keep the other threads waiting; `dot` does not.
                row_squares[index, rows] += np.dot(squares, ones[columns])
                if rows != columns:
                    row_squares[index, columns] += np.dot(ones[rows], squares)
                form = diagonal[rows] @ np.dot(entries, diagonal[columns])
                totals[index] += copies * np.vdot(squares, entries), copies * form
        return row_squares, totals

    row_squares, totals = np.zeros((len(nulls), size)), np.zeros((len(nulls), 2))
    for part, subtotals in parallel_map(stripe, spans(size)):
        row_squares += part
        totals += subtotals
    return [
        EntrySums(w.diagonal(), squares * copy.factor**2, *map(float, sums * copy.factor**3))
        for w, squares, sums in zip(nulls, row_squares, totals, strict=True)
    ]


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
