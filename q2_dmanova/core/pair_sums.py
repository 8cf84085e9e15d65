"""Each sample's sums, over its partners, of the distances and of their fitted means.

A batch has a row of weights for each fit. A pair counts by the product of its two
weights, and no sample is its own partner.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from q2_dmanova.core.arrays import Flags, Floats
from q2_dmanova.core.kernels import DistanceKernel, spans
from q2_dmanova.core.pair_design import PairDesign
from q2_dmanova.threads import parallel_map

_BLOCK_ENTRIES = 2**15


def observed_sums(kernel: DistanceKernel, design: PairDesign, weights: Floats) -> Floats:
    """Return the sums of d by the partner's level, then of d times each difference."""
    size, count = design.size, len(weights)
    partners = (design.indicators[design.cells][:, :, None] * weights.T[:, None]).reshape(size, -1)

    def stripe(rows: slice) -> Floats:
        by_level = np.zeros((rows.stop - rows.start, partners.shape[1]))
        by_number = np.zeros((len(by_level), len(design.numbers), count))
        for columns in spans(size):
            distances = np.array(kernel.distances(rows, columns), dtype=np.float64)
            if rows == columns:
                np.fill_diagonal(distances, 0)
            by_level += distances @ partners[columns]
            for place, values in enumerate(design.numbers):
                differences = np.abs(values[rows, None] - values[columns])
                by_number[:, place] += (distances * differences) @ weights[:, columns].T
        return np.hstack([by_level.reshape(len(by_level), -1, count), by_number])

    return np.vstack(list(parallel_map(stripe, spans(size)))).transpose(2, 0, 1)


@dataclass(frozen=True)
class Expected:
    """The model's side of the estimating equations, at one θ for each fit."""

    information: Floats
    """B, the sum of `h u u'` over ordered pairs. Its first row is the sum of `h u`."""
    by_cell: Floats
    """Sums of h, then of h times each difference: by fit, the partner's cell, and sample."""

    def of(self, fits: Flags) -> Expected:
        return self if fits.all() else Expected(self.information[fits], self.by_cell[:, fits])


class FittedSums:
    """Sums of the fitted means. With at most one number they cost O(n), not O(n²)."""

    def __init__(self, design: PairDesign) -> None:
        self._design = design
        key = design.numbers[0] if len(design.numbers) == 1 else design.cells
        self._order = np.argsort(key, kind="stable")
        self._cells = design.cells[self._order]
        self._numbers = design.numbers[:, self._order]
        self._members = np.eye(design.cell_count)[self._cells].T.copy()

    def at(self, theta: Floats, weights: Floats) -> Expected:
        design = self._design
        weights = weights[:, self._order]
        predictor, slopes = design.cell_predictor(theta), theta[:, design.first_slope :]
        sums = (self._groups_only, self._one_number, self._in_blocks)[min(slopes.shape[1], 2)]
        by_cell, curvature = sums(np.exp(predictor), slopes, weights)
        tables = by_cell @ (self._members * weights[:, None]).transpose(0, 2, 1)
        return Expected(design.information(tables, curvature), by_cell)

    def by_level(self, expected: Expected) -> Floats:
        """Return the sums in the layout of `observed_sums`."""
        plain, *weighted = expected.by_cell
        parts = [
            self._design.indicators.T @ plain,
            *(each.sum(axis=1)[:, None] for each in weighted),
        ]
        return np.concatenate(parts, axis=1).transpose(0, 2, 1)[:, np.argsort(self._order)]

    def _groups_only(self, means: Floats, slopes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        partners = (weights @ self._members.T)[:, :, None] - self._members * weights[:, None]
        return (means[:, :, self._cells] * partners)[None], np.empty((len(slopes), 0, 0))

    def _one_number(self, means: Floats, slopes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """In sorted order `exp(ξ|zᵢ - zⱼ|)` is a product, so running sums do the work."""
        values, means = self._numbers[0], means[:, :, self._cells]
        partners = self._members * weights[:, None]
        by_cell = np.zeros((2, *partners.shape))
        for direction in (1, -1):
            along = np.s_[..., ::direction]
            gaps = direction * np.diff(values[along])
            growth = np.exp(direction * slopes * values[along])[:, None]
            passed = np.cumsum((partners[along] / growth)[..., :-1], axis=2)
            steps = gaps * passed
            travelled = np.cumsum(steps, axis=2)
            scale = (means[along] * growth)[..., 1:]
            by_cell[0][along][..., 1:] += scale * passed
            by_cell[1][along][..., 1:] += scale * travelled
        # One direction holds every pair once, which is enough for a total.
        squared = np.cumsum(gaps * (2 * travelled - steps), axis=2)
        curvature = 2 * np.einsum("bci,bci,bi->b", scale, squared, weights[along][:, 1:])
        return by_cell, curvature[:, None, None]

    def _in_blocks(self, means: Floats, slopes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        count, numbers = slopes.shape
        size, cells = self._design.size, self._cells
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        by_cell = np.empty((1 + numbers, count, len(starts), size))

        def block(rows: slice) -> Floats:
            differences = np.abs(self._numbers[:, rows, None] - self._numbers[:, None])
            flat = differences.reshape(numbers, -1)
            moments = np.empty((1 + numbers, *differences.shape[1:]))
            curvature = np.empty((count, numbers, numbers))
            for fit in range(count):
                fitted = np.exp((slopes[fit] @ flat).reshape(-1, size), out=moments[0])
                fitted *= (means[fit][cells[rows]])[:, cells]
                fitted *= weights[fit]
                np.fill_diagonal(fitted[:, rows], 0)
                np.multiply(fitted, differences, out=moments[1:])
                by_cell[:, fit, :, rows] = np.add.reduceat(moments, starts, 2).transpose(0, 2, 1)
                moments[1:] *= weights[fit, rows, None]
                curvature[fit] = moments[1:].reshape(numbers, -1) @ flat.T
            return curvature

        blocks = spans(size, step=_BLOCK_ENTRIES // size + 1)
        return by_cell, np.sum(list(parallel_map(block, blocks)), axis=0)
