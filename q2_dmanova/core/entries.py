"""Sums over the entries of n by n matrices that are never held whole."""

from __future__ import annotations

import math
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
    nulls = [_Null(fit, each) for each in hypotheses]
    ones = np.ones(size, copy.dtype)

    def stripe(place: int) -> tuple[Floats, Floats]:
        rows, kept = copy.stripes[place], copy.stripe(place)
        row_squares, totals = np.zeros((len(nulls), size)), np.zeros((len(nulls), 2))
        for columns in upper_spans(rows, size):
            tile = kept[:, columns.start - rows.start : columns.stop - rows.start]
            copies, squares = 1 if rows == columns else 2, np.empty(tile.shape, copy.dtype)
            for index, null in enumerate(nulls):
                entries = null.tile(tile, rows, columns)
                np.square(entries, out=squares)
                # With so short a result, `@` would keep the other threads waiting; `dot` does not.
                row_squares[index, rows] += np.dot(squares, ones[columns])
                if rows != columns:
                    row_squares[index, columns] += np.dot(ones[rows], squares)
                form = null.diagonal[rows] @ np.dot(entries, null.diagonal[columns])
                totals[index] += copies * np.vdot(squares, entries), copies * form
        return row_squares, totals

    row_squares, totals = np.zeros((len(nulls), size)), np.zeros((len(nulls), 2))
    for part, subtotals in parallel_map(stripe, range(len(copy.stripes))):
        row_squares += part
        totals += subtotals
    return [
        EntrySums(null.exact_diagonal, squares / null.scale**2, *map(float, sums / null.scale**3))
        for null, squares, sums in zip(nulls, row_squares, totals, strict=True)
    ]


class _Null:
    """W times `scale`, as the working copy plus the thin part that the term gives back."""

    def __init__(self, fit: Fit, hypothesis: Hypothesis) -> None:
        self._model, copy, w = fit.model, fit.working_copy, fit.null_kernel(hypothesis)
        # Cubes stay within single precision, even for a term that dwarfs the residual.
        self.scale = copy.scale * 2.0 ** -max(math.frexp(w.shift * copy.scale)[1] - 20, 0)
        self._is_the_copy = not hypothesis.df
        self._rescale, self._gap = self.scale / copy.scale, self.scale * (copy.shift - w.shift)
        contrast = hypothesis.contrast
        term, own = fit.model.free @ contrast, contrast.T @ fit.free_gram @ contrast
        half = fit.model.residuals(fit.free_image @ contrast) + (term @ own - w.shift * term) / 2
        half *= self.scale
        basis = fit.model.basis
        self._left = np.hstack([term, half, basis]).astype(copy.dtype)
        self._right = np.hstack([half, term, -self._gap * basis]).T.astype(copy.dtype, order="C")
        self.exact_diagonal, self.diagonal = (
            w.diagonal(),
            (self.scale * w.diagonal()).astype(copy.dtype),
        )

    def tile(self, kept: Floats, rows: slice, columns: slice) -> Floats:
        if self._is_the_copy:
            return 2 * kept if rows == columns else kept.copy()
        entries: Floats = self._left[rows] @ self._right[:, columns]
        factor = self._rescale * (2 if rows == columns else 1)
        entries += kept if factor == 1 else factor * kept
        if self._model.blocked:
            entries -= self._gap * self._model.block_tile(rows, columns)
        if rows == columns:
            np.fill_diagonal(entries, self.diagonal[rows])
        return entries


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
